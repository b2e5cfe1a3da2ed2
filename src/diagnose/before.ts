// What the files already show, found before a backend is installed or anything is compiled.
import type { Context } from '../support/context';
import { diagnosed } from '../support/errors';
import type { ShaderSettings } from '../model/shader-settings';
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
import { lockedVersions, mendingMoves, updateArguments } from './versions';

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

/** Starts cargo only to try out a remedy. */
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

/** Refuses a package that cannot compile, and warns of what may stop it. */
export async function checkBeforeBuild(subject: Subject, context: Context): Promise<void> {
  refuseOrWarn(await findProblems(subject, context), context);
}

/** The part that needs no crate. */
export function checkNames(settings: Partial<ShaderSettings>, context: Context): void {
  refuseOrWarn(unknownNames(settings, context), context);
}

/** cargo's arguments for steering a new lockfile clear of versions that break the package. */
export function lockfileRemedies(subject: Subject, context: Context): string[][] {
  const checked = new ShaderUnderCheck(subject, context);
  return mendingMoves(checked).map((move) => updateArguments(move, checked));
}
