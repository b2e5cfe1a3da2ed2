import { chmod, constants, copyFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Tools } from '../prebuilt/backend-files';
import { type Source, withoutCredentials } from '../source/source';
import type { Context } from '../support/context';
import { renamePatiently } from '../support/write';
import { verifyBackend } from '../toolchain/rustc';
import type { ProbedToolchain } from '../toolchain/toolchain';
import { commitFolder } from './commit';
import {
  BACKEND_FILE,
  type BackendReceipt,
  type Entry,
  type Origin,
  entryFolder,
  findEntry,
  lackedByMachine,
} from './entry';
import type { Receipt } from './receipt';
import { unmetNeeds } from '../dylib/system-libraries';

export interface Candidate {
  dylib: string;
  source: Source;
  toolchain: ProbedToolchain;
  tools: Tools;
  origin: Origin;
  registry?: string;
  signer?: string | null;
  sourceIsClaimed?: boolean;
  content?: BackendReceipt['content'];
  /** Take the place of a whole entry with other bytes, too. */
  replace: boolean;
}

/** The only way into the cache, for built, downloaded and adopted backends alike. */
export function storeBackend(candidate: Candidate, context: Context): Promise<Entry> {
  const { dylib, toolchain, tools, origin } = candidate;
  const source =
    candidate.source.kind === 'git'
      ? { ...candidate.source, url: withoutCredentials(candidate.source.url) }
      : candidate.source;
  const identity = { source, compiler: toolchain.compiler, tools };
  const shownAs = origin === 'file' ? dylib : BACKEND_FILE;

  return commitFolder({
    destination: entryFolder(context.home, identity),
    async fill(stage): Promise<Omit<BackendReceipt, keyof Receipt>> {
      const staged = join(stage, BACKEND_FILE);
      const copy = (): Promise<void> => copyFile(dylib, staged, constants.COPYFILE_FICLONE);
      await (origin === 'prebuilt' ? renamePatiently(dylib, staged).catch(copy) : copy());
      await chmod(staged, 0o755);
      await verifyBackend(staged, toolchain, context, shownAs);
      return {
        ...identity,
        host: toolchain.host,
        toolchain: { name: toolchain.name, sysroot: toolchain.sysroot, commit: toolchain.commit },
        origin,
        registry: candidate.registry ?? null,
        signer: candidate.signer ?? null,
        sourceIsClaimed: candidate.sourceIsClaimed ?? origin === 'file',
        installedAt: new Date().toISOString(),
        metByToolchain: unmetNeeds(staged),
        content: candidate.content,
      };
    },
    existing(staged) {
      const entry = findEntry(context.home, identity);
      if (!entry || lackedByMachine(entry).length > 0) return null;
      const isSame =
        entry.digest.sha256 === staged[BACKEND_FILE]?.sha256 &&
        entry.receipt.origin === origin &&
        entry.receipt.content?.sha256 === candidate.content?.sha256;
      return isSame || !candidate.replace ? entry : null;
    },
  });
}
