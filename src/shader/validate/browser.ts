// The check `--validate browser`, which has Dawn, Chrome's WebGPU, compile each module.
import { explainDawnRefusal } from '../../diagnose/refusals/dawn';
import type { Context } from '../../support/context';
import { diagnosed } from '../../support/errors';
import type { Compilation, Module } from '../output/modules';
import type { ShaderPlan } from '../plan/plan';
import type { CheckerSupply } from './checker-supply';
import { askDawn, findDawn } from './dawn';
import { rustBehind } from './places';
import { loadWithNaga } from './wgpu';

export async function checkWithBrowser(
  { modules }: Compilation,
  plan: ShaderPlan,
  context: Context,
  naga: CheckerSupply,
): Promise<void> {
  const dawn = await findDawn(plan.destination.crateDir, context);
  // A browser takes only WGSL. wgpu translates SPIR-V for it with naga, and so do we.
  const translated = async (module: Module, spirv: Buffer): Promise<string> =>
    loadWithNaga(spirv, module, await naga.get(plan), plan, context, { wantsWgsl: true });
  const sources: string[] = [];
  for (const module of modules)
    sources.push(module.wgsl ?? (module.spirv ? await translated(module, module.spirv) : ''));

  const errors = await askDawn(dawn, sources, context);
  for (const [index, module] of modules.entries()) {
    const error = errors[index];
    if (!error) continue;
    const { linked, places } = rustBehind(module, plan, context);
    const refusal = { ...error, wgsl: sources[index] ?? '' };
    const { diagnosis, message, hint } = explainDawnRefusal(refusal, linked, places);
    throw diagnosed(diagnosis, message, hint);
  }
}
