// Capabilities, extensions and arguments for linking need to reach only the shader crate, unless
// other code asks for them with `cfg(target_feature)`, or is a dylib and so is linked too. This looks
// for those among the crates that cargo would compile.
import { dirname, join } from 'node:path';
import { ancestorsOf } from '../../project/manifests';
import { hasCode } from '../../support/errors';
import { shortHash } from '../../support/hash';
import {
  contentSignature,
  filesUnder,
  isFile,
  parseRecord,
  readRecord,
  readText,
} from '../../support/read';
import { writeAtomically } from '../../support/write';
import type { ShaderPlan } from '../plan/plan';

const REACHES_OUT = /(#\[path\s*=|include!\s*\()\s*"\.\./;

interface UnitGraph {
  units: { pkg_id: string; target: { src_path: string; crate_types: string[] } }[];
  roots: number[];
}

/** What is worth keeping of cargo's answer, for as long as the manifests and the lockfile last. */
interface FeatureUsageScan {
  format: 1;
  signature: string;
  /** The folders of the user's own sources, which are read anew each time. */
  local: string[];
  /** Whether a dylib or a downloaded package needs the flags. */
  isNeededAnyway: boolean;
}

/** A dependency tests a feature if it has both the word and the feature's name as a string. */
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
  // The user's own code gets the benefit of more doubt: a macro or a build script may do the asking.
  if (isLocal)
    return (
      has('CARGO_CFG_TARGET_FEATURE') || sources.some((it) => REACHES_OUT.test(it)) || namesOne()
    );
  return (has('target_feature') || has('TARGET_FEATURE')) && namesOne();
}

function signatureOf({ project, shader }: ShaderPlan, local: string[]): string {
  const manifests = local.flatMap(
    (folder) =>
      ancestorsOf(folder)
        .map((it) => join(it, 'Cargo.toml'))
        .find(isFile) ?? [],
  );
  return contentSignature([
    project.lockfile.path,
    shader.workspaceManifestPath,
    shader.manifestPath,
    ...manifests,
  ]);
}

function surveyOf(
  { units, roots }: UnitGraph,
  features: string[],
  plan: ShaderPlan,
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
  return { format: 1, signature: signatureOf(plan, local), local, isNeededAnyway };
}

/** `selection` is cargo's arguments, and `askCargo` gives its unit graph for them. In doubt, true. */
export async function flagsConcernDependencies(
  features: string[],
  plan: ShaderPlan,
  selection: string[],
  askCargo: () => Promise<string>,
): Promise<boolean> {
  const hasBuildScript = isFile(join(plan.shader.dir, 'build.rs'));
  const name = shortHash(plan.request.mode, String(hasBuildScript), ...features, ...selection);
  const path = join(plan.targetFolder, 'surveys', `${name}.json`);
  let survey = readRecord(path) as FeatureUsageScan | null;
  if (survey?.format !== 1 || survey.signature !== signatureOf(plan, survey.local)) {
    const graph = parseRecord(await askCargo()) as UnitGraph | null;
    if (!Array.isArray(graph?.units)) return true;
    survey = surveyOf(graph, features, plan);
    await writeAtomically(path, JSON.stringify(survey));
  }
  return survey.isNeededAnyway || survey.local.some((it) => testsFeatures(it, features, true));
}
