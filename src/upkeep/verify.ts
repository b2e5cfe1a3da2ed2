// The command `verify`: checks the cached backends and SPIRV-Tools libraries for damage, and with
// `--repair` fixes it. Each has a receipt, a JSON file that records how it was obtained and the
// digests of its files.
import { installBackend } from '../backend/install';
import { discardFolder } from '../cache/commit';
import { lockPath } from '../cache/layout';
import { damagedFiles } from '../cache/receipt';
import { readDylib } from '../dylib/read-dylib';
import type { Request } from '../model/request';
import { type Context, holdingWarnings, step, throwIfCancelled } from '../support/context';
import { hasCode, isMissing, messageOf, toRgpuError } from '../support/errors';
import { takeLock, withLock } from '../support/lock';
import { statOf } from '../support/read';
import type { ProbedToolchain } from '../toolchain/identify';
import { verifyBackend } from '../toolchain/rustc';
import {
  type Item,
  listBackends,
  listCheckers,
  listLibraries,
  readItem,
  toolchainFinder,
} from './inventory';
import { STORES } from './stores';
import type { LocatedBackend, Damage } from './stores/store';

export interface VerifiedEntry {
  key: string;
  problems: string[];
  /** Whether rustc loaded the backend. That is not tried if it is damaged or has no toolchain. */
  wasLoaded: boolean;
  /** What `--repair` did about the problems. Null if no repair was asked for or needed. */
  repair: string | null;
  /** Set when the toolchain's rustc does not start. That does not make the backend damaged. */
  toolchainFailure?: { message: string; hint: string };
}

export type VerifiedLibrary = Pick<VerifiedEntry, 'key' | 'problems' | 'repair'>;

export interface Verified {
  /** True when no damage is left, and every toolchain that was found starts. */
  ok: boolean;
  entries: VerifiedEntry[];
  libraries: VerifiedLibrary[];
  /** The compiled checkers of `--validate wgpu`. */
  checkers: VerifiedLibrary[];
}

/** What is wrong with the backend itself, or null. */
async function backendProblem(
  { backend, isUsable }: Item,
  toolchain: ProbedToolchain | undefined,
  context: Context,
): Promise<string | null> {
  if (!backend) return 'its receipt is missing or damaged';
  const damaged = await damagedFiles(backend.folder, backend.receipt);
  if (damaged.length > 0) return `${damaged.join(', ')} is missing or differs from its receipt`;
  if (!isUsable) return 'its receipt describes another entry';
  try {
    if (readDylib(backend.path).rustcVersion !== backend.receipt.compiler.version)
      return 'it was built by another compiler';
    if (toolchain) await verifyBackend(backend.path, toolchain, context);
    return null;
  } catch (error) {
    if (hasCode(error, 'not-a-rust-dylib', 'load-failed', 'io')) return messageOf(error);
    throw error;
  }
}

/**
 * Finds damage in what belongs to an intact backend: the `core` libraries and shader dependencies
 * that it has compiled, and its copies in sysroots and in cargo-gpu's cache.
 */
async function storeProblems(backend: LocatedBackend, context: Context): Promise<Damage[]> {
  const problems: Damage[] = [];
  for (const store of STORES)
    problems.push(...((await store.findProblems?.(backend, context)) ?? []));
  return problems;
}

/**
 * Installs again a damaged backend that the caller has removed, if its receipt says where it came
 * from and its toolchain is still there. Returns a phrase that tells the user what happened.
 */
