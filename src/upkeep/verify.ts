import { installBackend } from '../backend/install';
import { writeSysrootCopy, readMarker, sysrootCopyOf } from '../backend/sysroot-copy';
import { isForOtherCompiler } from '../interop/cargo-gpu/export';
import { discardFolder } from '../cache/commit';
import { coreFolder, coreNames, findCore } from '../cache/core';
import { dependencyFolder, dependencyKeys, readDependencies } from '../cache/dependencies';
import type { CachedBackend } from '../cache/entry';
import { lockPath } from '../cache/layout';
import { readLibrary } from '../cache/library';
import { damagedFiles } from '../cache/receipt';
import {
  type CargoGpuCopy,
  copiesOf,
  isCompleteCopy,
  placeCopy,
  removeCopy,
} from '../interop/cargo-gpu/copy';
import { readDylib } from '../dylib/read-dylib';
import type { Request } from '../model/request';
import { type Context, holdingWarnings, step, throwIfCancelled } from '../support/context';
import { hasCode, isMissing, messageOf, toRgpuError } from '../support/errors';
import { digestFile } from '../support/hash';
import { takeLock, withLock } from '../support/lock';
import { isFile, statOf } from '../support/read';
import type { ProbedToolchain } from '../toolchain/identify';
import { verifyBackend } from '../toolchain/rustc';
import { type Item, listItems, listLibraries, readItem, toolchainFinder } from './inventory';

export interface VerifiedEntry {
  key: string;
  problems: string[];
  /** False when its toolchain is gone, or it was damaged before it came to that. */
  wasLoaded: boolean;
  /** What `repair` did about the problems. */
  repair: string | null;
  /** Why its toolchain's rustc does not start, which is no fault of the entry's. */
  toolchainFailure?: { message: string; hint: string };
}

export type VerifiedLibrary = Pick<VerifiedEntry, 'key' | 'problems' | 'repair'>;

export interface Verified {
  /** No damage is left, and every toolchain that is there starts. */
  ok: boolean;
  entries: VerifiedEntry[];
  libraries: VerifiedLibrary[];
}

interface Problem {
  text: string;
  mend: () => Promise<string>;
}

async function backendProblem(
  { entry, isWhole }: Item,
  toolchain: ProbedToolchain | undefined,
  context: Context,
): Promise<string | null> {
  if (!entry) return 'its receipt is missing or damaged';
  const damaged = await damagedFiles(entry.folder, entry.receipt);
  if (damaged.length > 0) return `${damaged.join(', ')} is missing or differs from its receipt`;
  if (!isWhole) return 'its receipt describes another entry';
  try {
    if (readDylib(entry.path).rustcVersion !== entry.receipt.compiler.version)
      return 'it was built by another compiler';
    if (toolchain) await verifyBackend(entry.path, toolchain, context);
    return null;
  } catch (error) {
    if (hasCode(error, 'not-a-rust-dylib', 'load-failed', 'io')) return messageOf(error);
    throw error;
  }
}

/** What is wrong around a sound backend: in its cores and its copies. */
async function lesserProblems(
  entry: CachedBackend,
  toolchains: ProbedToolchain[],
  context: Context,
): Promise<Problem[]> {
  const problems: Problem[] = [];
  for (const name of coreNames(context.home, entry.key)) {
    const core = findCore(context.home, entry, name);
    if (core && (await damagedFiles(core.folder, core.receipt)).length === 0) continue;
    const folder = coreFolder(context.home, entry, name);
    const mend = (): Promise<string> =>
      discardFolder(folder).then(() => 'removed the core, to be built on next use');
    problems.push({ text: `its core ${name} is damaged`, mend });
  }
  for (const key of dependencyKeys(context.home, `${entry.key}.`)) {
    const [folder, set] = [
      dependencyFolder(context.home, key),
      readDependencies(context.home, key),
    ];
    if (set && (await damagedFiles(folder, set.receipt)).length === 0) continue;
    // A build may have dropped or replaced them meanwhile, which is no damage.
    const now = readDependencies(context.home, key);
    if (!statOf(folder) || now?.receipt.installedAt !== set?.receipt.installedAt) continue;
    const mend = (): Promise<string> =>
      discardFolder(folder).then(() => 'removed the dependencies, to be compiled on next use');
    problems.push({ text: `its compiled dependencies ${folder} are damaged`, mend });
  }
  for (const slot of toolchains.map(sysrootCopyOf)) {
    const isClaimed = (): boolean =>
      readMarker(slot)?.holds?.sha256 === entry.digest.sha256 && isFile(slot.path);
    if (
      !isClaimed() ||
      (await digestFile(slot.path)).sha256 === entry.digest.sha256 ||
      !isClaimed()
    )
      continue;
    const mend = async (): Promise<string> =>
      (await writeSysrootCopy(slot, entry, context, { force: true }))
        ? 'replaced the sysroot copy'
        : 'left the sysroot alone';
    problems.push({ text: `its sysroot copy ${slot.path} differs from it`, mend });
  }
  for (const copy of copiesOf(entry.key, context))
    problems.push(...(await copyProblems(copy, entry, context)));
  return problems;
}

