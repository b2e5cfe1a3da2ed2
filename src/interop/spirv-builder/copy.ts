// Stores and finds our copies of spirv-builder, which projects name in `paths` to override the real
// one. A copy has the original's Rust files, with a manifest and a build script of ours. Each serves
// one workspace, one locked Rust-GPU and one compiler.
import { cp, utimes, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import * as v from 'valibot';
import { commitFolder } from '../../cache/commit';
import {
  BACKEND_FILE,
  type CachedBackend,
  STORED_SOURCE,
  entryFolder,
  findEntry,
} from '../../cache/entry';
import { area, listArea, lockPath, prepareCache } from '../../cache/layout';
import { RECEIPT_FIELDS, isComplete, readReceipt } from '../../cache/receipt';
import type { Tools } from '../../model/backend-id';
import type { Compiler } from '../../model/compiler';
import { sourceToStore } from '../../model/source';
import { BUILDER_OVERRIDE_NAME } from '../../project/overrides';
import { shortHash } from '../../support/hash';
import type { LockRequest } from '../../support/lock';
import type { Toolchain } from '../../toolchain/identify';
import { buildScriptOfCopy } from './build-script';
import type { LockedBuilder } from './locked';
import { BUILD_SCRIPT, manifestOfCopy } from './manifest';
import type { BuilderPackage } from './metadata';

const TOOLS = ['compiled', 'installed'] as const;

const COPY_RECEIPT = v.object({
  ...RECEIPT_FIELDS,
  /** The folder of the workspace that the copy was made for. */
  root: v.string(),
  /** The result of `hashOfRevisions`. The revisions are left out, as a git URL may hold a password. */
  revisions: v.string(),
  source: STORED_SOURCE,
  compiler: v.object({ version: v.string(), driver: v.string(), machine: v.string() }),
  sysroot: v.string(),
  /** The kind of SPIRV-Tools that the workspace's features asked for when the copy was made. */
  tools: v.picklist(TOOLS),
});

export interface BuilderCopy {
  /** The folder with the receipt. */
  folder: string;
  /** The folder with the package, which is inside `folder`. Cargo's config names this one. */
  path: string;
  receipt: v.InferOutput<typeof COPY_RECEIPT>;
}

export const hashOfRevisions = (revisions: string[]): string => shortHash(...revisions);

/**
 * The folder's name covers all that the copy depends on. cargo identifies a local package by its
 * path, so it never takes what it compiled from one copy for another.
 */
export function copyFolderFor(locked: LockedBuilder, compiler: Compiler, home: string): string {
  const { root, revisions } = locked;
  const id = shortHash(home, root, ...revisions, compiler.version, compiler.driver);
  return area(home, 'overrides', id);
}

/** Null unless the folder holds a complete copy. */
export function readCopy(folder: string): BuilderCopy | null {
  const receipt = readReceipt(folder, COPY_RECEIPT);
  if (!receipt || !isComplete(folder, receipt)) return null;
  return { folder, path: join(folder, BUILDER_OVERRIDE_NAME), receipt };
}

/** The copy that an entry in cargo's config names. It may be in another cache than today's. */
export function copyAt(path: string): BuilderCopy | null {
  return readCopy(dirname(path));
}

/** The folders of all copies in the cache, including damaged ones. */
export function copyFolders(home: string): string[] {
  return listArea(home, 'overrides').map((id) => area(home, 'overrides', id));
}

/** The cached backends that the copy can load, which are at most one for each kind of tools. */
export function backendsOfCopy({ folder, receipt }: BuilderCopy): CachedBackend[] {
  const home = dirname(dirname(folder));
  return TOOLS.flatMap((tools) => findEntry(home, { ...receipt, tools }) ?? []);
}

/** Whoever changes a workspace's entry, or removes a copy that was made for it, holds this lock. */
export function workspaceLock(root: string, home: string): LockRequest {
  const path = lockPath(home, `overrides-${shortHash(root)}`);
  return { path, purpose: `setting up spirv-builder in ${root}` };
}

export async function storeCopy(
  builder: BuilderPackage,
  locked: LockedBuilder,
  { compiler, sysroot }: Toolchain,
  home: string,
): Promise<BuilderCopy> {
  const { root, source, revisions } = locked;
  const destination = copyFolderFor(locked, compiler, home);
  const pathOf = (tools: Tools): string =>
    join(entryFolder(home, { source, compiler, tools }), BACKEND_FILE);
  const backends = { compiled: pathOf('compiled'), installed: pathOf('installed') };
  const script = buildScriptOfCopy({
    id: basename(destination),
    root,
    revisions,
    compiler,
    backends,
  });
  await prepareCache(home);
  return commitFolder({
    destination,
    async fill(stage) {
      const path = join(stage, BUILDER_OVERRIDE_NAME);
      // These are left out because they may be read-only, or describe files that we replace.
      const filter = (file: string): boolean =>
        dirname(file) !== builder.folder || !/^(Cargo\.|\.cargo|\.git$)/.test(basename(file));
      await cp(builder.folder, path, { recursive: true, dereference: true, filter });
      await writeFile(join(path, 'Cargo.toml'), manifestOfCopy(builder, locked.sourceId));
      await writeFile(join(path, BUILD_SCRIPT), script);
      return {
        root,
        revisions: hashOfRevisions(revisions),
        source: sourceToStore(source),
        compiler,
        sysroot,
        tools: builder.tools,
      };
    },
    existing(staged) {
      const found = readCopy(destination);
      const isSame = found?.receipt.tools === builder.tools;
      return isSame && isDeepStrictEqual(found.receipt.files, staged) ? found : null;
    },
  });
}

/** Makes cargo run the copy's build script again, which then looks for backends left by other builds. */
export async function renewBuildScript({ path }: BuilderCopy): Promise<void> {
  await utimes(join(path, BUILD_SCRIPT), new Date(), new Date());
}
