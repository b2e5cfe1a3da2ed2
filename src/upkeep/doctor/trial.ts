// Some mistakes show only when the backend links the shader, so `doctor` ends with a trial compile.
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findBackend } from '../../backend/find';
import { findCoreFor } from '../../shader/compile/core';
import { type ShaderPlan, planShader } from '../../shader/plan/plan';
import { buildPlans } from '../../shader/build';
import { type Context, step } from '../../support/context';
import { isFolder } from '../../support/read';
import { remove } from '../../support/write';
import { type Check, ok, verdictOn } from './check';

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
    const builds = await buildPlans(
      plans.map((it) => intoScratch(it, scratch)),
      project.packages,
      silent,
    );
    return builds.map(({ shader, plan, outcome }) => {
      const forTarget = plan?.isPerTarget ? ` for ${plan.settings.target}` : '';
      if (!(outcome instanceof Error)) return ok(`${shader.name} compiles${forTarget}`);
      const verdict = verdictOn(outcome);
      return outcome.diagnosis || outcome.code !== 'compile-failed'
        ? verdict
        : { ...verdict, remedy: 'run `rgpu-toolchain build` to see the errors' };
    });
  } finally {
    await remove(scratch).catch(() => undefined);
  }
};
