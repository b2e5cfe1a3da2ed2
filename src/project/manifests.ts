// Reads Cargo.toml files, finds the workspace root of each, and fills in inherited values.

import { dirname, resolve, sep } from 'node:path';
import { isRecord } from '../support/read';
import {
  type Declarer,
  type Dependency,
  dependencyTables,
  inheritDependency,
  invalidManifest,
  parseDependency,
} from './dependency';
import { isVersion } from './requirement';
import { type Table, readToml, tableAt, textOf, textsOf } from './toml';

export interface CargoManifest extends Declarer {
  toml: Table;
}

/** A package on disk, with the values that it inherits from its workspace filled in. */
export interface LocalPackage extends CargoManifest {
  name: string;
  version: string;
  edition: string;
  dependencies: Dependency[];
}

export function isWithin(path: string, folder: string): boolean {
  return path === folder || path.startsWith(childOf(folder, ''));
}

/** Returns `dir` and all its ancestors, nearest first. */
export function ancestorsOf(dir: string): string[] {
  const folders = [dir];
  for (let parent = dirname(dir); parent !== dir; dir = parent, parent = dirname(dir)) {
    folders.push(parent);
  }
  return folders;
}

/**
 * Joins `name` to `dir`, which must already be normalised. `path.join` is avoided because it
 * normalises its result, which is slow in a process that has only just started.
 */
export function childOf(dir: string, name: string): string {
  return dir.endsWith(sep) ? dir + name : dir + sep + name;
}

export function packageTable({ toml }: CargoManifest): Table | null {
  const table = toml.package ?? toml.project;
  return isRecord(table) ? table : null;
}

/** Whether the parsed Cargo.toml declares a procedural macro, in any of cargo's spellings. */
export function isProcMacro(toml: unknown): boolean {
  const lib = tableAt(toml, 'lib');
  return (
    (lib['proc-macro'] ?? lib.proc_macro) === true ||
    textsOf(lib['crate-type'] ?? lib.crate_type).includes('proc-macro')
  );
}

export function isWorkspaceRoot(manifest: CargoManifest): boolean {
  return isRecord(manifest.toml.workspace);
}

/** A cache of Cargo.toml files, which reads each one on first use. */
export class Manifests {
  private readonly byDir = new Map<string, CargoManifest | null>();
  private readonly packages = new Map<string, LocalPackage | null>();
  private readonly folderLists = new Map<string, Set<string>>();
  private readonly sharedDependencies = new Map<CargoManifest, Map<string, Dependency>>();

  /** `edited` holds, by path, contents that are used in place of those on the disk. */
  constructor(
    private readonly cargoHome: string,
    private readonly edited?: Map<string, Table>,
  ) {}

  all(): CargoManifest[] {
    return [...this.byDir.values()].filter((manifest) => manifest !== null);
  }

  at(dir: string): CargoManifest | null {
    let manifest = this.byDir.get(dir);
    if (manifest === undefined) {
      const path = childOf(dir, 'Cargo.toml');
      const toml = this.edited?.get(path) ?? readToml(path, 'manifest-invalid');
      manifest = toml && { path, dir, toml };
      if (manifest && !packageTable(manifest) && !isWorkspaceRoot(manifest)) {
        throw invalidManifest(path, 'there is no [package] and no [workspace]', 'add one of them');
      }
      this.byDir.set(dir, manifest);
    }
    return manifest;
  }

  /** Returns the package in `dir`, or null if there is no manifest or only a virtual one. */
  packageAt(dir: string): LocalPackage | null {
    let found = this.packages.get(dir);
    if (found === undefined) {
      const manifest = this.at(dir);
      const table = manifest && packageTable(manifest);
      found = table && this.readPackage(manifest, table);
      this.packages.set(dir, found);
    }
    return found;
  }

