// Runs the checks that the setting `validate` asks for. They come between compiling a shader and
// writing its output files, so a failed check leaves the old outputs in place.
import type { Validation } from '../../model/shader-settings';
import type { Context } from '../../support/context';
import type { Compilation } from '../output/modules';
import type { ShaderPlan } from '../plan/plan';
import { checkLayouts } from './layout/check';

/** A check throws an `RgpuError` if the shader fails it, or if it cannot be made. */
type Check = (compilation: Compilation, plan: ShaderPlan, context: Context) => Promise<void>;

const CHECKS: Partial<Record<Validation, Check>> = { layout: checkLayouts };

export async function validateShader(
  compilation: Compilation,
  plan: ShaderPlan,
  context: Context,
): Promise<void> {
  for (const name of new Set(plan.settings.validate))
    await CHECKS[name]?.(compilation, plan, context);
}
