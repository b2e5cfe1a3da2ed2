// Some mistakes show only when the backend links the shader, so `doctor` ends with a trial compile.
// It also runs those checks of `--validate` that apply to the project, whatever its settings say.
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findBackend } from '../../backend/find';
import type { Validation } from '../../model/shader-settings';
import { findCoreFor } from '../../shader/compile/core';
import { type ShaderPlan, planShader } from '../../shader/plan/plan';
import { type ShaderBuild, buildPlans } from '../../shader/build';
import { lockedNaga } from '../../shader/validate/naga-version';
import { Validator } from '../../shader/validate/validate';
import { type Context, step } from '../../support/context';
import { toRgpuError } from '../../support/errors';
import { isFolder } from '../../support/read';
import { remove } from '../../support/write';
import { type Check, type Verdict, ok, verdictOn } from './check';

/**
 * Changes a build plan to write into `scratch`, so that the trial leaves the project's compiled
 * shaders and generated files alone. cargo's target folder is reused if it exists, and otherwise
 * goes into `scratch` too.
 */
function intoScratch(plan: ShaderPlan, scratch: string): ShaderPlan {
  const folder = join(scratch, 'out', plan.shader.name, plan.settings.target);
  const manifest = plan.destination.manifest && join(folder, 'manifest.json');
  return {
    ...plan,
    destination: { ...plan.destination, folder, manifest, bindings: [] },
    targetFolder: isFolder(plan.targetFolder) ? plan.targetFolder : join(scratch, 'target'),
  };
}

function validating(plan: ShaderPlan, validate: Validation[]): ShaderPlan {
  return { ...plan, settings: { ...plan.settings, validate } };
}

/** A check that the project did not ask for is no cause for an error merely because it cannot be made. */
function verdictOnCheck(failure: unknown): Verdict {
  const { code, diagnosis } = toRgpuError(failure);
  if (code === 'cancelled') throw failure;
  const wasMade = code === 'compile-failed' && diagnosis && diagnosis !== 'shader-not-for-host';
  return { ...verdictOn(failure), status: wasMade ? 'error' : 'warning' };
}

async function verdictsOn(
  build: ShaderBuild,
  checks: Validation[],
  validator: Validator,
): Promise<Verdict[]> {
  const { shader, plan, outcome } = build;
  if (outcome instanceof Error) {
    const verdict = verdictOn(outcome);
    return outcome.diagnosis || outcome.code !== 'compile-failed'
      ? [verdict]
      : [{ ...verdict, remedy: 'run `rgpu-toolchain build` to see the errors' }];
  }
  const forTarget = plan?.isPerTarget ? ` for ${plan.settings.target}` : '';
  const verdicts = [ok(`${shader.name} compiles${forTarget}`)];
  if (!plan || !build.compilation) return verdicts;
  for (const check of checks) {
    const passed = ok(`${shader.name} passes \`--validate ${check}\`${forTarget}`);
    // The build has already run the checks that the package's settings name.
    const toRun = plan.settings.validate.includes(check) ? [] : [check];
    const checking = validator.validate(build.compilation, validating(plan, toRun));
    verdicts.push(await checking.then(() => passed, verdictOnCheck));
  }
  return verdicts;
}

export const compile: Check = async (state) => {
  const { request: asked, selection, context, resolution, entry, isSound } = state;
  const { project, source } = resolution ?? {};
  if (!selection || !resolution || !project || !source || !entry || !isSound) return [];
  if (project.lockfile.version === null) return [ok('not tried, since there is no Cargo.lock yet')];

  const silent: Context = {
    ...context,
    report: (event) => ['output', 'warning'].includes(event.type) || context.report(event),
  };
  const request = { ...asked, locked: true, push: null };
  const backend = findBackend({ ...resolution, source }, request, silent);
  const plans: ShaderPlan[] = [];
  for (const shader of project.packages)
    plans.push(...(await planShader(shader, { request, selection, project }, backend, silent)));
  if (plans.some(({ settings }) => settings.buildStd || !findCoreFor(backend, settings, silent)))
    return [ok('not tried, since `core` is not compiled yet')];

  step(context, `trying to compile ${project.packages.map(({ name }) => name).join(', ')}`);
  const scratch = await mkdtemp(join(tmpdir(), 'rgpu-'));
  try {
    const trials = plans.map((it) => intoScratch(it, scratch));
    const hasWgpu = lockedNaga(project, context)?.isOfWgpu ?? false;
    const checks: Validation[] = hasWgpu ? ['layout', 'wgpu'] : ['layout'];
    await using validator = new Validator(
      trials.map((it) => validating(it, checks)),
      silent,
    );
    const verdicts: Verdict[] = [];
    for (const build of await buildPlans(trials, project.packages, silent))
      verdicts.push(...(await verdictsOn(build, checks, validator)));
    return verdicts;
  } finally {
    await remove(scratch).catch(() => undefined);
  }
};
