// Parses and checks the dependency entries of a Cargo.toml.

import { resolve } from 'node:path';
import { RgpuError } from '../support/errors';
import { isRecord } from '../support/read';
import { type PackageOrigin, indexNamed } from './origin';
import { isRequirement } from './requirement';
import { type Table, tableAt, textOf, textsOf } from './toml';

export type DependencyKind = 'normal' | 'dev' | 'build';

/** The parts of a dependency entry that say when it is compiled, and with which features. */
export interface Usage {
  /** The entry's key in the manifest, which differs from the package's name if it is renamed. */
  key: string;
  /**
   * The `cfg(…)` or target name of its `[target.….dependencies]` table, or null for all targets.
   */
  target: string | null;
  optional: boolean;
  features: string[];
  defaultFeatures: boolean;
}

export interface Dependency extends Usage {
  name: string;
  kind: DependencyKind;
  requirement: string | null;
  origin: PackageOrigin;
}

/** A file that declares dependencies. Relative paths in the file start from `dir`. */
export interface Declarer {
  path: string;
  dir: string;
}

export interface DependencyTable {
  kind: DependencyKind;
  target: string | null;
  entries: Table;
}

const TEXT_FIELDS = ['version', 'path', 'git', 'branch', 'tag', 'rev', 'package', 'registry'];

export function invalidManifest(path: string, problem: string, hint: string): RgpuError {
  return new RgpuError('manifest-invalid', `${path}: ${problem}`, hint);
}

export function dependencyTables(manifest: Table): DependencyTable[] {
  const tables: DependencyTable[] = [];
  const add = (target: string | null, scope: Table): void => {
    const push = (kind: DependencyKind, entries: unknown): void => {
      if (isRecord(entries)) tables.push({ kind, target, entries });
    };
    push('normal', scope.dependencies);
    push('dev', scope['dev-dependencies'] ?? scope.dev_dependencies);
    push('build', scope['build-dependencies'] ?? scope.build_dependencies);
  };
  add(null, manifest);
  const targets = tableAt(manifest, 'target');
  for (const target in targets) add(target, tableAt(targets, target));
  return tables;
}

function originOf(fields: Table, dir: string): PackageOrigin {
  if (typeof fields.git === 'string') {
    const by = ['branch', 'tag', 'rev'].find((field) => fields[field] !== undefined);
    return { kind: 'git', url: fields.git, reference: by ? `${by}=${textOf(fields[by])}` : '' };
  }
  if (typeof fields.path === 'string') return { kind: 'path', dir: resolve(dir, fields.path) };
  return indexNamed(textOf(fields.registry ?? fields['registry-index']) ?? 'crates-io');
}

function problemWith(fields: Table): string | null {
  for (const field of TEXT_FIELDS) {
    const value = fields[field];
    if (value !== undefined && typeof value !== 'string')
      return `has a \`${field}\` that is not a string`;
  }
  if (typeof fields.version === 'string' && !isRequirement(fields.version)) {
    return `asks for "${fields.version}", which is not a Cargo version requirement`;
  }
  if (fields.git === undefined) {
    return (fields.branch ?? fields.tag ?? fields.rev) ? 'names a revision but no `git`' : null;
  }
  if (fields.path !== undefined) return 'has both `git` and `path`';
  const references = [fields.branch, fields.tag, fields.rev].filter((it) => it !== undefined);
  return references.length > 1 ? 'has more than one of `branch`, `tag` and `rev`' : null;
}

/**
 * Parses an entry that does not have `workspace = true`. The result is a normal dependency for all
 * targets, and the caller sets `kind` and `target` if the entry is in another table.
 */
export function parseDependency(key: string, value: unknown, declarer: Declarer): Dependency {
  const fields = typeof value === 'string' ? { version: value } : tableAt(value);
  const isWellTyped = typeof value === 'string' || isRecord(value);
  const problem = isWellTyped ? problemWith(fields) : 'is neither a string nor a table';
  if (problem) {
    const hint = 'correct that entry; `cargo metadata` says more';
    throw invalidManifest(declarer.path, `the dependency \`${key}\` ${problem}`, hint);
  }
  return {
    key,
    name: textOf(fields.package) ?? key,
    kind: 'normal',
    target: null,
    requirement: textOf(fields.version),
    origin: originOf(fields, declarer.dir),
    optional: fields.optional === true,
    features: textsOf(fields.features),
    defaultFeatures: (fields['default-features'] ?? fields.default_features) !== false,
  };
}

/** Merges an entry of `[workspace.dependencies]` with the fields that a member adds to it. */
export function inheritDependency(shared: Dependency, own: Table): Dependency {
  return {
    ...shared,
    optional: own.optional === true,
    features: shared.features.concat(textsOf(own.features)),
    defaultFeatures:
      shared.defaultFeatures || (own['default-features'] ?? own.default_features) === true,
  };
}