async function reinstall(
  { backend }: Item,
  toolchain: ProbedToolchain | undefined,
  request: Request,
  context: Context,
): Promise<string> {
  if (!backend || !toolchain || backend.receipt.origin === 'file')
    return 'removed; install it again';
  const { source, tools, origin, recipe } = backend.receipt;
  // A backend that was downloaded may be downloaded again but not compiled, which takes minutes.
  const mayBuild = request.policy.mayBuild && origin === 'built';
  // The recipe `plain` is cargo's ordinary release build, without our shortcuts. The user may have
  // asked for it with `--plain-build`, so such a backend is compiled the same way again.
  const keepsPlain = mayBuild && recipe === 'plain' && { plainBuild: true, mayDownload: false };
  const again: Request = {
    ...request,
    toolchain: { name: toolchain.sysroot, from: 'option' },
    tools: [tools],
    sysrootCopy: 'leave',
    policy: { ...request.policy, mayBuild, ...keepsPlain },
  };
  try {
    step(context, `installing ${backend.key} again`);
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

async function verifyCachedBackend(
  listed: Item,
  toolchainsOf: ReturnType<typeof toolchainFinder>,
  shouldRepair: boolean,
  request: Request,
  context: Context,
): Promise<VerifiedEntry | null> {
  const { key, folder } = listed;
  const read = (): Item => readItem(context.home, folder, key);
  const item = read();
  const toolchains = toolchainsOf(item.backend);
  const isUnchanged = (): boolean =>
    statOf(folder) !== null &&
    read().backend?.receipt.installedAt === item.backend?.receipt.installedAt;
  let toolchainFailure: VerifiedEntry['toolchainFailure'];
  const problem = await backendProblem(item, toolchains[0], context).catch((error) => {
    if (!hasCode(error, 'toolchain-invalid', 'program-missing')) throw error;
    const { message, hint } = toRgpuError(error);
    toolchainFailure = { message, hint };
    return null;
  });
  const inStores =
    problem === null && item.backend
      ? await storeProblems({ ...item.backend, toolchains }, context)
      : [];
  // Another command may have removed or replaced the backend meanwhile, which is not damage.
  if (!isUnchanged()) return null;

  const problems = problem === null ? inStores.map(({ text }) => text) : [problem];
  const verdict = {
    key,
    problems,
    wasLoaded: problem === null && toolchains.length > 0 && !toolchainFailure,
    repair: null,
    ...(toolchainFailure && { toolchainFailure }),
  };
  if (!shouldRepair || problems.length === 0) return verdict;
  const repairs: string[] = [];
  for (const { fix } of inStores) repairs.push(await fix());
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

/** Verifies a SPIRV-Tools library or a naga checker. */
async function verifyCompiled(
  { key, folder }: Item,
  shouldRepair: boolean,
  context: Context,
): Promise<VerifiedLibrary> {
  const lock = { path: lockPath(context.home, key), purpose: `repairing ${key}` };
  await using _lock = shouldRepair ? await takeLock(lock, context) : null;
  const { library, checker } = readItem(context.home, folder, key);
  const receipt = (library ?? checker)?.receipt;
  const isIntact = receipt && (await damagedFiles(folder, receipt)).length === 0;
  // Another command may have removed the folder meanwhile, which is not damage.
  if (isIntact || !statOf(folder)) return { key, problems: [], repair: null };
  if (shouldRepair) await discardFolder(folder);
  const repair = shouldRepair ? 'removed, to be compiled on next use' : null;
  return { key, problems: ['its files are missing or differ from its receipt'], repair };
}

export async function verifyCache(
  repair: boolean,
  request: Request,
  context: Context,
): Promise<Verified> {
  const toolchainsOf = toolchainFinder(request, context);
  const entries: VerifiedEntry[] = [];
  for (const item of listBackends(context.home)) {
    throwIfCancelled(context);
    const verdict = await verifyCachedBackend(item, toolchainsOf, repair, request, context).catch(
      (error) => {
        if (!isMissing(error)) throw error;
      },
    );
    if (verdict) entries.push(verdict);
  }
  const libraries: VerifiedLibrary[] = [];
  for (const item of listLibraries(context.home))
    libraries.push(await verifyCompiled(item, repair, context));
  const checkers: VerifiedLibrary[] = [];
  for (const item of listCheckers(context.home))
    checkers.push(await verifyCompiled(item, repair, context));
  const isRepaired = [...entries, ...libraries, ...checkers].every(
    (it) => it.problems.length === 0 || it.repair,
  );
  return {
    ok: isRepaired && !entries.some((it) => it.toolchainFailure),
    entries,
    libraries,
    checkers,
  };
}