  /** Returns the root manifest of a package's workspace, or `manifest` if it is in no workspace. */
  rootOf(manifest: CargoManifest): CargoManifest {
    if (isWorkspaceRoot(manifest)) return manifest;
    const named = this.rootNamedBy(manifest);
    if (named) return named;
    for (const dir of ancestorsOf(manifest.dir).slice(1)) {
      const above = this.at(dir);
      if (above && isWorkspaceRoot(above) && !this.excludes(above, manifest.dir)) return above;
      const namedAbove = above && this.rootNamedBy(above);
      if (namedAbove) return namedAbove;
      if (dir === this.cargoHome) break;
    }
    return manifest;
  }

  /**
   * Whether the workspace excludes `dir`. As in cargo, `exclude` lists folders rather than globs,
   * and a literal entry in `members` overrides it.
   */
  excludes(root: CargoManifest, dir: string): boolean {
    const isUnder = (key: 'exclude' | 'members'): boolean => {
      const folders = this.foldersUnder(root, key);
      return folders.size > 0 && ancestorsOf(dir).some((folder) => folders.has(folder));
    };
    return isUnder('exclude') && !isUnder('members');
  }

  private foldersUnder(root: CargoManifest, key: 'exclude' | 'members'): Set<string> {
    let folders = this.folderLists.get(key + root.dir);
    if (!folders) {
      const entries = textsOf(tableAt(root.toml, 'workspace')[key]);
      folders = new Set(entries.map((entry) => resolve(root.dir, entry)));
      this.folderLists.set(key + root.dir, folders);
    }
    return folders;
  }

  private rootNamedBy(manifest: CargoManifest): CargoManifest | null {
    const pointer = textOf(packageTable(manifest)?.workspace);
    if (pointer === null) return null;
    const root = this.at(resolve(manifest.dir, pointer));
    if (root && isWorkspaceRoot(root)) return root;
    const problem = `\`package.workspace\` is "${pointer}", where there is no workspace`;
    throw invalidManifest(manifest.path, problem, 'point it at the workspace root');
  }

  private readPackage(manifest: CargoManifest, table: Table): LocalPackage {
    let root: CargoManifest | undefined;
    const inherited = (section: string, key: string): unknown => {
      root ??= this.rootOf(manifest);
      const value = tableAt(root.toml, 'workspace', section)[key];
      if (value !== undefined) return value;
      const problem = `\`${key}\` is inherited, but no workspace defines it`;
      throw invalidManifest(manifest.path, problem, `add it to [workspace.${section}]`);
    };
    const field = (key: string, fallback?: string): string => {
      const value = tableAt(table, key).workspace ? inherited('package', key) : table[key];
      const text = textOf(value ?? fallback);
      if (text && (key !== 'version' || isVersion(text))) return text;
      const problem = `\`package.${key}\` is missing or malformed`;
      throw invalidManifest(manifest.path, problem, 'correct it; `cargo metadata` says more');
    };
    const inherit = (key: string, own: Table): Dependency => {
      root ??= this.rootOf(manifest);
      const parsed = this.sharedDependencies.get(root) ?? new Map<string, Dependency>();
      let shared = parsed.get(key);
      if (!shared) {
        shared = parseDependency(key, inherited('dependencies', key), root);
        this.sharedDependencies.set(root, parsed.set(key, shared));
      }
      return inheritDependency(shared, own);
    };

    const dependencies: Dependency[] = [];
    for (const { kind, target, entries } of dependencyTables(manifest.toml)) {
      for (const key in entries) {
        const value = entries[key];
        const isInherited = isRecord(value) && value.workspace === true;
        const dependency = isInherited
          ? inherit(key, value)
          : parseDependency(key, value, manifest);
        dependency.kind = kind;
        dependency.target = target;
        dependencies.push(dependency);
      }
    }
    return {
      ...manifest,
      name: field('name'),
      version: field('version', '0.0.0'),
      edition: field('edition', '2015'),
      dependencies,
    };
  }
}
