// Works out the settings of a workspace's cargo profile that `-Zbuild-std` would apply to `core`.
import { join } from 'node:path';
import { cargoConfigsAt } from '../../project/cargo-config';
import type { Project } from '../../project/project';
import { type Table, readToml, tableAt, textOf } from '../../project/toml';
import type { Context } from '../../support/context';
import { RgpuError } from '../../support/errors';

/**
 * Only these keys of a profile change the compiled `core` library. The other keys are overruled by
 * the flags that we give rustc, or concern only linking.
 */
const PROFILE_KEYS = ['opt-level', 'debug'];
const BUILT_IN_PARENTS = new Map([
  ['test', 'dev'],
  ['bench', 'release'],
]);

export interface CoreProfile {
  /**
   * True if the profile is `release` or inherits from it, and false if it is or inherits from
   * `dev`.
   */
  release: boolean;
  keys: Table;
}

export function coreProfile(project: Project | null, name: string, context: Context): CoreProfile {
  const manifest = project && join(project.workspaceRoot, 'Cargo.toml');
  const files = [
    manifest && readToml(manifest, 'manifest-invalid'),
    ...(project
      ? cargoConfigsAt(project.workspaceRoot, context)
          .map(({ toml }) => toml)
          .reverse()
      : []),
  ];
  const tablesOf = (profile: string): Table[] =>
    files.map((toml) => tableAt(toml, 'profile', profile));
  const lineage = [name];
  for (let child = name; child !== 'dev' && child !== 'release'; lineage.unshift(child)) {
    const parent =
      tablesOf(child)
        .flatMap((it) => textOf(it.inherits) ?? [])
        .at(-1) ?? BUILT_IN_PARENTS.get(child);
    if (parent === undefined || lineage.includes(parent)) {
      const hint = `write [profile.${child}] with \`inherits = "release"\` in ${manifest ?? 'Cargo.toml'}`;
      throw new RgpuError(
        'usage',
        `the profile ${child} is not defined, or inherits from no other`,
        hint,
      );
    }
    child = parent;
  }
  const tables = lineage.flatMap(tablesOf);
  const overrides = ['*', 'core'].flatMap((name) =>
    tables.map((it) => tableAt(it, 'package', name)),
  );
  const merged = Object.fromEntries([...tables, ...overrides].flatMap((it) => Object.entries(it)));
  const keys = PROFILE_KEYS.filter((key) => key in merged).map(
    (key) => [key, merged[key]] as const,
  );
  return { release: lineage[0] === 'release', keys: Object.fromEntries(keys) };
}
