// Gives a compiled crate's entry points the Rust names of their parameters, structs and fields.
//
// The names come from the crate's object file, which is its SPIR-V before linking. The linker
// merges structs that have the same offsets and keeps the names of only one, so in the linked
// module a struct of two `u32` may be called `Range<u32>`. The linked module is used only for the
// entry points that the object file lacks, which are those that a dependency declares.
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { latestObject } from '../../diagnose/duplicate-entry-points';
import { withNames, withSpirvFacts } from '../../spirv/complete';
import type { EntryInterface } from '../../spirv/interface';
import { reflectSpirv } from '../../spirv/reflect';
import { withWgslLayouts } from '../../spirv/wgsl-layout';
import type { Compilation, Module } from './modules';

/** Returns the folder in which rustc left the crate's object file, or null if that is not known. */
export function objectFolder({ isMultimodule, files: [module] }: Compilation): string | null {
  if (module === undefined) return null;
  // With --multimodule, the modules are in a folder `CRATE.spvs` among rustc's other files.
  return isMultimodule ? dirname(dirname(module)) : dirname(module);
}

function completed(module: Module, inObject: EntryInterface[]): Module {
  let inLinked: EntryInterface[] | undefined;
  const entryPoints = module.entryPoints.map((entry) => {
    const isSame = (it: EntryInterface): boolean =>
      it.name === entry.name && it.stage === entry.stage;
    // A linked module can be large, so it is read only when it is needed.
    const linked = (): EntryInterface | undefined =>
      (inLinked ??= (module.linked && reflectSpirv(module.linked)) ?? []).find(isSame);
    const named = inObject.find(isSame) ?? linked();
    if (!named) return entry;
    const whole = module.spirv ? entry : withSpirvFacts(entry, linked() ?? named);
    const result = withNames(whole, named);
    return module.wgsl === null ? result : withWgslLayouts(result, module.wgsl);
  });
  return { ...module, entryPoints };
}

export function withRustNames(compilation: Compilation): Compilation {
  const { stem, modules, files } = compilation;
  const folder = objectFolder(compilation);
  const object = folder === null ? undefined : latestObject([folder], stem);
  const inObject = object === undefined ? [] : (reflectSpirv(readFileSync(object)) ?? []);
  return {
    ...compilation,
    modules: modules.map((module) => completed(module, inObject)),
    files: object === undefined ? files : [...files, object],
  };
}
