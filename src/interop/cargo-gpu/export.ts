// Puts the backend where cargo-gpu looks for it, so that a project that calls cargo-gpu builds none.
import { join } from 'node:path';
import { BACKEND_FILE } from '../../cache/entry';
import { takeLease } from '../../cache/lease';
import {
  type CargoGpuCopy,
  fileInTheWay,
  hasOurManifest,
  isCopyOf,
  placeCopy,
  readCopy,
  removeCopy,
} from './copy';
import { codegenFolder, folderName, lackedComponents, usesCargoGpu } from './layout';
import { flawOfOwnBuild } from './own-build';
import { compilerId } from '../../model/backend-id';
import { type Pin, isSameCompiler } from '../../model/compiler';
import type { Request } from '../../model/request';
import { CRATES_IO, type Source, revisionOf, withoutCredentials } from '../../model/source';
import { type Context, step, throwIfCancelled, warn } from '../../support/context';
import { RgpuError, toRgpuError } from '../../support/errors';
import { isFile } from '../../support/read';
import { namedToolchain } from '../../toolchain/choose';
import type { Toolchain } from '../../toolchain/identify';
import { findRustupToolchain } from '../../toolchain/locate';
import { ensureComponents } from '../../toolchain/rustup';
import type { Backend } from '../../backend/find';
import { type Resolution, requirePin } from '../../backend/resolve';
import { Checkouts } from '../../backend/source/checkouts';
import { knownFacts } from '../../backend/source/read-pin';

export function isExportWanted({ project }: Resolution<unknown>, request: Request): boolean {
  if (request.exportTo !== 'if-used') return request.exportTo === 'cargo-gpu';
  return request.isAboutCrate && project !== null && usesCargoGpu(project);
}

/** cargo-gpu names a folder after the source as it is spelled: in the lockfile, or by its user. */
export function exportFolders(
  { source, project, override }: Resolution,
  context: Context,
): string[] {
  if (source.kind === 'path') return [];
  if (source.kind === CRATES_IO) return [join(codegenFolder(context), folderName(source))];
  const own = project?.source;
  const isOwn = own?.kind === 'git' && revisionOf(own) === revisionOf(source);
  // Credentials on the command line must not end up in a folder's name.
  const named = withoutCredentials(source.url);
  const spellings = [
    { url: isOwn ? own.url : named, rev: source.commit },
    { url: named, rev: (override?.kind === 'git' && override.rev) || source.commit },
  ];
  const names = new Set(spellings.map((it) => folderName({ kind: 'git', ...it })));
  return [...names].map((name) => join(codegenFolder(context), name));
}

function refuseCheckout(source: Source): void {
  if (source.kind !== 'path') return;
  const message = `cargo-gpu always builds a local Rust-GPU itself, in ${source.path}`;
  throw new RgpuError('supply-failed', message, 'run this with --for none');
}

/** The toolchain that cargo-gpu will run. It verifies nothing, so that must be the backend's own. */
function requireSameCompiler({ channel }: Pin, toolchain: Toolchain, context: Context): Toolchain {
  const theirs = findRustupToolchain(channel, context);
  if (theirs && isSameCompiler(theirs.compiler, toolchain.compiler)) return theirs;
  throw new RgpuError(
    'supply-failed',
    `cargo-gpu will run rustup's ${channel}, not the compiler in ${toolchain.sysroot}`,
    `run this with --toolchain ${channel}${theirs ? '' : ' --yes'}, or with --for none`,
  );
}

/** Refuses a `--for cargo-gpu` that cannot succeed, before a backend is built for it. */
export function checkExport(
  { source }: Resolution<Source | null>,
  request: Request,
  context: Context,
): void {
  if (request.exportTo !== 'cargo-gpu' || source === null) return;
  refuseCheckout(source);
  const [pin, named] = [knownFacts(source, context)?.pin, namedToolchain(request, context)];
  if (pin && named) requireSameCompiler(pin, named, context);
}

