// Recognises why a compile failed, and turns that cause into an error with its remedy.
import { dirname } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import type { Backend } from '../backend/find';
import { minorOf } from '../model/compiler';
import type { Context } from '../support/context';
import { RgpuError, hasCode, messageOf } from '../support/errors';
import { writeAtomically } from '../support/write';
import type { Cargo } from '../toolchain/cargo';
import { buildFailure, machineFailure } from '../toolchain/build-failure';
import { verifyBackend } from '../toolchain/rustc';
import { unavailableDependency } from '../toolchain/unavailable';
import { runThis, shown } from './advice';
import { type BackendArguments, REFUSED_ARGUMENT, refusedArguments } from './backend-arguments';
import { type FeatureTrial, missingCapabilities } from './capabilities';
import { duplicatesInFailedCompile } from './duplicate-entry-points';
import { refusedFlag } from './flag-variables';
import { firstResolver } from './manifests';
import { nearestName } from './names';
import { explainRefusal, withPlace } from './refusals/failed-compile';
import { ShaderUnderCheck, type Problem, type Subject } from './shader-under-check';
import { lacksNoStd, privateModules } from './sources';
import { explainStd } from './std-feature';
import { MISSING_STD, type Transcript } from './transcript';
import { unsupportedRust } from './unsupported-rust';
import { lockedVersions } from './versions';

/** Once the cause of a dependency's errors is known, only this many lines of them are shown. */
const LINES_SHOWN = 16;
const TWO_GLAMS = /(multiple|two) different versions of crate `glam/;

export interface FailedCompile {
  backend: Backend;
  transcript: Transcript;
  /** The cargo that ran the failed compile. */
  cargo: Cargo;
  /** The arguments of that cargo run which chose the package, features and target. */
  selection: string[];
  /** The file in cargo's target folder to which the errors are written if not all are shown. */
  log: string;
  /**
   * The SPIR-V before spirv-opt, with Rust's names and source lines, if the compile got that far.
   */
  linkedModules: Buffer[];
  backendArguments: BackendArguments;
  /** Null where a second compile would not be quick. */
  tryFeatures: FeatureTrial | null;
  /** The folder in cargo's target folder that is named after the SPIR-V target. */
  outputFolder: string;
}

type Cause = Omit<Problem, 'failure'>;
type Recogniser = (
  failed: FailedCompile,
  checked: ShaderUnderCheck,
) => Cause | null | Promise<Cause | null>;

function outputOf({ transcript }: FailedCompile): string {
  return [...transcript.errors.map(({ rendered }) => rendered), ...transcript.lines].join('\n');
}

async function unloadableBackend(
  { entry, toolchain }: Backend,
  context: Context,
): Promise<Cause | null> {
  try {
    await verifyBackend(entry.path, toolchain, context, entry.path);
    return null;
  } catch (error) {
    if (!hasCode(error, 'load-failed', 'not-a-rust-dylib', 'compiler-mismatch')) throw error;
    const hint = runThis(['rgpu-toolchain', 'verify', '--repair']);
    return { diagnosis: 'backend-unloadable', message: messageOf(error), hint };
  }
}

function refusedName(output: string): Cause | null {
  const capability = /Invalid Capability: `(\w+)`/.exec(output)?.[1];
  const target = /target `([\w.-]+)` not supported by/.exec(output)?.[1];
  const name = capability ?? target;
  if (name === undefined) return null;
  const list = capability ? 'capabilities' : 'targets';
  const meant = nearestName(list, name);
  const remedy = meant && !name.endsWith(meant) ? `did you mean \`${meant}\`? Else move` : 'move';
  return {
    diagnosis: 'unknown-name',
    message: `this Rust-GPU does not know \`${name}\``,
    hint: `${remedy} to a newer Rust-GPU, or choose from \`rgpu-toolchain show ${list}\``,
  };
}

const wantsStd: Recogniser = async ({ transcript, cargo, selection }, checked) => {
  const crate = transcript.errors.find(({ rendered }) => MISSING_STD.test(rendered))?.crate;
  if (!crate) return null;
  const lacking = crate.isLocal && lacksNoStd(crate.name, crate.rootFile, checked);
  if (lacking) return lacking;
  const resolver = firstResolver(checked);
  if (resolver) return resolver;
  const inverted = ['--invert', `${crate.name}@${crate.version}`, '--prefix=depth'];
  const args = ['tree', ...selection, '--edges=normal,features,no-proc-macro', ...inverted];
  const tree = (await cargo.run(args, checked.own.dir)).stdout;
  // If the crate that needs `std` is the shader itself, and no feature named `std` or `alloc` is
  // involved, its source must say `extern crate std` or the like. rustc's error explains that.
  const isOwn = crate.folder === checked.own.dir && !/feature "(std|alloc)"/.test(tree);
  return isOwn ? null : explainStd(crate, tree, checked);
};

