// Lets a workspace member skip cargo when nothing has changed since its last build. Each run of cargo
// reads the whole workspace, so running it once per member is quadratic in the number of members.
// Anything missing, unreadable or unfamiliar means that cargo runs.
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
  /** The state of each input, and the digest of each file that the backend wrote, by path. */
  states: v.record(v.string(), v.string()),
  modules: v.record(v.string(), v.string()),
  resultFile: v.string(),
  warnings: texts,
});

export interface LastBuild {
  inputs: Inputs;
  /** The path of the backend's `NAME.spv.json`. */
  resultFile: string;
  /** The compiler's warnings, line by line, which cargo would repeat for a fresh crate. */
  warnings: string[];
}

function recordPath({ targetFolder, shader }: ShaderPlan): string {
  return ownPath(targetFolder, 'lastBuilds', `${shortHash(shader.manifestPath)}.json`);
}

/**
 * Returns a digest of all that a build depends on apart from its list of inputs, or null if this
 * build may not be skipped. `workspaceState` covers every manifest, since a change to any of them
 * can make cargo rewrite the lockfile.
 */
export function buildSignature(
  plan: ShaderPlan,
  core: Core | null,
  workspaceState: string | null,
  context: Context,
): string | null {
  const { request, backend, settings, extraInputs } = plan;
  if (request.mode !== 'build' || request.display.onMessage || !core || !workspaceState)
    return null;
  const asked = [settings, request.crate.allFeatures, request.display, extraInputs, context.env];
  const tools = [backend.toolchain.sysroot, backend.entry.digest, core.folder, core.receipt];
  const places = [plan.shader.manifestPath, plan.targetFolder, spirvToolPrograms(plan, context)];
  return sha256Of(JSON.stringify([asked, tools, places, workspaceState]));
}

/** The signature has the backend's digest, so the dylib need not be read again. */
function pathsToCompare(inputs: Inputs, { backend }: ShaderPlan): string[] {
  return inputPaths(inputs).filter((path) => path !== backend.entry.path);
}

/** Returns null unless the last build had this signature, these inputs' contents and these modules. */
export function recallBuild(
  plan: ShaderPlan,
  signature: string,
  contents: FileContents,
): LastBuild | null {
  const last = readJson(recordPath(plan), lastBuildRecord);
  if (last?.signature !== signature) return null;
  const packages = Object.entries(last.packages).map(
    ([name, it]): [string, PackageInputs] => [name, { ...it, scriptInputs: [], isKnown: true }],
  );
  const inputs = { projectFiles: last.projectFiles, packages: new Map(packages), isComplete: true };
  const isUnchanged =
    pathsToCompare(inputs, plan).every((path) =>
      contents.hasState(path, 'content', last.states[path] ?? null),
    ) && Object.entries(last.modules).every(([path, digest]) => digestOfFile(path) === digest);
  return isUnchanged ? { inputs, resultFile: last.resultFile, warnings: last.warnings } : null;
}

/** `modules` are the files of cargo's folder that the outputs are made from. */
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
