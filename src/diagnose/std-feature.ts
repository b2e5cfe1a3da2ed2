// A dependency wants `std`: which one, who turns that on, and the line that turns it off.
import { dirname, join } from 'node:path';
import { SPIRV_STD } from '../project/graph';
import { type Table, readToml, tableAt, textsOf } from '../project/toml';
import { isFolder, listFolder, readText } from '../support/read';
import type { CompilerMessage } from '../toolchain/cargo-output';
import { cargoHome } from '../toolchain/locate';
import {
  BUILD_SETTINGS,
  changeDependency,
  dependencyTable,
  inTurn,
  setThis,
  shown,
} from './advice';
import { libraryOf } from './manifests';
import {
  type ShaderUnderCheck,
  type Problem,
  type Use,
  isProcMacro,
  isSurelyCompiled,
} from './shader-under-check';

const STD_FEATURE = /(^|\/)(use[-_])?(std|alloc)$/;
const USES_STD_BY_FEATURE =
  /^#!\[cfg_attr\(not\(feature = "std"\), no_std\)\]|^#\[cfg\(feature = "std"\)\]\s*extern crate std;/m;
const HOST_ONLY = dependencyTable('cfg(not(target_arch = "spirv"))');

/** Where cargo has unpacked a dependency, if it has. */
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

function askedOf({ dependency }: Use): string[] {
  return [...(dependency.defaultFeatures ? ['default'] : []), ...dependency.features];
}

/** Those features, with all that they turn on. */
function closureOf(names: string[], features: Table): string[] {
  const found = new Set(names);
  for (const name of found) for (const next of textsOf(features[name])) found.add(next);
  return [...found];
}

/** Keeps every feature that does not lead to `std`, and takes libm's maths in its place. */
function withoutStd(
  use: Use,
  features: Table,
  culprits: string[],
  checked: ShaderUnderCheck,
): string {
  const isHarmless = (name: string): boolean =>
    !closureOf([name], features).some((it) => STD_FEATURE.test(it) || culprits.includes(it));
  const kept = askedOf(use)
    .flatMap((name) => (name === 'default' ? textsOf(features.default) : name))
    .filter((name) => !/[/:]/.test(name) && isHarmless(name));
  const maths = 'libm' in features ? ['libm'] : [];
  return changeDependency(use, { defaultFeatures: false, features: [...kept, ...maths] }, checked);
}

function needsStd(crate: string, why: string, hint: string): Problem {
  const message = `${crate} uses \`std\`, which does not exist for SPIR-V\n  ${why}`;
  return { diagnosis: 'dependency-needs-std', message, hint, failure: 'certain' };
}

function turnsOn(who: string, name: string, feature: string): string {
  const what = feature === 'default' ? 'default features' : `feature \`${feature}\``;
  return `${who} turns on ${name}'s ${what}`;
}

/** The plainest case, which a direct dependency's own files show once cargo has them. */
export function stdByFeature(checked: ShaderUnderCheck): Problem[] {
  return checked.uses(isSurelyCompiled).flatMap((use) => {
    // This runs before every build, so it reads no manifest that cannot matter.
    if (use.dependency.name === SPIRV_STD || askedOf(use).length === 0) return [];
    const dir = folderOf(use, checked);
    const toml = manifestIn(dir);
    const features = tableAt(toml, 'features');
    const culprit = askedOf(use).find((it) => closureOf([it], features).includes('std'));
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

/** A line of `cargo tree`: a package, or one of its features. */
interface TreeNode {
  name: string;
  feature: string | null;
  /** What depends on the package, or turns on the feature. */
  askers: Set<TreeNode>;
}

/** Reads an inverted tree with `--prefix depth`. The first node is its root. */
function parseTree(text: string): TreeNode[] {
  const nodes = new Map<string, TreeNode>();
  const path: TreeNode[] = [];
  for (const [, depth, name = '', feature = null] of text.matchAll(
    /^(\d+)(\S+) (?:feature "(.+?)"|v\d)/gm,
  )) {
    const key = `${name} ${feature}`;
    const node = nodes.get(key) ?? { name, feature, askers: new Set() };
    nodes.set(key, node);
    path[Number(depth) - 1]?.askers.add(node);
    path[Number(depth)] = node;
  }
  return [...nodes.values()];
}

/** `start`, and all that leads to it by way of the nodes that pass. */
function reach(start: TreeNode[], passes: (node: TreeNode) => boolean): TreeNode[] {
  const found = new Set(start);
  for (const { askers } of found) for (const it of askers) if (passes(it)) found.add(it);
  return [...found];
}

/** `tree` is cargo's inverted tree of features for the crate that did not find `std`. */
export function explainStd(
  crate: CompilerMessage['crate'],
  tree: string,
  checked: ShaderUnderCheck,
): Problem {
  const { own, subject, context } = checked;
  const label = `${crate.name} ${crate.version}`;
  const nodes = parseTree(tree);
  const switches = reach(
    nodes.filter((it) => it.name === crate.name && STD_FEATURE.test(it.feature ?? '')),
    (it) => it.feature !== null,
  );
  const uses = checked.uses();
  const usesOf = (node: TreeNode): Use[] =>
    uses.filter(
      ({ user, dependency }) =>
        dependency.name === node.name &&
        [...node.askers].some((it) => it.feature === null && it.name === user.name),
    );
  const isLocal = (node: TreeNode): boolean => uses.some(({ user }) => user.name === node.name);
  const stranger = switches
    .flatMap(({ askers }) => [...askers])
    .find((it) => it.feature === null && !isLocal(it));

  if (switches.length === 0 || stranger) {
    const start = stranger ? [stranger] : nodes.slice(0, 1);
    const direct = new Set(reach(start, (it) => !isLocal(it)).flatMap(usesOf));
    const moves = [...direct].map(
      ({ user, dependency }) =>
        `move \`${dependency.key}\` in ${shown(user.path, context)} to this table:\n  [${HOST_ONLY}]`,
    );
    const why = stranger ? `${stranger.name} always turns that on` : 'no feature turns that off';
    const move = inTurn(moves) || `move it to [${HOST_ONLY}]`;
    return needsStd(label, why, `shader code cannot use it; if the host does, ${move}`);
  }

  const reasons = new Map<Use, string>();
  for (const node of switches)
    for (const use of usesOf(node).filter((it) => askedOf(it).includes(node.feature ?? '')))
      reasons.set(use, turnsOn(use.user.name, node.name, node.feature ?? ''));
  const featuresOf = (name: string): string[] =>
    switches.flatMap((it) => (it.name === name ? (it.feature ?? []) : []));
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
