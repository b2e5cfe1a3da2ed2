// Sets a project up so that its spirv-builder uses our backend, and takes that back.
//
//   prepareOverride   lockfile ▶ toolchain ▶ ask cargo, all before the backend's long install
//   applyOverride     the copy in the cache ▶ the entry in cargo's config
import { dirname } from 'node:path';
import { ensureToolchain } from '../../backend/install';
import { resolveExactly, resolveFromFiles } from '../../backend/resolve';
import { Checkouts } from '../../backend/source/checkouts';
import { discardFolder } from '../../cache/commit';
import { checkLayout, prepareCache } from '../../cache/layout';
import type { Request } from '../../model/request';
import { type NamedSource, describeSource, revisionOf } from '../../model/source';
import { type Context, step, warn } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { takeLock } from '../../support/lock';
import { readText, realPath } from '../../support/read';
import type { Toolchain } from '../../toolchain/identify';
import { cargoHome } from '../../toolchain/locate';
import { probeToolchain } from '../../toolchain/rustc';
import {
  type ConfigEntry,
  configIn,
  configWith,
  entriesSeenFrom,
  entryIn,
  isTracked,
  writeConfig,
} from './config-entry';
import {
  type BuilderCopy,
  backendsOfCopy,
  copyFolderFor,
  copyFolders,
  readCopy,
  renewBuildScript,
  storeCopy,
  workspaceLock,
} from './copy';
import { type LockedBuilder, cannotServe, readLockedBuilder } from './locked';
import { type BuilderPackage, describeBuilder } from './metadata';
import { TAKE_BACK, couldServe, toolchainFileProblem } from './status';

export interface OverridePlan {
  /** Asks for the backend that cargo would compile for the project's spirv-builder. */
  request: Request;
  locked: LockedBuilder;
  toolchain: Toolchain;
  /** The copy if the cache already has it, and otherwise the package to make it from. */
  from: BuilderCopy | BuilderPackage;
}

/** An override as `install` reports it. */
export interface OverrideReport {
  /** The cargo config file that has the entry. */
  config: string;
  /** The folder that the entry names. */
  path: string;
}

function namedSource({ source }: LockedBuilder): NamedSource {
  return source.kind === 'git' ? { kind: 'git', url: source.url, rev: source.commit } : source;
}

/** Refuses a place where the entry would also apply to other projects, or would lose to another. */
function checkPlace(root: string, context: Context): void {
  const config = configIn(root);
  const folders = [dirname(config), dirname(realPath(config))].map(realPath);
  if (folders.includes(realPath(cargoHome(context))))
    throw cannotServe(
      `${config} is the cargo config of all your projects, so it must not override spirv-builder`,
      'give the project a folder and a .cargo/config.toml of its own',
    );
  const outer = entriesSeenFrom(root).find((it) => it.root !== root);
  if (outer)
    throw cannotServe(
      `${outer.config} already overrides spirv-builder in all folders below ${outer.root}`,
      `${TAKE_BACK} in ${outer.root}, or move this workspace out of that folder`,
    );
}

/** An earlier entry would hide the real spirv-builder from cargo, so it is taken out meanwhile. */
async function askCargo(
  root: string,
  toolchain: Toolchain,
  context: Context,
): Promise<BuilderPackage> {
  const probed = await probeToolchain(toolchain, context);
  await prepareCache(context.home);
  await using _lock = await takeLock(workspaceLock(root, context.home), context);
  const config = entryIn(root)?.config;
  const original = config && readText(config);
  if (config) await writeConfig(config, await configWith(config, null));
  try {
    return await describeBuilder(root, probed, context);
  } finally {
    if (config && original) await writeConfig(config, original);
  }
}