/** Whether the folder holds our copy, or a build of cargo-gpu's own that is as good. */
function serves(folder: string, { source, entry }: Backend, { channel }: Pin): boolean {
  if (hasOurManifest(folder)) {
    const copy = readCopy(folder);
    return copy !== null && isCopyOf(copy, entry, channel);
  }
  return (
    [BACKEND_FILE, 'Cargo.toml', join('src', 'lib.rs')].every((it) => isFile(join(folder, it))) &&
    flawOfOwnBuild(folder, source, entry.receipt.compiler) === null
  );
}

/** The dylib that cargo-gpu will load, or null while there is anything to do. Only reads files. */
export function findExported(backend: Backend, context: Context): string | null {
  const { pin, toolchain } = backend;
  const folders = exportFolders(backend, context);
  if (!pin || !folders[0] || !folders.every((it) => serves(it, backend, pin))) return null;
  const theirs =
    toolchain.name === pin.channel ? toolchain : findRustupToolchain(pin.channel, context);
  const isReady =
    theirs &&
    isSameCompiler(theirs.compiler, toolchain.compiler) &&
    lackedComponents(theirs.sysroot).length === 0;
  return isReady ? join(folders[0], BACKEND_FILE) : null;
}

/** Whether rustup now has another compiler under the name that the copy gives cargo-gpu. */
export function isForOtherCompiler(copy: CargoGpuCopy, context: Context): boolean {
  const theirs = findRustupToolchain(copy.channel, context);
  return theirs !== null && compilerId(theirs.compiler) !== copy.compiler;
}

async function supplyFolder(
  folder: string,
  backend: Backend,
  pin: Pin,
  context: Context,
): Promise<void> {
  const { source, entry } = backend;
  if (serves(folder, backend, pin)) return;
  let foreign = await fileInTheWay(folder, entry);
  if (foreign === null) {
    step(context, `supplying cargo-gpu in ${folder}`);
    await using _lease = await takeLease(entry, 'install', context);
    foreign = await placeCopy(folder, entry, pin.channel, context);
  }
  // cargo-gpu may have finished its own build while we waited.
  if (foreign === null || serves(folder, backend, pin)) return;
  // Our manifest must not vouch for somebody else's dylib.
  const copy = readCopy(folder);
  if (copy && hasOurManifest(folder)) await removeCopy(copy, entry, context);
  const flaw =
    foreign.endsWith(BACKEND_FILE) && flawOfOwnBuild(folder, source, entry.receipt.compiler);
  const message = `${foreign} is not ours${flaw ? `, and ${flaw}` : ''}`;
  throw new RgpuError('not-ours', message, `remove ${folder}, and run this again`);
}

async function supplyBackend(
  backend: Backend,
  request: Request,
  context: Context,
): Promise<Toolchain> {
  refuseCheckout(backend.source);
  const folders = exportFolders(backend, context);
  for (const copy of folders.flatMap((folder) => readCopy(folder) ?? []))
    if (isForOtherCompiler(copy, context)) await removeCopy(copy, null, context);
  await using checkouts = new Checkouts(context);
  const pin = await requirePin(backend.source, request, checkouts, context);
  const theirs = requireSameCompiler(pin, backend.toolchain, context);
  for (const folder of folders) await supplyFolder(folder, backend, pin, context);
  return theirs;
}

/** Returns the dylib that cargo-gpu will load. Unless that was asked for, a failure only warns. */
export async function exportToCargoGpu(
  backend: Backend,
  request: Request,
  context: Context,
): Promise<string | null> {
  if (!isExportWanted(backend, request)) return null;
  const excuse =
    (consequence: string) =>
    (cause: unknown): null => {
      throwIfCancelled(context);
      if (request.exportTo === 'cargo-gpu') throw cause;
      const { message, hint } = toRgpuError(cause);
      warn(context, `${consequence}: ${message}; ${hint}`);
      return null;
    };
  const theirs = await supplyBackend(backend, request, context).catch(
    excuse('cargo-gpu does not get this backend'),
  );
  if (theirs === null) return null;
  const lacked = lackedComponents(theirs.sysroot);
  if (lacked.length > 0)
    await ensureComponents(theirs, lacked, context).catch(excuse('cargo-gpu will call rustup'));
  return join(exportFolders(backend, context)[0] ?? '', BACKEND_FILE);
}
