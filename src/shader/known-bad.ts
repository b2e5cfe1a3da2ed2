import knownBad from '../../registry/known-bad.json';
import { CRATES_IO, type Source } from '../model/source';
import { readLockfile } from '../project/lockfile';
import { type Project, lockedTree } from '../project/project';
import { matchesRequirement } from '../project/requirement';
import type { Context } from '../support/context';

export interface BadDependency {
  problem: string;
  /** The cargo arguments that mend it. */
  remedy: string[];
}

function update(name: string, from: string, to: string, isAmbiguous: boolean): string[] {
  return ['update', '-p', isAmbiguous ? `${name}@${from}` : name, '--precise', to];
}

/** Years of commits call themselves 0.9.0, so from there only a release's number means something. */
function tellingVersion({ kind, version }: Source): string | null {
  const isEarly = matchesRequirement(version?.replace(/-.*/, '') ?? '', '<0.9.0');
  return kind === CRATES_IO || isEarly ? version : null;
}

export function findBadDependencies(
  project: Project,
  packageName: string,
  source: Source,
  context: Context,
): BadDependency[] {
  const lock = readLockfile(project.lockfile.path);
  const suspects = [...knownBad.dependencies.map(({ name }) => name), 'glam'];
  if (!lock || suspects.every((name) => lock.named(name).length === 0)) return [];
  const tree = lockedTree(project, packageName, context);

  const found = tree.flatMap(({ name, version }) => {
    const rule = knownBad.dependencies.find(
      (it) =>
        it.name === name &&
        matchesRequirement(version, it.versions) &&
        (it.rustGpu === null || matchesRequirement(tellingVersion(source) ?? '', it.rustGpu)),
    );
    if (!rule) return [];
    const remedy = update(name, version, rule.use, lock.named(name).length > 1);
    return { name, problem: `Cargo.lock has ${name} ${version}: ${rule.problem}`, remedy };
  });

  const glams = [...new Set(tree.filter((it) => it.name === 'glam').map((it) => it.version))];
  if (glams.length < 2) return found;
  glams.sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));
  // spirv-std admits a wide range, so its glam is the one that can move.
  const ofSpirvStd = lock
    .named('spirv-std')
    .flatMap((it) => lock.dependenciesOf(it))
    .find((it) => it?.name === 'glam' && glams.includes(it.version))?.version;
  const from = ofSpirvStd ?? glams.at(-1) ?? '';
  const to = glams.find((version) => version !== from) ?? '';
  const problem = `${packageName} uses glam ${glams.join(' and ')}, whose types do not mix`;
  return [
    { problem, remedy: update('glam', from, to, true) },
    ...found.filter((it) => it.name !== 'glam'),
  ];
}

export function describeRemedy({ remedy }: BadDependency): string {
  return `run \`cargo ${remedy.join(' ')}\``;
}
