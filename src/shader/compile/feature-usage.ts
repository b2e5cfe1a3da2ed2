// Finds out whether the flags for capabilities, extensions and linking can go to the shader crate
// alone. They cannot if a dependency tests them with `cfg(target_feature)`, or is a dylib and so is
// linked too. This file looks for both among the crates that cargo would compile.
import { dirname, join } from 'node:path';
import * as v from 'valibot';
import { cargoConfigsAt } from '../../project/cargo-config';
import { ancestorsOf } from '../../project/manifests';
import type { Context } from '../../support/context';
import { hasCode } from '../../support/errors';
import { digestOfFile, sha256Of } from '../../support/file-contents';
import { shortHash } from '../../support/hash';
import { filesUnder, isFile, parseJson, readJson, readText } from '../../support/read';
import { writeAtomically } from '../../support/write';
import type { ShaderPlan } from '../plan/plan';
import { ownPath } from '../target-folder';

/** A crate that takes code from outside its folder may test a feature where we do not look. */
const REACHES_OUT = /(#\[path\s*=|include!\s*\()\s*"\.\./;

const unitGraph = v.object({
  units: v.array(
    v.object({
      pkg_id: v.string(),
      target: v.object({ src_path: v.string(), crate_types: v.array(v.string()) }),
    }),
  ),
  roots: v.array(v.number()),
});

/** The part of cargo's unit graph that is kept until a manifest, config file or the lockfile changes. */
const featureUsageScan = v.object({
  format: v.literal(1),
  signature: v.string(),
  /** The folders of the user's own sources, which are read anew at each build. */
  local: v.array(v.string()),
  /** Whether a dylib or a downloaded package needs the flags. */
  isNeededAnyway: v.boolean(),
});

type FeatureUsageScan = v.InferOutput<typeof featureUsageScan>;

/** A downloaded crate is taken to test a feature if it has `target_feature` and that name as a string. */
function testsFeatures(folder: string, features: string[], isLocal: boolean): boolean {
  if (features.length === 0) return false;
  let sources: string[];
  try {
    sources = filesUnder(folder).flatMap((file) => (file.endsWith('.rs') && readText(file)) || []);
  } catch (error) {
    if (hasCode(error, 'too-large')) return true;
    throw error;
  }
  const has = (text: string): boolean => sources.some((it) => it.includes(text));
  const namesOne = (): boolean => features.some((name) => has(`"${name}"`));
  // In the user's own code the name alone is enough, since a macro or build script may do the testing.
  if (isLocal)
    return (
      has('CARGO_CFG_TARGET_FEATURE') || sources.some((it) => REACHES_OUT.test(it)) || namesOne()
    );
  return (has('target_feature') || has('TARGET_FEATURE')) && namesOne();
}

function signatureOf({ project, shader }: ShaderPlan, local: string[], context: Context): string {
  const manifests = [shader.dir, ...local].flatMap(ancestorsOf).map((it) => join(it, 'Cargo.toml'));
  const configs = cargoConfigsAt(shader.dir, context).map(({ path }) => path);
  const files = new Set([
    project.lockfile.path,
    shader.workspaceManifestPath,
    ...manifests,
    ...configs,
  ]);
  return sha256Of(...[...files].flatMap((path) => [path, digestOfFile(path)]));
}

function scan(
  { units, roots }: v.InferOutput<typeof unitGraph>,
  features: string[],
  plan: ShaderPlan,
  context: Context,
): FeatureUsageScan {
  // `check` and `clippy` cannot give flags to the shader crate alone.
  const others = units.filter(
    (_, index) => plan.request.mode !== 'build' || !roots.includes(index),
  );
  const foldersOf = (isLocal: boolean): string[] => [
    ...new Set(
      others
        .filter((it) => it.pkg_id.includes('path+file:') === isLocal)
        .map((it) => dirname(it.target.src_path)),
    ),
  ];
  const local = foldersOf(true);
  const isNeededAnyway =
    others.some(({ target }) => target.crate_types.includes('dylib')) ||
    foldersOf(false).some((it) => testsFeatures(it, features, false));
  return { format: 1, signature: signatureOf(plan, local, context), local, isNeededAnyway };
}

/** `askCargo` returns cargo's unit graph for the arguments `selection`. In doubt, the answer is true. */
export async function flagsConcernDependencies(
  features: string[],
  plan: ShaderPlan,
  selection: string[],
  askCargo: () => Promise<string>,
  context: Context,
): Promise<boolean> {
  const hasBuildScript = isFile(join(plan.shader.dir, 'build.rs'));
  const name = shortHash(plan.request.mode, String(hasBuildScript), ...features, ...selection);
  const path = ownPath(plan.targetFolder, 'featureUsage', `${name}.json`);
  let usage = readJson(path, featureUsageScan);
  if (!usage || usage.signature !== signatureOf(plan, usage.local, context)) {
    const graph = parseJson(await askCargo(), unitGraph);
    if (!graph) return true;
    usage = scan(graph, features, plan, context);
    await writeAtomically(path, JSON.stringify(usage));
  }
  return usage.isNeededAnyway || usage.local.some((it) => testsFeatures(it, features, true));
}