const badVersion: Recogniser = async (failed, checked) => {
  const output = outputOf(failed);
  const broken = [
    ...failed.transcript.errors.flatMap(({ crate }) => (crate.isLocal ? [] : crate.name)),
    ...[...output.matchAll(/([\w-]+)(?:@| v)\d\S* .*requires rustc/g)].map(([, name]) => name),
    ...(TWO_GLAMS.test(output) ? ['glam'] : []),
  ];
  if (broken.length === 0) return null;
  const suspects = await lockedVersions(checked, true);
  return suspects.find(({ breaks }) => breaks.some((it) => broken.includes(it))) ?? null;
};

const newerRust: Recogniser = (failed, { own, context }) => {
  const [, name, version, wanted] =
    /([\w-]+)(?:@| v)(\d[^\s`]*).* requires rustc (\d[\d.]*)/.exec(outputOf(failed)) ?? [];
  if (name === undefined) return null;
  const minor = minorOf(failed.backend.toolchain.compiler);
  const place = ['--manifest-path', shown(own.path, context)];
  const update = ['cargo', 'update', '-p', `${name}@${version}`, '--precise', 'VERSION', ...place];
  return {
    diagnosis: 'manifest-too-new',
    message: `${name} ${version} needs Rust ${wanted}, but shaders are compiled with Rust 1.${minor}`,
    hint: `move to a newer Rust-GPU, or choose an older VERSION of it and ${runThis(update)}`,
  };
};

const noEntryPoints: Recogniser = (failed, checked) => {
  if (!outputOf(failed).includes('No OpEntryPoint instruction')) return null;
  return privateModules(checked)[0] ?? withoutEntryPoints(checked.own.name);
};

export function withoutEntryPoints(crate: string): Cause {
  const hint = 'they are `pub fn`s marked #[spirv(…)], and every `mod` around them is `pub`';
  return { diagnosis: 'no-entry-points', message: `${crate} has no entry points`, hint };
}

const printsInWgsl: Recogniser = (failed, { own, subject }) => {
  if (!outputOf(failed).includes('UnsupportedExtSet("NonSemantic.DebugPrintf")')) return null;
  const printsPanics = typeof subject.settings.shaderPanicStrategy === 'object';
  const remedy = printsPanics ? 'pass `--panic exit`' : 'remove the calls of `debug_printf!`';
  return {
    diagnosis: 'printing-in-wgsl',
    message: `${own.name} prints${printsPanics ? ' its panics' : ''}, which WGSL cannot do`,
    hint: `${remedy}, or debug with \`--target vulkan1.2\``,
  };
};

const CRASH = /SIG(SEGV|ILL|BUS|ABRT)|STATUS_[A-Z_]+\)|the compiler unexpectedly panicked/;
/**
 * Matches stack overflows. They do not depend on how the backend was compiled, so recompiling it
 * with `--plain-build` would not help.
 */
const CRASH_OF_ANY_BUILD = /overflowed its stack|STATUS_STACK_OVERFLOW/;

const crashedBackend: Recogniser = (failed, { own, context }) => {
  const output = failed.transcript.lines.join('\n');
  const isOfRustc = !output.includes('failed to run custom build command');
  if (!isOfRustc || !CRASH.test(output) || CRASH_OF_ANY_BUILD.test(output)) return null;
  const install = ['rgpu-toolchain', 'install', shown(own.dir, context), '--plain-build'];
  const hint =
    failed.backend.entry.receipt.recipe === 'plain'
      ? "this backend is a plain build, so report the output above to Rust-GPU's maintainers"
      : `to rule out the way in which this backend was built, ${runThis(install)}`;
  return { diagnosis: 'backend-crashed', message: `the backend crashed on ${own.name}`, hint };
};

