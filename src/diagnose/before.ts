// Runs the checks that need only the project's files. They come before a backend is installed or
// anything is compiled, so that a mistake is reported in seconds.
import type { Context } from '../support/context';
import { diagnosed } from '../support/errors';
import type { GivenSettings } from '../model/shader-settings';
import {
  noLibrary,
  oldResolver,
  outputIsFile,
  tooNewManifests,
  unknownFeatures,
} from './manifests';
import { unknownNames } from './names';
import { ShaderUnderCheck, type Problem, type Subject } from './shader-under-check';
import { missingNoStd, privateModules } from './sources';
import { stdByFeature } from './std-feature';
import { lockedVersions, lockfileFixes, updateArguments } from './versions';

const CHECKS: ((checked: ShaderUnderCheck) => Problem[] | Promise<Problem[]>)[] = [
  ({ subject, context }) => unknownNames(subject.settings, context),
  outputIsFile,
  unknownFeatures,
  noLibrary,
  oldResolver,
  tooNewManifests,
  missingNoStd,
  stdByFeature,
  lockedVersions,
  privateModules,
];

/**
 * Runs every check, and returns the problems found. A check may start cargo, but only to test
 * whether the remedy that it is about to suggest works.
 */
export async function findProblems(subject: Subject, context: Context): Promise<Problem[]> {
  const checked = new ShaderUnderCheck(subject, context);
  const problems: Problem[] = [];
  for (const check of CHECKS) problems.push(...(await check(checked)));
  return problems;
}

function refuseOrWarn(problems: Problem[], context: Context): void {
  const fatal = problems.find(({ failure }) => failure === 'certain');
  if (fatal) throw diagnosed(fatal.diagnosis, fatal.message, fatal.hint);
  for (const { diagnosis, message, hint } of problems)
    context.report({ type: 'warning', message: `${message}; ${hint}`, diagnosis });
}

/** Throws if the package certainly cannot compile, and warns of problems that might stop it. */
export async function checkBeforeBuild(subject: Subject, context: Context): Promise<void> {
  refuseOrWarn(await findProblems(subject, context), context);
}

/** Checks the spelling of the target, capabilities and extensions, without reading any crate. */
export function checkNames(settings: GivenSettings, context: Context): void {
  refuseOrWarn(unknownNames(settings, context), context);
}

/**
 * Returns the arguments of the `cargo update` commands that would replace, in a newly generated
 * Cargo.lock, the dependency versions that are known to break the shader package.
 */
export function lockfileRemedies(subject: Subject, context: Context): string[][] {
  const checked = new ShaderUnderCheck(subject, context);
  return lockfileFixes(checked).map((update) => updateArguments(update, checked));
}
