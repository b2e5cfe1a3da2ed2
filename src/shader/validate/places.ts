// Prepares what is needed to point an error of `--validate` at the user's Rust.
import { basename } from 'node:path';
import { RustPlaces } from '../../diagnose/refusals/rust-places';
import { ShaderUnderCheck } from '../../diagnose/shader-under-check';
import { ancestorsOf } from '../../project/manifests';
import { type ModuleCode, readCode } from '../../spirv/code';
import { unlessMalformed } from '../../spirv/instructions';
import type { Context } from '../../support/context';
import type { Module } from '../output/modules';
import type { ShaderPlan } from '../plan/plan';

/** `linked` is the module before spirv-opt, if the backend saved it. */
export function rustBehind(
  module: Module,
  plan: ShaderPlan,
  context: Context,
): { linked: ModuleCode | null; places: RustPlaces } {
  const checked = new ShaderUnderCheck({ ...plan, source: plan.backend.source }, context);
  const folders = ancestorsOf(module.files[0] ?? plan.targetFolder);
  const folder = folders.find((it) => basename(it) === plan.settings.target) ?? plan.targetFolder;
  const { linked } = module;
  return {
    linked: linked && unlessMalformed(() => readCode(linked)),
    places: new RustPlaces(checked, folder),
  };
}
