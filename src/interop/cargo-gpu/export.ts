// Exports a backend to cargo-gpu's cache, so that a project which calls cargo-gpu finds it there
// and need not compile its own. That cache has a folder for each Rust-GPU source. "Our copy" is the
// dylib that we put into such a folder, with a Cargo.toml that makes cargo-gpu take the folder for
// a finished build. A `Pin` names the nightly that a Rust-GPU source asks for.
import { join } from 'node:path';
import { codegenFolder, folderName, lockedSource } from '../../backend/cargo-gpu-cache';
import type { Backend } from '../../backend/find';
import { type Resolution, requirePin } from '../../backend/resolve';
import { Checkouts } from '../../backend/source/checkouts';
import { knownFacts } from '../../backend/source/read-pin';
import { BACKEND_FILE } from '../../cache/entry';
import { takeLease } from '../../cache/lease';
import { readDylib } from '../../dylib/read-dylib';
import { compilerId } from '../../model/backend-id';
import { type Compiler, type Pin, isSameCompiler } from '../../model/compiler';
import type { Request } from '../../model/request';
import {
  CRATES_IO,
  type Source,
  describeSource,
  revisionOf,
  withoutCredentials,
} from '../../model/source';
import { type Context, step, throwIfCancelled, warn } from '../../support/context';
import { RgpuError, toRgpuError } from '../../support/errors';
import { isFile } from '../../support/read';
import { namedToolchain } from '../../toolchain/choose';
import type { Toolchain } from '../../toolchain/identify';
import { findRustupToolchain } from '../../toolchain/locate';
import { ensureComponents } from '../../toolchain/rustup';
import {
  type CargoGpuCopy,
  fileInTheWay,
  hasOurManifest,
  isCopyOf,
  placeCopy,
  readCopy,
  removeCopy,
} from './copy';
import { lackedComponents, usesCargoGpu } from './needs';

export function isExportWanted({ project }: Resolution<unknown>, request: Request): boolean {
  if (request.exportTo !== 'if-used') return request.exportTo === 'cargo-gpu';
  return request.isAboutCrate && project !== null && usesCargoGpu(project);
}

/**
 * The folders in which cargo-gpu may look for this source. A git source can have two, because a
 * folder's name depends on how the URL and revision are spelled. The project's Cargo.lock gives one
 * spelling, and a source named on the command line or in `metadata.rust-gpu` may give another.
 */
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

/**
 * Returns rustup's toolchain for the pinned nightly, which is the one that cargo-gpu will run.
 * Throws unless it has the same compiler as `toolchain`, which the backend is built for, since
 * neither cargo-gpu nor rustc checks that before loading the dylib.
 */
function requireSameCompiler({ channel }: Pin, toolchain: Toolchain, context: Context): Toolchain {
  const theirs = findRustupToolchain(channel, context);
  if (theirs && isSameCompiler(theirs.compiler, toolchain.compiler)) return theirs;
  throw new RgpuError(
    'supply-failed',
    `cargo-gpu will run rustup's ${channel}, not the compiler in ${toolchain.sysroot}`,
    `run this with --toolchain ${channel}${theirs ? '' : ' --yes'}, or with --for none`,
  );
}

/**
 * Throws if the user passed `--for cargo-gpu` and the export cannot succeed. Calling this first
 * avoids building a backend in vain.
 */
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

/**
 * Says why the dylib in `folder`, which is not our copy, cannot serve for this source and compiler.
 * Returns null if nothing speaks against it.
 */
function whyUnsuitable(folder: string, source: Source, compiler: Compiler): string | null {
  const locked = lockedSource(folder);
  if (locked && revisionOf(locked) !== revisionOf(source)) return `is ${describeSource(locked)}`;
  try {
    const { rustcVersion } = readDylib(join(folder, BACKEND_FILE));
    return rustcVersion === compiler.version ? null : `was built by ${rustcVersion}`;
  } catch {
    return 'is not a readable Rust dylib';
  }
}

/** Whether the folder holds our copy, or cargo-gpu's own build of the same source and compiler. */
function hasBackend(folder: string, { source, entry }: Backend, { channel }: Pin): boolean {
  if (hasOurManifest(folder)) {
    const copy = readCopy(folder);
    return copy !== null && isCopyOf(copy, entry, channel);
  }
  return (
    [BACKEND_FILE, 'Cargo.toml', join('src', 'lib.rs')].every((it) => isFile(join(folder, it))) &&
    whyUnsuitable(folder, source, entry.receipt.compiler) === null
  );
}

