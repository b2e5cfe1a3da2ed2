// Makes a shadow of a project: a copy of its manifests and lockfile, without source files, under a
// scratch folder. cargo can resolve dependencies there without changing the real lockfile. The copy
// is needed because stable cargo has no flag for writing the lockfile elsewhere.
import { readFile, writeFile } from 'node:fs/promises';
import { dirname, isAbsolute, join, resolve, sep } from 'node:path';
import { stringify } from 'smol-toml';
import { isFile, isRecord } from '../support/read';
import { makeFolder } from '../support/write';
import { dependencyTables } from './dependency';
import { type CargoManifest, packageTable } from './manifests';
import { listOverrides } from './overrides';
import type { Group, Selection } from './selection';
import { type Table, tableAt, textsOf } from './toml';

export class Shadow {
  private readonly originals = new Map<string, string>();

  constructor(private readonly scratch: string) {}

  /** Returns the path in the scratch folder that corresponds to an absolute path in the project. */
  pathOf(original: string): string {
    // On Windows, the drive letter or network share becomes an ordinary folder name.
    const path = join(this.scratch, sep === '/' ? original : original.replace(/[:?]/g, ''));
    this.originals.set(path, original);
    return path;
  }

  originalOf(path: string): string {
    return this.originals.get(path) ?? path;
  }

  /** Rewrites the scratch paths in cargo's output to the paths of the user's files. */
  restorePaths(text: string): string {
    const restored = text.replaceAll(sep === '/' ? this.scratch : this.scratch + sep, '\0');
    return restored.replace(/\0([A-Za-z])\\/g, '$1:\\').replaceAll('\0', '');
  }

  /** Writes the copy, and returns the path of its root manifest. */
  async write(
    selection: Pick<Selection, 'workspace' | 'lockPath'>,
    group: Pick<Group, 'overrides'>,
  ): Promise<string> {
    for (const manifest of manifestsNeeded(selection, group)) {
      makeFolder(this.pathOf(manifest.dir));
      await writeFile(this.pathOf(manifest.path), stringify(this.withoutSources(manifest)));
    }
    const root = this.pathOf(selection.workspace.root.path);
    if (isFile(selection.lockPath)) {
      await writeFile(join(dirname(root), 'Cargo.lock'), await readFile(selection.lockPath));
    }
    return root;
  }

  private withoutSources(manifest: CargoManifest): Table {
    const toml = structuredClone(manifest.toml);
    const moved = (path: string): string => this.pathOf(resolve(manifest.dir, path));
    const workspace = tableAt(toml, 'workspace');
    const tables = [
      ...dependencyTables(toml).map(({ entries }) => entries),
      ...Object.values(tableAt(toml, 'patch')),
      toml.replace,
      workspace.dependencies,
    ];
    for (const entry of tables.flatMap((table) => Object.values(tableAt(table)))) {
      if (isRecord(entry) && typeof entry.path === 'string') entry.path = moved(entry.path);
    }
    for (const key of ['members', 'exclude'].filter((it) => it in workspace)) {
      workspace[key] = textsOf(workspace[key]).map((it) => (isAbsolute(it) ? moved(it) : it));
    }
    for (const key of ['metadata', 'default-members']) delete workspace[key];

    const own = packageTable({ ...manifest, toml });
    if (!own) return toml;
    if (typeof own.workspace === 'string') own.workspace = moved(own.workspace);
    for (const key of ['metadata', 'default-run']) delete own[key];
    for (const key of ['bin', 'example', 'test', 'bench']) delete toml[key];
    // The copy has no source files. cargo does not check that a file exists if the manifest names
    // it, so the build script and the library's root are named here. The build script is needed
    // because cargo refuses a package that has a `links` key but no build script.
    own.build = 'build.rs';
    toml.lib = { ...tableAt(toml, 'lib'), path: 'lib.rs' };
    return toml;
  }
}

function manifestsNeeded(
  { workspace }: Pick<Selection, 'workspace'>,
  { overrides }: Pick<Group, 'overrides'>,
): Set<CargoManifest> {
  const { manifests } = workspace;
  const needed = new Set([workspace.root]);
  for (const local of workspace.localPackages(listOverrides(overrides))) {
    const manifest = manifests.at(local.dir) ?? local;
    needed.add(manifest).add(manifests.rootOf(manifest));
  }
  return needed;
}
