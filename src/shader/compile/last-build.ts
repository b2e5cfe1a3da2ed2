// Lets a workspace member skip cargo when nothing has changed since its last build. Each run of
// cargo reads the whole workspace, so running it once per member is quadratic in the number of
// members. After a build, a JSON record stores digests of its inputs (the files that it depends on)
// and of the files that the backend (Rust-GPU's codegen library) wrote. If the record is missing,
// unreadable or in another format, cargo runs.
import * as v from 'valibot';
import type { Core } from '../../cache/core';
import type { Context } from '../../support/context';
import { type FileContents, digestOfFile, sha256Of } from '../../support/file-contents';
import { shortHash } from '../../support/hash';
import { readJson } from '../../support/read';
import { remove, writeAtomically } from '../../support/write';
import { type Inputs, type PackageInputs, inputPaths, spirvToolPrograms } from '../inputs';
import type { ShaderPlan } from '../plan/plan';
import { ownPath } from '../target-folder';

const FORMAT = 2;

const texts = v.array(v.string());

const lastBuildRecord = v.object({
  format: v.literal(FORMAT),
  signature: v.string(),
  projectFiles: texts,
  packages: v.record(v.string(), v.object({ sources: texts, variables: texts })),
  /**
   * `states` has a digest of each input, and `modules` of each file that the backend wrote, by
   * path.
   */
  states: v.record(v.string(), v.string()),
  modules: v.record(v.string(), v.string()),
  resultFile: v.string(),
  warnings: texts,
});

export interface LastBuild {
  inputs: Inputs;
  /** The path of `NAME.spv.json`, in which the backend lists the compiled shader modules. */
  resultFile: string;
  /** The compiler's warnings, line by line. cargo would repeat them for an up-to-date crate. */
  warnings: string[];
}

function recordPath({ targetFolder, shader, settings }: ShaderPlan): string {
  const name = `${shortHash(shader.manifestPath, settings.target)}.json`;
  return ownPath(targetFolder, 'lastBuilds', name);
}

/**
 * Returns the build's signature: a digest of all that it depends on apart from its input files. It
 * returns null if this build may not be skipped. `workspaceState` holds digests of every Cargo.toml
 * in the workspace, since a change to any of them can make cargo rewrite the lockfile.
 */
export function buildSignature(
  plan: ShaderPlan,
  core: Core | null,
  workspaceState: string | null,
  context: Context,
): string | null {
  const { request, backend, settings, extraInputs } = plan;
  const needsCargo = request.mode !== 'build' || request.display.onMessage || request.timings;
  if (needsCargo || !core || !workspaceState) return null;
  const asked = [settings, request.crate.allFeatures, request.display, extraInputs, context.env];
  const tools = [backend.toolchain.sysroot, backend.entry.digest, core.folder, core.receipt];
  const places = [plan.shader.manifestPath, plan.targetFolder, spirvToolPrograms(plan, context)];
  return sha256Of(JSON.stringify([asked, tools, places, workspaceState]));
}

/**
 * Returns the inputs to hash. The backend's large library file is left out, because
 * `buildSignature` already includes its digest.
 */
function pathsToCompare(inputs: Inputs, { backend }: ShaderPlan): string[] {
  return inputPaths(inputs).filter((path) => path !== backend.entry.path);
}

/**
 * Returns the package's last build if it had the same signature, and neither its inputs nor the
 * files that the backend wrote have changed since. Otherwise it returns null.
 */
export function recallBuild(
  plan: ShaderPlan,
  signature: string,
  contents: FileContents,
): LastBuild | null {
  const last = readJson(recordPath(plan), lastBuildRecord);
  if (last?.signature !== signature) return null;
  const packages = Object.entries(last.packages).map(([name, it]): [string, PackageInputs] => [
    name,
    { ...it, scriptInputs: [], isKnown: true },
  ]);
  const inputs = { projectFiles: last.projectFiles, packages: new Map(packages), isComplete: true };
  const isUnchanged =
    pathsToCompare(inputs, plan).every((path) =>
      contents.hasState(path, 'content', last.states[path] ?? null),
    ) && Object.entries(last.modules).every(([path, digest]) => digestOfFile(path) === digest);
  return isUnchanged ? { inputs, resultFile: last.resultFile, warnings: last.warnings } : null;
}

/**
 * Writes the record of a successful build, or deletes the old record if the next build must run
 * cargo anyway. `modules` are the paths of the files that the backend wrote into cargo's target
 * folder: the compiled shaders and `NAME.spv.json`.
 */
export async function recordBuild(
  plan: ShaderPlan,
  signature: string,
  { inputs, resultFile, warnings, modules }: LastBuild & { modules: string[] },
  contents: FileContents,
): Promise<void> {
  // Only cargo can tell when a build script must run again.
  const hasScriptInputs = [...inputs.packages.values()].some((it) => it.scriptInputs.length > 0);
  if (!inputs.isComplete || hasScriptInputs) return remove(recordPath(plan));
  const states: Record<string, string> = {};
  for (const path of pathsToCompare(inputs, plan)) {
    const state = contents.settledStateOf(path, 'content');
    if (state === null) return remove(recordPath(plan));
    states[path] = state;
  }
  const record: v.InferOutput<typeof lastBuildRecord> = {
    format: FORMAT,
    signature,
    projectFiles: inputs.projectFiles,
    packages: Object.fromEntries(inputs.packages),
    states,
    modules: Object.fromEntries(modules.map((path) => [path, digestOfFile(path)])),
    resultFile,
    warnings,
  };
  await writeAtomically(recordPath(plan), JSON.stringify(record));
}
