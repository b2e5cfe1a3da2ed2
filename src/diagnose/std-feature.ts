// Diagnoses a dependency that uses `std`, which SPIR-V lacks. It finds the crate that turns on the
// responsible feature, and the manifest change that turns it off.
import { dirname, join } from 'node:path';
import { isProcMacro } from '../project/manifests';
import { type WrittenEntry, entryOf } from '../project/edit/manifest-edit';
import { SPIRV_STD } from '../project/graph';
import { type Table, readToml, tableAt, textsOf } from '../project/toml';
import { isFolder, listFolder, readText } from '../support/read';
import type { CompilerMessage } from '../toolchain/cargo-output';
import { cargoHome } from '../toolchain/locate';
import { BUILD_SETTINGS, changeDependency, inTurn, setThis, shown } from './advice';
import { libraryOf } from './manifests';
import {
  type ShaderUnderCheck,
  type Problem,
  type Use,
  isSurelyCompiled,
  mayBeCompiled,
} from './shader-under-check';

const STD_FEATURE = /(^|\/)(use[-_])?(std|alloc)$/;
const USES_STD_BY_FEATURE =
  /^#!\[cfg_attr\(not\(feature = "std"\), no_std\)\]|^#\[cfg\(feature = "std"\)\]\s*extern crate std;/m;
const HOST_ONLY = `target.'cfg(not(target_arch = "spirv"))'.dependencies`;

/**
 * Returns the folder of a dependency's source, or null if it is from git or not yet downloaded.
 * `near` lists further folders of unpacked crates, which are searched before cargo's own.
 */
function folderOf(use: Use, checked: ShaderUnderCheck, near: string[] = []): string | null {
  const { origin } = use.dependency;
  if (origin.kind === 'path') return origin.dir;
  const locked = checked.lockedFor(use);
  if (!locked?.source || locked.source.startsWith('git+')) return null;
  const registries = join(cargoHome(checked.context), 'registry', 'src');
  const places = [...near, ...listFolder(registries).map((it) => join(registries, it))];
  return places.map((it) => join(it, `${locked.name}-${locked.version}`)).find(isFolder) ?? null;
}

function manifestIn(folder: string | null): Table {
  return (folder !== null && readToml(join(folder, 'Cargo.toml'), 'manifest-invalid')) || {};
}

/** Returns the features that a dependency entry requests, including `default`. */
function requestedFeatures({ dependency }: Use): string[] {
  return [...(dependency.defaultFeatures ? ['default'] : []), ...dependency.features];
}

/** Returns `names` and every feature that they turn on, according to a `[features]` table. */
function closureOf(names: string[], features: Table): string[] {
  const found = new Set(names);
  for (const name of found) for (const next of textsOf(features[name])) found.add(next);
  return [...found];
}

/** Returns the workspace's dependency entries that this shader does not compile. They may need `std`. */
function hostEntries(checked: ShaderUnderCheck): WrittenEntry[] {
  const compiled = checked.localCrates();
  return [...checked.workspace.members()].flatMap((member) =>
    member.dependencies
      .filter((it) => !compiled.includes(member) || !mayBeCompiled(it))
      .map((it) => entryOf(member, it)),
  );
}

/**
 * Words the edit that keeps only those features of a dependency that lead neither to `std` nor to
 * one of `culprits`. It adds the feature `libm` if there is one, to replace `std`'s float maths.
 */
function withoutStd(
  use: Use,
  features: Table,
  culprits: string[],
  checked: ShaderUnderCheck,
): string {
  const isHarmless = (name: string): boolean =>
    !closureOf([name], features).some((it) => STD_FEATURE.test(it) || culprits.includes(it));
  const kept = requestedFeatures(use)
    .flatMap((name) => (name === 'default' ? textsOf(features.default) : name))
    .filter((name) => !/[/:]/.test(name) && isHarmless(name));
  const maths = 'libm' in features ? ['libm'] : [];
  const change = { defaultFeatures: false, features: [...kept, ...maths] };
  return changeDependency(use, change, checked, hostEntries(checked));
}

function needsStd(crate: string, why: string, hint: string): Problem {
  const message = `${crate} uses \`std\`, which does not exist for SPIR-V\n  ${why}`;
  return { diagnosis: 'dependency-needs-std', message, hint, failure: 'certain' };
}

function turnsOn(who: string, name: string, feature: string): string {
  const what = feature === 'default' ? 'default features' : `feature \`${feature}\``;
  return `${who} turns on ${name}'s ${what}`;
}

/**
 * Finds the simplest case before compiling: a direct dependency is `no_std` only without its `std`
 * feature, and that feature is on. A dependency that cargo has not downloaded yet is skipped.
 */
export function stdByFeature(checked: ShaderUnderCheck): Problem[] {
  return checked.uses(isSurelyCompiled).flatMap((use) => {
    // This check runs before every build, so it avoids reading manifests that cannot matter.
    if (use.dependency.name === SPIRV_STD || requestedFeatures(use).length === 0) return [];
    const dir = folderOf(use, checked);
    const toml = manifestIn(dir);
    const features = tableAt(toml, 'features');
    const culprit = requestedFeatures(use).find((it) => closureOf([it], features).includes('std'));
    if (dir === null || culprit === undefined || isProcMacro(toml)) return [];
    const code = readText(libraryOf({ dir, toml }) ?? '') ?? '';
    if (!USES_STD_BY_FEATURE.test(code) || /target_arch.*no_std/.test(code)) return [];
    const { name } = use.dependency;
    return needsStd(
      `${name} ${checked.lockedFor(use)?.version ?? ''}`.trim(),
      turnsOn(use.user.name, name, culprit),
      withoutStd(use, features, [], checked),
    );
  });
}