/**
 * The path of the dylib that cargo-gpu will load. Null if the backend is not in cargo-gpu's cache,
 * or if rustup's toolchain for the pinned nightly is missing, is another compiler, or lacks a
 * component that cargo-gpu needs. This only reads files.
 */
export function findExported(backend: Backend, context: Context): string | null {
  const { pin, toolchain } = backend;
  const folders = exportFolders(backend, context);
  if (!pin || !folders[0] || !folders.every((it) => hasBackend(it, backend, pin))) return null;
  const theirs =
    toolchain.name === pin.channel ? toolchain : findRustupToolchain(pin.channel, context);
  const isReady =
    theirs &&
    isSameCompiler(theirs.compiler, toolchain.compiler) &&
    lackedComponents(theirs.sysroot).length === 0;
  return isReady ? join(folders[0], BACKEND_FILE) : null;
}

/**
 * Whether the rustup toolchain that cargo-gpu would load the copy into has a different compiler
 * from the one that built the copy. False if that toolchain is not installed.
 */
export function isForOtherCompiler(copy: CargoGpuCopy, context: Context): boolean {
  const theirs = findRustupToolchain(copy.channel, context);
  return theirs !== null && compilerId(theirs.compiler) !== copy.compiler;
}

async function exportToFolder(
  folder: string,
  backend: Backend,
  pin: Pin,
  context: Context,
): Promise<void> {
  const { source, entry } = backend;
  if (hasBackend(folder, backend, pin)) return;
  let foreign = await fileInTheWay(folder, entry);
  if (foreign === null) {
    step(context, `copying the backend for cargo-gpu to ${folder}`);
    await using lease = await takeLease(entry, 'install', context);
    // There is no lease if the backend has just been removed or replaced. The caller of
    // `exportToCargoGpu` checks for that, and installs again.
    if (!lease) return;
    foreign = await placeCopy(folder, entry, pin.channel, context);
  }
  // A file that is in the way is no error if it is the right backend: cargo-gpu may have finished
  // its own build while we waited for its lock on the folder.
  if (foreign === null || hasBackend(folder, backend, pin)) return;
  // Someone else's file is in the way, so the files of any earlier export are removed. If the
  // Cargo.toml that we wrote stayed beside someone else's dylib, cargo-gpu would take the folder
  // for a finished build and load that dylib.
  const copy = readCopy(folder);
  if (copy && hasOurManifest(folder)) await removeCopy(copy, entry, context);
  const flaw =
    foreign.endsWith(BACKEND_FILE) && whyUnsuitable(folder, source, entry.receipt.compiler);
  const message = `${foreign} is not ours${flaw ? `, and ${flaw}` : ''}`;
  throw new RgpuError('not-ours', message, `remove ${folder}, and run this again`);
}

async function exportBackend(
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
  for (const folder of folders) await exportToFolder(folder, backend, pin, context);
  return theirs;
}

/**
 * Exports the backend if that is wanted, and returns the path of the dylib that cargo-gpu will
 * load. A failure is thrown if the user passed `--for cargo-gpu`, and is otherwise only a warning.
 */
export async function exportToCargoGpu(
  backend: Backend,
  request: Request,
  context: Context,
): Promise<string | null> {
  if (!isExportWanted(backend, request)) return null;
  const warnUnlessAsked =
    (consequence: string) =>
    (cause: unknown): null => {
      throwIfCancelled(context);
      if (request.exportTo === 'cargo-gpu') throw cause;
      const { message, hint } = toRgpuError(cause);
      warn(context, `${consequence}: ${message}; ${hint}`);
      return null;
    };
  const theirs = await exportBackend(backend, request, context).catch(
    warnUnlessAsked('cargo-gpu does not get this backend'),
  );
  if (theirs === null) return null;
  const lacked = lackedComponents(theirs.sysroot);
  if (lacked.length > 0)
    await ensureComponents(theirs, lacked, context).catch(
      warnUnlessAsked('cargo-gpu will call rustup'),
    );
  return join(exportFolders(backend, context)[0] ?? '', BACKEND_FILE);
}
