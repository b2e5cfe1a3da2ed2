import { chmod, constants, copyFile } from 'node:fs/promises';
import { join } from 'node:path';
import { systemSizes, unmetNeeds } from '../dylib/system-libraries';
import type { BackendId, Origin, Tools } from '../model/backend-id';
import { type Source, sourceToStore } from '../model/source';
import type { Context } from '../support/context';
import { renamePatiently } from '../support/write';
import type { ProbedToolchain } from '../toolchain/identify';
import { verifyBackend } from '../toolchain/rustc';
import { commitFolder } from './commit';
import {
  BACKEND_FILE,
  type BackendReceipt,
  type CachedBackend,
  entryFolder,
  findEntry,
  lackedByMachine,
} from './entry';
import type { Receipt } from './receipt';

/**
 * Which backend to install. A `BackendId` only identifies the compiler, but this has the installed
 * toolchain, whose rustc will load the backend.
 */
export interface BackendSpec {
  source: Source;
  toolchain: ProbedToolchain;
  tools: Tools;
}

export function idOf({ source, toolchain, tools }: BackendSpec): BackendId {
  return { source, compiler: toolchain.compiler, tools };
}

interface NewBackend extends BackendSpec {
  dylib: string;
  origin: Origin;
  recipe?: BackendReceipt['recipe'];
  registry?: string;
  signer?: string | null;
  sourceIsClaimed?: boolean;
  content?: BackendReceipt['content'];
  /** When false, a usable backend with the same id stays in the cache, even if it differs. */
  replace: boolean;
}

/**
 * Copies a dylib into the cache, after testing that its toolchain's rustc can load it. Every
 * backend enters the cache through this function, so each has passed that test.
 */
export function storeBackend(backend: NewBackend, context: Context): Promise<CachedBackend> {
  const { dylib, toolchain, origin } = backend;
  const id = idOf({ ...backend, source: sourceToStore(backend.source) });
  const shownAs = origin === 'file' ? dylib : BACKEND_FILE;

  return commitFolder({
    destination: entryFolder(context.home, id),
    async fill(stage): Promise<Omit<BackendReceipt, keyof Receipt>> {
      const staged = join(stage, BACKEND_FILE);
      const copy = (): Promise<void> => copyFile(dylib, staged, constants.COPYFILE_FICLONE);
      await (origin === 'prebuilt' ? renamePatiently(dylib, staged).catch(copy) : copy());
      await chmod(staged, 0o755);
      await verifyBackend(staged, toolchain, context, shownAs);
      return {
        ...id,
        host: toolchain.host,
        toolchain: { name: toolchain.name, sysroot: toolchain.sysroot, commit: toolchain.commit },
        origin,
        recipe: backend.recipe,
        registry: backend.registry ?? null,
        signer: backend.signer ?? null,
        sourceIsClaimed: backend.sourceIsClaimed ?? origin === 'file',
        installedAt: new Date().toISOString(),
        metByToolchain: unmetNeeds(staged),
        system: systemSizes(),
        content: backend.content,
      };
    },
    existing(staged) {
      const cached = findEntry(context.home, id);
      if (!cached || lackedByMachine(cached).length > 0) return null;
      const isSame =
        cached.digest.sha256 === staged[BACKEND_FILE]?.sha256 &&
        cached.receipt.origin === origin &&
        cached.receipt.recipe === backend.recipe &&
        cached.receipt.content?.sha256 === backend.content?.sha256;
      return isSame || !backend.replace ? cached : null;
    },
  });
}
