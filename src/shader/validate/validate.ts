// Runs the checks that the setting `validate` asks for. They come between compiling a shader and
// writing its output files, so a failed check leaves the old outputs in place.
import type { Validation } from '../../model/shader-settings';
import type { Context } from '../../support/context';
import { writesWgsl } from '../../toolchain/target';
import type { Compilation } from '../output/modules';
import type { ShaderPlan } from '../plan/plan';
import { checkWithBrowser } from './browser';
import { CheckerSupply } from './checker-supply';
import { checkLayouts } from './layout/check';
import { checkWithWgpu } from './wgpu';

/** A check throws an `RgpuError` if the shader fails it, or if it cannot be made. */
type Check = (
  compilation: Compilation,
  plan: ShaderPlan,
  context: Context,
  naga: CheckerSupply,
) => Promise<void>;

const CHECKS: Record<Validation, Check> = {
  layout: checkLayouts,
  wgpu: checkWithWgpu,
  browser: checkWithBrowser,
};

/** Validates the shaders of one build. Create it before they are compiled. */
export class Validator implements AsyncDisposable {
  private readonly naga: CheckerSupply;

  constructor(
    private readonly plans: ShaderPlan[],
    private readonly context: Context,
  ) {
    this.naga = new CheckerSupply(context);
    const needsNaga = (plan: ShaderPlan): boolean =>
      plan.request.mode === 'build' &&
      this.checksOf(plan).some(
        (it) => it === 'wgpu' || (it === 'browser' && !writesWgsl(plan.settings.target)),
      );
    const first = plans.find(needsNaga);
    if (first) this.naga.start(first);
  }

  async validate(compilation: Compilation, plan: ShaderPlan): Promise<void> {
    for (const name of this.checksOf(plan))
      await CHECKS[name](compilation, plan, this.context, this.naga);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.naga[Symbol.asyncDispose]();
  }

  /** If a package is built both as WGSL and as SPIR-V, only the WGSL is meant for the browser. */
  private checksOf({ shader, settings }: ShaderPlan): Validation[] {
    const isNative =
      !writesWgsl(settings.target) &&
      this.plans.some((it) => it.shader === shader && writesWgsl(it.settings.target));
    return [...new Set(settings.validate)].filter((it) => !(isNative && it === 'browser'));
  }
}
