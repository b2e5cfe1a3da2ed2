// Looks for an installed backend. Other tools ask for one on every build, so this only reads files.
import { type CachedBackend, findEntry, lackedByMachine, probedByReceipt } from '../cache/entry';
import { checkLayout } from '../cache/layout';
import type { Pin } from '../model/compiler';
import type { Policy, Request } from '../model/request';
import { type Source, describeSource } from '../model/source';
import { type Context, warn } from '../support/context';
import { RgpuError, hasCode } from '../support/errors';
import { checkAgainstPin, chooseToolchain, lackingToUse } from '../toolchain/choose';
import type { ProbedToolchain, Toolchain } from '../toolchain/identify';
import { type Resolution, rememberedSource, warnOfResolution } from './resolve';
import { sysrootCopyHolds, sysrootCopyOf } from './sysroot-copy';
import { knownFacts } from './source/read-pin';

/** An installed backend, with its Rust-GPU source and the toolchain that can load it. */
export interface Backend extends Resolution {
  pin: Pin | null;
  toolchain: ProbedToolchain;
  entry: CachedBackend;
  /** The path of the backend's copy in the toolchain's sysroot, if it has one. */
  sysrootPath: string | null;
  /** The path of the dylib that cargo-gpu will load, if the backend was exported to its cache. */
  cargoGpuPath?: string | null;
}

/**
 * Finds a cached backend for this source and compiler that can run on this machine. It tries each
 * acceptable value of `--tools` in `request.tools`, in that order.
 */
export function findCached(
  source: Source,
  { compiler }: Toolchain,
  request: Request,
  context: Context,
): CachedBackend | null {
  for (const tools of request.tools) {
    const entry = findEntry(context.home, { source, compiler, tools });
    if (!entry) continue;
    const lacked = lackedByMachine(entry);
    if (lacked.length === 0) return entry;
    warn(context, `ignoring the cached ${entry.key}: this machine lacks ${lacked.join(', ')}`);
  }
  return null;
}

function notInstalled(message: string): RgpuError {
  return new RgpuError(
    'not-installed',
    message,
    'run `rgpu-toolchain install` with the same arguments',
  );
}

/**
 * The result of the command `which`. Throws `not-installed` if the backend or toolchain is missing.
 */
export function findBackend(
  partial: Resolution<Source | null>,
  request: Request,
  context: Context,
): Backend {
  checkLayout(context.home);
  const source = partial.source ?? rememberedSource(partial, context);
  warnOfResolution({ ...partial, source }, request, context);
  if (!source) {
    const why = partial.override ? '' : `: ${partial.project?.uncertainty}`;
    throw notInstalled(`no backend is installed for this source${why}`);
  }
  const pin = knownFacts(source, context)?.pin ?? null;
  const choice = chooseToolchain(request, pin, context);
  if (!choice) throw notInstalled(`${describeSource(source)} is not installed`);
  if (!choice.installed) throw notInstalled(`the toolchain ${choice.name} is not installed`);
  if (!request.toolchain) checkAgainstPin(choice.installed, pin, request, context);

  const entry = findCached(source, choice.installed, request, context);
  if (!entry)
    throw notInstalled(
      `${describeSource(source)} is not installed for ${choice.installed.compiler.version}`,
    );
  if (!partial.source)
    warn(context, 'the source is not locked, so this is what the last install found');
  const toolchain = probedByReceipt(choice.installed, entry);
  const copy = sysrootCopyOf(toolchain);
  return {
    ...partial,
    source,
    pin,
    toolchain,
    entry,
    sysrootPath: sysrootCopyHolds(copy, entry) ? copy.path : null,
  };
}

/**
 * Whether the command's flags accept this cached backend. `--rebuild-codegen` and `--from-file`
 * accept none, `--plain-build` only one that was compiled that way, and `--from-source` only one
 * that was compiled here.
 */
export function meetsPolicy({ receipt }: CachedBackend, policy: Policy): boolean {
  if (policy.replacement) return false;
  if (policy.plainBuild && receipt.recipe !== 'plain') return false;
  return policy.mayDownload || receipt.origin === 'built';
}

/**
 * Returns the backend if installing it would change nothing, and null if there may be work to do.
 * `installBackend` calls this first, and so does the CLI before it loads the rest of the program.
 */
export function findReady(
  partial: Resolution<Source | null>,
  request: Request,
  context: Context,
): Backend | null {
  // These cases need a full install: a source that the project's files do not settle takes git or
  // cargo to resolve, and a local checkout may have been edited since its backend was built.
  if (!partial.source || partial.source.kind === 'path') return null;
  let backend: Backend;
  try {
    backend = findBackend(partial, request, context);
  } catch (error) {
    if (hasCode(error, 'not-installed')) return null;
    throw error;
  }
  const { entry, toolchain, pin, sysrootPath } = backend;
  if (!meetsPolicy(entry, request.policy)) return null;
  if (lackingToUse(toolchain, pin, request).length > 0) return null;
  checkAgainstPin(toolchain, pin, request, context);
  if (request.sysrootCopy !== 'fill') return { ...backend, sysrootPath: null };
  return sysrootPath === null ? null : backend;
}