const RECOGNISERS: Recogniser[] = [
  (failed, { context }) => unavailableDependency(outputOf(failed), context),
  (failed) => refusedName(outputOf(failed)),
  (failed, { subject, context }) =>
    REFUSED_ARGUMENT.test(outputOf(failed))
      ? refusedArguments(failed.backendArguments, subject.settings.target, failed.backend, context)
      : null,
  (failed, { context }) => refusedFlag(outputOf(failed), context),
  wantsStd,
  badVersion,
  newerRust,
  noEntryPoints,
  (failed) => duplicatesInFailedCompile(outputOf(failed)),
  printsInWgsl,
  // Older backends also ask for VariablePointers when they meet an iterator, which does not cure it.
  ({ transcript }, checked) => unsupportedRust(transcript, checked),
  (failed, checked) => missingCapabilities(failed.transcript, failed.tryFeatures, checked),
  (failed, checked) => explainRefusal(failed.transcript.refused.refusal, failed, checked),
  // If an error points at a source line, with `-->`, then rustc has loaded the backend. Only
  // otherwise is it worth testing whether the backend can be loaded.
  ({ backend, transcript }, { context }) =>
    transcript.errors.some(({ rendered }) => rendered.includes('-->'))
      ? null
      : unloadableBackend(backend, context),
  crashedBackend,
];

async function recognise(
  subject: Subject,
  failed: FailedCompile,
  context: Context,
): Promise<Cause | null> {
  try {
    const checked = new ShaderUnderCheck(subject, context);
    for (const recogniser of RECOGNISERS) {
      const cause = await recogniser(failed, checked);
      if (cause) return withPlace(cause, failed.transcript.refused.refusal, failed, checked);
    }
  } catch (error) {
    // A recogniser can fail, for example if the project's files have changed since the compile. Its
    // error is dropped, so that the user sees the compiler's errors without a diagnosis.
    if (hasCode(error, 'cancelled')) throw error;
  }
  return null;
}

/**
 * Returns the error for a failed shader build, and prints the compiler errors that `transcript`
 * held back during the build. If a cause is recognised, only the first lines of those errors are
 * printed, and the rest can be read in the file `failed.log`.
 */
export async function explainFailure(
  subject: Subject,
  failed: FailedCompile,
  context: Context,
): Promise<RgpuError> {
  const { transcript, log } = failed;
  const first = /^error.*/m.exec(outputOf(failed))?.[0];
  const summary = `${subject.shader.name} did not compile${first ? `\n  ${first}` : ''}`;
  // The output is searched for signs of a machine problem, such as a full disk. Errors that quote
  // source code are left out of that search, because the quoted code could contain any words.
  const unquoted = transcript.errors.flatMap((it) =>
    it.rendered.includes('-->') ? [] : it.rendered,
  );
  const output = [...unquoted, ...transcript.lines].join('\n');
  const lack = machineFailure(summary, output, dirname(log), context);
  const isDiskFull = hasCode(lack, 'disk-full');
  const cause = isDiskFull ? null : await recognise(subject, failed, context);
  const isExplained = cause !== null && cause.diagnosis !== 'backend-crashed';
  const shownCount = transcript.release(cause ? LINES_SHOWN : Infinity, isExplained);
  const { heldErrors, shortenedErrors, crashReport } = transcript;
  const omitted = [...shortenedErrors.flat(), ...(isExplained ? crashReport : [])];
  let message = cause?.message ?? summary;
  if (!isDiskFull && (shownCount < heldErrors.length || omitted.length > 0)) {
    const all = [...omitted, ...heldErrors.flat()];
    await writeAtomically(log, stripVTControlCharacters(`${all.join('\n')}\n`));
    message += `\n  all errors are in ${shown(log, context)}`;
  }
  const hint = cause?.hint ?? lack?.hint ?? 'fix the errors above';
  const code = isDiskFull ? 'disk-full' : 'compile-failed';
  return new RgpuError(code, message, hint, { diagnosis: cause?.diagnosis });
}

/** Returns the error for a failed compile of Rust's `core` crate. `lines` is cargo's output. */
export async function explainCoreFailure(
  target: string,
  lines: string[],
  backend: Backend,
  context: Context,
): Promise<RgpuError> {
  const output = lines.join('\n');
  const cause =
    refusedName(output) ??
    refusedFlag(output, context) ??
    (await unloadableBackend(backend, context));
  if (cause)
    return new RgpuError('build-failed', cause.message, cause.hint, { diagnosis: cause.diagnosis });
  const advice = 'check that this Rust-GPU knows the target, capabilities and extensions';
  return buildFailure(`core for ${target}`, lines, null, advice, context);
}