/** A node in the output of `cargo tree`: a package, or one feature of a package. */
interface TreeNode {
  name: string;
  feature: string | null;
  /** The nodes that depend on this package, or that turn on this feature. */
  dependents: Set<TreeNode>;
}

/** Parses the output of `cargo tree --invert --prefix depth`. The first node is the root. */
function parseTree(text: string): TreeNode[] {
  const nodes = new Map<string, TreeNode>();
  const path: TreeNode[] = [];
  for (const [, depth, name = '', feature = null] of text.matchAll(
    /^(\d+)(\S+) (?:feature "(.+?)"|v\d)/gm,
  )) {
    const key = `${name} ${feature}`;
    const node = nodes.get(key) ?? { name, feature, dependents: new Set() };
    nodes.set(key, node);
    path[Number(depth) - 1]?.dependents.add(node);
    path[Number(depth)] = node;
  }
  return [...nodes.values()];
}

/**
 * Returns `start` and its transitive dependents, following only the nodes that `passes` accepts.
 */
function withDependents(start: TreeNode[], passes: (node: TreeNode) => boolean): TreeNode[] {
  const found = new Set(start);
  for (const { dependents } of found) for (const it of dependents) if (passes(it)) found.add(it);
  return [...found];
}

/**
 * Explains why `crate` failed to find `std`, and how to fix that. `tree` is the output of `cargo
 * tree --invert` for that crate, with feature edges.
 */
export function explainStd(
  crate: CompilerMessage['crate'],
  tree: string,
  checked: ShaderUnderCheck,
): Problem {
  const { own, subject, context } = checked;
  const label = `${crate.name} ${crate.version}`;
  const nodes = parseTree(tree);
  const stdFeatures = withDependents(
    nodes.filter((it) => it.name === crate.name && STD_FEATURE.test(it.feature ?? '')),
    (it) => it.feature !== null,
  );
  const uses = checked.uses();
  const usesOf = (node: TreeNode): Use[] =>
    uses.filter(
      ({ user, dependency }) =>
        dependency.name === node.name &&
        [...node.dependents].some((it) => it.feature === null && it.name === user.name),
    );
  const isLocal = (node: TreeNode): boolean => uses.some(({ user }) => user.name === node.name);
  const thirdParty = stdFeatures
    .flatMap(({ dependents }) => [...dependents])
    .find((it) => it.feature === null && !isLocal(it));

  // If no feature controls `std`, or a third-party crate turns it on, the user cannot turn it off.
  if (stdFeatures.length === 0 || thirdParty) {
    const start = thirdParty ? [thirdParty] : nodes.slice(0, 1);
    const direct = new Set(withDependents(start, (it) => !isLocal(it)).flatMap(usesOf));
    const moves = [...direct].map(
      ({ user, dependency }) =>
        `move \`${dependency.key}\` in ${shown(user.path, context)} to this table:\n  [${HOST_ONLY}]`,
    );
    const why = thirdParty
      ? `${thirdParty.name} always turns that on`
      : 'no feature turns that off';
    const move = inTurn(moves) || `move it to [${HOST_ONLY}]`;
    return needsStd(label, why, `shader code cannot use it; if the host does, ${move}`);
  }

  const reasons = new Map<Use, string>();
  for (const node of stdFeatures)
    for (const use of usesOf(node).filter((it) =>
      requestedFeatures(it).includes(node.feature ?? ''),
    ))
      reasons.set(use, turnsOn(use.user.name, node.name, node.feature ?? ''));
  const featuresOf = (name: string): string[] =>
    stdFeatures.flatMap((it) => (it.name === name ? (it.feature ?? []) : []));
  const steps = [...reasons.keys()].map((use) => {
    const { name } = use.dependency;
    const folder =
      name === crate.name ? crate.folder : folderOf(use, checked, [dirname(crate.folder)]);
    return withoutStd(use, tableAt(manifestIn(folder), 'features'), featuresOf(name), checked);
  });
  const why = [...reasons.values()];

  const culprits = featuresOf(own.name);
  if (culprits.length > 0) {
    const { features, defaultFeatures } = subject.settings;
    const asked = features.flatMap((list) => list.split(/[\s,]+/));
    const defaults = defaultFeatures ? textsOf(tableAt(own.toml, 'features').default) : [];
    const kept = [...asked, ...defaults].filter(
      (it) => !culprits.includes(it) && !STD_FEATURE.test(it),
    );
    const values = { 'default-features': false, features: kept };
    why.push(`${own.name} turns that on with its feature \`${culprits[0]}\``);
    if (subject.request.settings?.features) steps.push('leave out --features');
    steps.push(setThis(own.path, BUILD_SETTINGS, values, context));
  }
  return needsStd(label, why.join('\n  '), inTurn(steps) || `turn off ${crate.name}'s \`std\``);
}
