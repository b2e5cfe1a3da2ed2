// Has the backend (Rust-GPU's codegen library) save each module as it is after linking and before
// spirv-opt. Such a "linked module" still has Rust's names and source lines, and it exists even if
// validation then fails. Saving it does not change the compiled shader.
//
// The backend saves them all in one folder, whichever features or flags the crate was built with.
// So after a build each is moved beside its compiled module. There it is still the right one when
// cargo later finds the crate fresh and does not run the backend.
import { readFileSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { minorOf } from '../../model/compiler';
import type { Context } from '../../support/context';
import { isInside, listFolder } from '../../support/read';
import { remove, renamePatiently } from '../../support/write';
import { LAST_CRATE_FLAGS_KEEP_SYMBOLS, isWithin } from '../../toolchain/features';
import { linkedPathOf, listedModules } from '../output/modules';
import type { ShaderPlan } from '../plan/plan';
import { ownPath } from '../target-folder';
import { allRustflags } from './flags';

const ARGUMENT = '--dump-post-link';

/**
 * Returns the flags that make the shader crate's rustc save the linked modules in cargo's target
 * folder `folder`. There are none where that cannot be asked for.
 */
export function flagsToSaveLinked(plan: ShaderPlan, folder: string, context: Context): string[] {
  const { backend, settings, project, shader } = plan;
  const minor = minorOf(backend.toolchain.compiler);
  // The backend refuses an argument that is given twice, so the user's own comes first.
  const isTaken = allRustflags(minor, settings, context.env).some((it) => it.includes(ARGUMENT));
  if (isTaken || !isWithin(minor, LAST_CRATE_FLAGS_KEEP_SYMBOLS)) return [];
  // rustc splits `-Cllvm-args` at spaces. A relative path may avoid those, and it starts at the
  // workspace's root, where cargo runs rustc for the members below it.
  const absolute = ownPath(folder, 'linkedModules');
  const isBelowRoot = [absolute, shader.dir].every((it) => isInside(it, project.workspaceRoot));
  const spellings = [absolute, ...(isBelowRoot ? [relative(project.workspaceRoot, absolute)] : [])];
  const path = spellings.find((it) => !/\s/.test(it));
  return path === undefined ? [] : [`-Cllvm-args=${ARGUMENT}=${path}`];
}

/** Must precede each run of cargo, so that whatever is saved afterwards comes from that run. */
export function discardLinked(folder: string): Promise<void> {
  return remove(ownPath(folder, 'linkedModules'));
}

/** Returns the linked modules that a failed run of cargo saved. */
export function readLinked(folder: string): Buffer[] {
  const saved = ownPath(folder, 'linkedModules');
  return listFolder(saved).map((name) => readFileSync(join(saved, name)));
}

/**
 * Moves the linked modules beside the compiled ones, which the backend lists in `resultFile`. If
 * the backend was not asked to save any, those of earlier builds are removed.
 */
export async function keepLinked(
  folder: string,
  resultFile: string,
  wasAsked: boolean,
): Promise<void> {
  const saved = ownPath(folder, 'linkedModules');
  const modules = listedModules(resultFile);
  if (!wasAsked) for (const path of modules) await remove(linkedPathOf(path));
  const [module] = modules;
  if (module === undefined) return;
  for (const name of listFolder(saved)) {
    // With a module for each entry point, the backend puts `CRATE-HASH.` before each file's name.
    const own = name === basename(module) ? name : name.slice(name.indexOf('.') + 1);
    await renamePatiently(join(saved, name), linkedPathOf(join(dirname(module), own)));
  }
}