/** If the project is already set up, this and `applyOverride` start no process and write no file. */
export async function prepareOverride(asked: Request, context: Context): Promise<OverridePlan> {
  checkLayout(context.home);
  const locked = readLockedBuilder(asked.crate.dir);
  checkPlace(locked.root, context);
  const request = { ...asked, source: asked.source ?? namedSource(locked), isAboutCrate: true };
  await using checkouts = new Checkouts(context);
  const partial = resolveFromFiles(request, context);
  const resolution = await resolveExactly(partial, request, checkouts, context);
  if (revisionOf(resolution.source) !== revisionOf(locked.source))
    throw new RgpuError(
      'usage',
      `spirv-builder needs the backend of ${describeSource(locked.source)}, not of ${describeSource(resolution.source)}`,
      'leave out --rust-gpu, --git and --path',
    );
  const toolchain = await ensureToolchain(resolution, request, checkouts, context);
  const copy = readCopy(copyFolderFor(locked, toolchain.compiler, context.home));
  // Without its entry, the copy may be older than a change to the project's features.
  const isInUse = copy !== null && entryIn(locked.root)?.path === copy.path;
  const from = isInUse ? copy : await askCargo(locked.root, toolchain, context);
  const wanted = 'receipt' in from ? from.receipt.tools : from.tools;
  // The request has one kind of tools only if the user chose it.
  const tools: Request['tools'] = request.tools.length === 1 ? request.tools : [wanted];
  return { request: { ...request, tools }, locked, toolchain, from };
}

/** Removes the copies that were made for this workspace, except the one in `kept`. */
async function removeCopiesFor(root: string, kept: string | null, home: string): Promise<void> {
  for (const folder of copyFolders(home))
    if (folder !== kept && readCopy(folder)?.receipt.root === root) await discardFolder(folder);
}

async function writeEntry(root: string, copy: BuilderCopy, context: Context): Promise<void> {
  const config = configIn(root);
  await renewBuildScript(copy);
  await writeConfig(config, await configWith(config, copy.path));
  step(context, `wrote this entry of \`paths\` into ${config}:\n  ${JSON.stringify(copy.path)}`);
  if (await isTracked(config, context))
    warn(
      context,
      `git tracks ${config}, and that entry works only on this machine; leave it out of your commits, or ${TAKE_BACK} first`,
    );
}

function warnOfBuilder(
  { tools, isPatched }: BuilderPackage,
  copy: BuilderCopy,
  context: Context,
): void {
  if (!backendsOfCopy(copy).some(({ receipt }) => receipt.tools === tools))
    warn(
      context,
      `the project's default features ask spirv-builder for ${tools} tools; to build with those, run \`rgpu-toolchain install --for spirv-builder --tools ${tools}\``,
    );
  // cargo compares the copy with a patch whose dependencies it has already locked, so they never match.
  if (isPatched)
    warn(
      context,
      'spirv-builder comes from a [patch], so cargo will warn that the override alters its dependencies; that is harmless, and stops if you depend on the patched source directly',
    );
}

async function writeOverride(
  builder: BuilderPackage,
  { locked, toolchain }: OverridePlan,
  context: Context,
): Promise<BuilderCopy> {
  await using _lock = await takeLock(workspaceLock(locked.root, context.home), context);
  const copy = await storeCopy(builder, locked, toolchain, context.home);
  await writeEntry(locked.root, copy, context);
  await removeCopiesFor(locked.root, copy.folder, context.home);
  warnOfBuilder(builder, copy, context);
  return copy;
}

export async function applyOverride(plan: OverridePlan, context: Context): Promise<OverrideReport> {
  const { locked, toolchain, from } = plan;
  const copy = 'receipt' in from ? from : await writeOverride(from, plan, context);
  const problem = toolchainFileProblem(locked.root, toolchain.compiler, context);
  if (problem) warn(context, `${problem.message}; ${problem.hint}`);
  return { config: configIn(locked.root), path: copy.path };
}

async function removeEntry({ root, config }: ConfigEntry, context: Context): Promise<void> {
  const text = await configWith(config, null);
  await writeConfig(config, text);
  step(
    context,
    text === null
      ? `removed ${config}, which held only the override of spirv-builder`
      : `removed the override of spirv-builder from \`paths\` in ${config}`,
  );
  // If the cache cannot be written now, `prune` removes the copy later.
  await removeCopiesFor(root, null, context.home).catch(() => undefined);
}

/**
 * Removes the nearest override at or above the request's folder, if there is one. Returns the request
 * for the install that follows, which may be in a workspace that has no spirv-std to go by.
 */
export async function takeOverrideBack(request: Request, context: Context): Promise<Request> {
  const { dir } = request.crate;
  const [entry] = entriesSeenFrom(dir);
  if (!entry) return request;
  await removeEntry(entry, context);
  if (request.source !== null || !couldServe(dir)) return request;
  return { ...request, source: namedSource(readLockedBuilder(dir)) };
}