async function copyProblems(
  copy: CargoGpuCopy,
  entry: CachedBackend,
  context: Context,
): Promise<Problem[]> {
  const { folder, path, channel, holds } = copy;
  const withdraw = (): Promise<string> =>
    removeCopy(copy, entry, context).then(() => "took our files out of cargo-gpu's folder");
  if (isForOtherCompiler(copy, context)) {
    const text = `cargo-gpu would load its copy ${path} into ${channel}, which is another compiler`;
    return [{ text, mend: withdraw }];
  }
  // Without a digest, another command is just writing it.
  if (!holds || (isCompleteCopy(copy) && (await digestFile(path)).sha256 === holds.sha256))
    return [];
  const mend = async (): Promise<string> =>
    (await placeCopy(folder, entry, channel, context)) ? withdraw() : "replaced cargo-gpu's copy";
  return [{ text: `its copy ${path} for cargo-gpu is damaged`, mend }];
}

/** The damaged entry has been removed; this gets it again where its receipt tells how. */
async function reinstall(
  { entry }: Item,
  toolchain: ProbedToolchain | undefined,
  request: Request,
  context: Context,
): Promise<string> {
  if (!entry || !toolchain || entry.receipt.origin === 'file') return 'removed; install it again';
  const { source, tools, origin } = entry.receipt;
  const again: Request = {
    ...request,
    toolchain: { name: toolchain.sysroot, from: 'option' },
    tools: [tools],
    sysrootCopy: 'leave',
    // What was a download should not turn into minutes of compiling unasked.
    policy: { ...request.policy, mayBuild: request.policy.mayBuild && origin === 'built' },
  };
  try {
    step(context, `installing ${entry.key} again`);
    await installBackend(
      { source, project: null, override: null },
      again,
      holdingWarnings(context).context,
    );
    return 'installed again';
  } catch (error) {
    throwIfCancelled(context);
    return `removed; install it again (${toRgpuError(error).message.split('\n')[0]})`;
  }
}

async function verifyItem(
  listed: Item,
  toolchainsOf: (entry: CachedBackend) => ProbedToolchain[],
  repairsIt: boolean,
  request: Request,
  context: Context,
): Promise<VerifiedEntry | null> {
  const { key, folder } = listed;
  const read = (): Item => readItem(context.home, folder, key);
  const item = read();
  const toolchains = item.entry ? toolchainsOf(item.entry) : [];
  const isUnchanged = (): boolean =>
    statOf(folder) !== null &&
    read().entry?.receipt.installedAt === item.entry?.receipt.installedAt;
  let toolchainFailure: VerifiedEntry['toolchainFailure'];
  const problem = await backendProblem(item, toolchains[0], context).catch((error) => {
    if (!hasCode(error, 'toolchain-invalid', 'program-missing')) throw error;
    const { message, hint } = toRgpuError(error);
    toolchainFailure = { message, hint };
    return null;
  });
  const lesser =
    problem === null && item.entry ? await lesserProblems(item.entry, toolchains, context) : [];
  // Another command may have removed or replaced it meanwhile, which is no damage.
  if (!isUnchanged()) return null;

  const problems = problem === null ? lesser.map(({ text }) => text) : [problem];
  const verdict = {
    key,
    problems,
    wasLoaded: problem === null && toolchains.length > 0 && !toolchainFailure,
    repair: null,
    ...(toolchainFailure && { toolchainFailure }),
  };
  if (!repairsIt || problems.length === 0) return verdict;
  const repairs: string[] = [];
  for (const { mend } of lesser) repairs.push(await mend());
  if (problem !== null) {
    await withLock(
      { path: lockPath(context.home, key), purpose: `repairing ${key}` },
      context,
      async () => {
        if (isUnchanged()) await discardFolder(folder);
      },
    );
    repairs.push(await reinstall(item, toolchains[0], request, context));
  }
  return { ...verdict, repair: repairs.join('; ') };
}

async function verifyLibrary(
  { key, folder }: Item,
  repairsIt: boolean,
  context: Context,
): Promise<VerifiedLibrary> {
  const lock = { path: lockPath(context.home, key), purpose: `repairing ${key}` };
  await using _lock = repairsIt ? await takeLock(lock, context) : null;
  const library = readLibrary(context.home, key);
  const isSound = library && (await damagedFiles(folder, library.receipt)).length === 0;
  // Another command may have removed it meanwhile, which is no damage.
  if (isSound || !statOf(folder)) return { key, problems: [], repair: null };
  if (repairsIt) await discardFolder(folder);
  const repair = repairsIt ? 'removed, to be compiled on next use' : null;
  return { key, problems: ['its files are missing or differ from its receipt'], repair };
}

export async function verifyCache(
  repair: boolean,
  request: Request,
  context: Context,
): Promise<Verified> {
  const toolchainsOf = toolchainFinder(request, context);
  const entries: VerifiedEntry[] = [];
  for (const item of listItems(context.home)) {
    throwIfCancelled(context);
    const verdict = await verifyItem(item, toolchainsOf, repair, request, context).catch(
      (error) => {
        if (!isMissing(error)) throw error;
      },
    );
    if (verdict) entries.push(verdict);
  }
  const libraries: VerifiedLibrary[] = [];
  for (const item of listLibraries(context.home))
    libraries.push(await verifyLibrary(item, repair, context));
  const isMended = [...entries, ...libraries].every((it) => it.problems.length === 0 || it.repair);
  return { ok: isMended && !entries.some((it) => it.toolchainFailure), entries, libraries };
}
