// After a build has failed for lack of a SPIR-V capability or extension, compiles the shader crate
// again with more of them, to learn whether it needs still others. The result is never used as a
// shader: no real build has these flags, and freshness.ts notices if a module was overwritten.
import type { FeatureTrial } from '../../diagnose/capabilities';
import { Transcript } from '../../diagnose/transcript';
import { type Context, step } from '../../support/context';
import type { ShaderPlan } from '../plan/plan';
import type { ShaderCommand } from './command';
import { extraArguments, sharesLibraries } from './flags';

const NO_OPTIMISER = '--no-spirv-opt';

/** Returns null unless it is enough to give the shader crate alone the added features. */
export function featureTrial(
  { backend, request, settings, shader }: ShaderPlan,
  { cargo, args, cwd }: ShaderCommand,
  context: Context,
): FeatureTrial | null {
  if (request.mode !== 'build' || !sharesLibraries(backend.source)) return null;
  // The backend refuses an argument that is given twice.
  const isOptimised = !extraArguments(settings, context.env).includes(NO_OPTIMISER);
  return async (features) => {
    step(context, `trying ${shader.name} with ${features.join(', ').replaceAll('ext:', '')}`);
    const flags = [
      ...(args.includes('--') ? [] : ['--']),
      `-Ctarget-feature=${features.map((name) => `+${name}`).join(',')}`,
      ...(isOptimised ? [`-Cllvm-args=${NO_OPTIMISER}`] : []),
    ];
    const transcript = new Transcript(undefined, { ...context, report: () => undefined });
    await cargo.compile([...args, ...flags], cwd, transcript);
    return transcript.errors.map(({ rendered }) => rendered);
  };
}
