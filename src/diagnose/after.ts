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
import { missingCapabilities } from './capabilities';
import { duplicatesInFailedCompile } from './duplicate-entry-points';
import { firstResolver } from './manifests';
import { nearestName } from './names';
import { ShaderUnderCheck, type Problem, type Subject } from './shader-under-check';
import { lacksNoStd, privateModules } from './sources';
import { explainStd } from './std-feature';
import { MISSING_STD, type Transcript } from './transcript';
import { lockedVersions } from './versions';

/** Once the cause of a dependency's errors is known, only this many lines of them are shown. */
const LINES_SHOWN = 16;
const TWO_GLAMS = /(multiple|two) different versions of crate `glam/;

export interface FailedCompile {
  backend: Backend;
  transcript: Transcript;
  /** The cargo that ran the compile, and its arguments that chose the package, features and target. */
  cargo: Cargo;
  selection: string[];
  /** The file that keeps the errors which are not shown. It lies in the target folder. */
  log: string;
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
  // The shader's own `extern crate std` is an error like any other.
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

const CRASH = /SIG(SEGV|ILL|BUS|ABRT)|STATUS_[A-Z_]+\)|the compiler unexpectedly panicked/;
/** These crashes have causes that another build of the backend would not remove. */
const CRASH_OF_ANY_BUILD = /overflowed its stack|STATUS_STACK_OVERFLOW|panicked at \S*naga/;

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
  wantsStd,
  badVersion,
  newerRust,
  noEntryPoints,
  (failed) => duplicatesInFailedCompile(outputOf(failed)),
  (failed, checked) => missingCapabilities(outputOf(failed), checked),
  // An error that points at a source line shows that rustc has loaded the backend.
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
      if (cause) return cause;
    }
  } catch (error) {
    // The files may have changed meanwhile, and then the compiler's errors are all that we have.
    if (hasCode(error, 'cancelled')) throw error;
  }
  return null;
}

/** Shows as many of the transcript's held errors as are of use, and returns the build's error. */
export async function explainFailure(
  subject: Subject,
  failed: FailedCompile,
  context: Context,
): Promise<RgpuError> {
  const { transcript, log } = failed;
  const first = /^error.*/m.exec(outputOf(failed))?.[0];
  const summary = `${subject.shader.name} did not compile${first ? `\n  ${first}` : ''}`;
  // An error that quotes the user's source could contain any words, so those are left out here.
  const unquoted = transcript.errors.flatMap((it) =>
    it.rendered.includes('-->') ? [] : it.rendered,
  );
  const output = [...unquoted, ...transcript.lines].join('\n');
  const lack = machineFailure(summary, output, dirname(log), context);
  const isDiskFull = hasCode(lack, 'disk-full');
  const cause = isDiskFull ? null : await recognise(subject, failed, context);
  if (!cause) {
    transcript.release();
    const hint = lack?.hint ?? 'fix the errors above';
    return new RgpuError(isDiskFull ? 'disk-full' : 'compile-failed', summary, hint);
  }

  let { message } = cause;
  if (transcript.release(LINES_SHOWN) < transcript.heldErrors.length) {
    await writeAtomically(
      log,
      stripVTControlCharacters(`${transcript.heldErrors.flat().join('\n')}\n`),
    );
    message += `\n  all errors are in ${shown(log, context)}`;
  }
  return new RgpuError('compile-failed', message, cause.hint, { diagnosis: cause.diagnosis });
}

/** Returns the error for a failed compile of `core`. `lines` are what cargo printed. */
export async function explainCoreFailure(
  target: string,
  lines: string[],
  backend: Backend,
  context: Context,
): Promise<RgpuError> {
  const cause = refusedName(lines.join('\n')) ?? (await unloadableBackend(backend, context));
  if (cause)
    return new RgpuError('build-failed', cause.message, cause.hint, { diagnosis: cause.diagnosis });
  const advice = 'check that this Rust-GPU knows the target, capabilities and extensions';
  return buildFailure(`core for ${target}`, lines, null, advice, context);
}
