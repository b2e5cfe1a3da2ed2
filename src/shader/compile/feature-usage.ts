// Finds out whether rustc's flags for SPIR-V capabilities, extensions and linking can be given to
// the shader crate alone, so that its compiled dependencies can be shared between builds. They
// cannot if a dependency tests a capability or extension (a "feature" below) with
// `cfg(target_feature)`, or is a dylib and so is linked too. This file looks for both cases among
// the crates that cargo would compile.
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

/**
 * Matches a `#[path]` or `include!` whose path starts with `..`. Such a crate may have code outside
 * the folder that we search, so it is assumed to test a feature.
 */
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

/**
 * What was learnt from cargo's `--unit-graph`. It is saved in a file, and reused until a
 * Cargo.toml, a cargo config file or the lockfile changes.
 */
const featureUsageScan = v.object({
  format: v.literal(1),
  signature: v.string(),
  /**
   * The source folders of workspace members and path dependencies, which are searched anew at each
   * build.
   */
  local: v.array(v.string()),
  /** Whether a dylib or a downloaded package needs the flags. */
  isNeededAnyway: v.boolean(),
});

type FeatureUsageScan = v.InferOutput<typeof featureUsageScan>;

/**
 * Guesses whether the Rust files in `folder` test one of `features`. A registry or git crate is
 * taken to do so if it mentions `target_feature` and also has the feature's name in quotes.
 */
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
  // In the user's own crates the quoted name alone is enough, since a macro or build script may do
  // the testing.
  if (isLocal)
    return (
      has('CARGO_CFG_TARGET_FEATURE') || sources.some((it) => REACHES_OUT.test(it)) || namesOne()
    );
  return (has('target_feature') || has('TARGET_FEATURE')) && namesOne();
}

function signatureOf({ project, shader }: ShaderPlan, local: string[], context: Context): string {
  const folders = [shader.dir, ...local].flatMap(ancestorsOf);
  const manifests = folders.map((it) => join(it, 'Cargo.toml'));
  // cargo runs a new build.rs although no manifest has changed. A script with another name is
  // declared in the manifest, with `package.build`.
  const scripts = folders.map((it) => join(it, 'build.rs')).filter(isFile);
  const configs = cargoConfigsAt(shader.dir, context).map(({ path }) => path);
  const files = new Set([
    project.lockfile.path,
    shader.workspaceManifestPath,
    ...manifests,
    ...configs,
  ]);
  return sha256Of(...scripts, ...[...files].flatMap((path) => [path, digestOfFile(path)]));
}

function scan(
  { units, roots }: v.InferOutput<typeof unitGraph>,
  features: string[],
  plan: ShaderPlan,
  context: Context,
): FeatureUsageScan {
  // The roots are the shader crate itself, which a build leaves out of the search. `cargo check`
  // and `cargo clippy` cannot give flags to that crate alone, so for them it is searched too.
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

/**
 * Whether the flags must be given to every crate, and not to the shader crate alone. In doubt, the
 * answer is true. `askCargo` returns the output of `cargo build --unit-graph` for the cargo
 * arguments in `selection`.
 */
export async function flagsConcernDependencies(
  features: string[],
  plan: ShaderPlan,
  selection: string[],
  askCargo: () => Promise<string>,
  context: Context,
): Promise<boolean> {
  const name = shortHash(plan.request.mode, ...features, ...selection);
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
