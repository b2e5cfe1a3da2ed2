// The check `--validate wgpu`, which loads each module with naga, as wgpu does when a program
// creates a shader module.
import type { CachedChecker } from '../../cache/checker';
import { explainNagaRefusal } from '../../diagnose/refusals/naga';
import { statementAt } from '../../spirv/code';
import type { Context } from '../../support/context';
import { diagnosed } from '../../support/errors';
import type { Compilation, Module } from '../output/modules';
import type { ShaderPlan } from '../plan/plan';
import type { CheckerSupply } from './checker-supply';
import { rustBehind } from './places';
import { type NagaVerdict, runChecker } from './run-checker';

type Refusal = NonNullable<NagaVerdict['refusal']>;

/**
 * The final module has no source lines, so naga is also given the one before spirv-opt. If it
 * refuses that for the same reason, this returns the offsets in it at which naga stopped.
 */
async function offsetsInLinked(
  { reasons }: Refusal,
  { linked }: Module,
  program: string,
  context: Context,
): Promise<number[]> {
  const again = linked && (await runChecker(program, linked, context)).refusal;
  const withoutIds = (reason = ''): string => reason.replace(/\d+|'.*?'/g, '');
  const isSame = again && withoutIds(again.reasons.at(-1)) === withoutIds(reasons.at(-1));
  return isSame ? again.offsets : [];
}

/**
 * Loads `code`, which is the SPIR-V or the WGSL of `module`, and throws if naga refuses it. Returns
 * naga's translation to WGSL if `wantsWgsl` is set.
 */
export async function loadWithNaga(
  code: Buffer | string,
  module: Module,
  { program, receipt }: CachedChecker,
  plan: ShaderPlan,
  context: Context,
  options?: { wantsWgsl: boolean },
): Promise<string> {
  const { refusal, wgsl } = await runChecker(program, code, context, options);
  if (!refusal) return wgsl;
  const { linked, places } = rustBehind(module, plan, context);
  const offsets = await offsetsInLinked(refusal, module, program, context);
  const statement = offsets.flatMap((it) => (linked && statementAt(it, linked)) ?? []).at(-1);
  const title = `wgpu cannot load ${plan.shader.name}`;
  const naga = `naga ${receipt.version}`;
  const { diagnosis, message, hint } = explainNagaRefusal(
    { ...refusal, title, naga, isInBackend: false, statement },
    linked,
    places,
  );
  throw diagnosed(diagnosis, message, hint);
}

export async function checkWithWgpu(
  { modules }: Compilation,
  plan: ShaderPlan,
  context: Context,
  naga: CheckerSupply,
): Promise<void> {
  const checker = await naga.get(plan);
  for (const module of modules)
    for (const code of [module.wgsl, module.spirv])
      if (code !== null) await loadWithNaga(code, module, checker, plan, context);
}
