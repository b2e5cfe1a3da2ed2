// Reads the settings under `metadata.rust-gpu` in Cargo.toml, in the format that cargo-gpu defines.
import { join, resolve } from 'node:path';
import { CRATES_IO, type NamedSource } from '../model/source';
import { RgpuError } from '../support/errors';
import { isFile, isRecord } from '../support/read';
import { type CargoManifest, type LocalPackage, packageTable } from './manifests';
import { isVersion } from './requirement';
import { type Table, tableAt } from './toml';

/** A workspace member that depends on spirv-std, directly or indirectly. */
export interface ShaderPackage {
  name: string;
  dir: string;
  manifestPath: string;
  /** The workspace's root manifest, or the package's own if it is not in a workspace. */
  workspaceManifestPath: string;
  edition: string;
  /**
   * The `build` and `install` tables under `metadata.rust-gpu`, with `_` in keys turned into `-`. A
   * key that the package sets overrides the same key of the workspace.
   */
  settings: { build: Record<string, unknown>; install: Record<string, unknown> };
  /** The keys of `settings.build` that the package sets itself instead of inheriting them. */
  ownSettings: string[];
  /**
   * The chain of dependencies from this package to spirv-std. A `Project` has a `chain` too, but
   * that one may start at another of its packages.
   */
  chain?: string[];
}

function invalid(path: string, problem: string, hint: string): RgpuError {
  return new RgpuError('settings-invalid', `${path}: ${problem}`, hint);
}

function readSection(path: string, scope: unknown, section: string): Table {
  const all = tableAt(scope, 'metadata')['rust-gpu'] ?? {};
  const table = isRecord(all) ? (all[section] ?? {}) : null;
  if (!isRecord(table)) {
    const problem = `\`metadata.rust-gpu.${section}\` is not a table`;
    throw invalid(path, problem, `write its keys under [package.metadata.rust-gpu.${section}]`);
  }
  return Object.fromEntries(
    Object.entries(table).map(([key, value]) => [key.replaceAll('_', '-'), value]),
  );
}

/** Makes the path in the setting `bindings` absolute. It starts in the folder of its manifest. */
function withBindingsFrom(dir: string, table: Table): Table {
  const { bindings } = table;
  const isPath = typeof bindings === 'string' && bindings !== '';
  return isPath ? { ...table, bindings: resolve(dir, bindings) } : table;
}

function sharedSection({ path, dir, toml }: CargoManifest, section: string): Table {
  return withBindingsFrom(dir, readSection(path, toml.workspace, section));
}

function ownSection(manifest: CargoManifest, section: string): Table {
  const table = readSection(manifest.path, packageTable(manifest), section);
  // As in cargo-gpu, a package's `output-dir` is relative to its manifest. The workspace's is
  // relative to the working folder, so `sharedSection` leaves it as it is.
  const outputDir = table['output-dir'];
  if (typeof outputDir === 'string') table['output-dir'] = resolve(manifest.dir, outputDir);
  return withBindingsFrom(manifest.dir, table);
}

function textSetting(path: string, table: Table, key: string): string | undefined {
  const value = table[key];
  if (value === undefined || (typeof value === 'string' && value !== '')) return value;
  throw invalid(path, `\`${key}\` is empty or not a string`, 'give it a value in quotes');
}

/**
 * A manifest whose `install.package` or `install.shader-crate` setting points to the shader crate,
 * so that a command run in the manifest's folder acts on that crate.
 */
export interface Pointer {
  manifest: CargoManifest;
  root: CargoManifest;
  dir: string;
  packages: string[];
}

export function pointerIn(manifest: CargoManifest, root: CargoManifest): Pointer | null {
  for (const read of [ownSection, sharedSection]) {
    const install = read(manifest, 'install');
    const name = textSetting(manifest.path, install, 'package');
    if (name !== undefined) return { manifest, root, dir: manifest.dir, packages: [name] };
    const folder = textSetting(manifest.path, install, 'shader-crate');
    if (folder === undefined) continue;
    const dir = resolve(manifest.dir, folder);
    if (isFile(join(dir, 'Cargo.toml'))) return { manifest, root, dir, packages: [] };
    const problem = `\`shader-crate\` is "${folder}", where there is no Cargo.toml`;
    throw invalid(
      manifest.path,
      problem,
      "give the shader crate's folder, relative to this manifest",
    );
  }
  return null;
}

export function describePackage(
  local: LocalPackage,
  root: CargoManifest,
  pointer: Pointer | null,
): ShaderPackage {
  // `pointer` is another Cargo.toml, in the folder where the command was started, that names this
  // package as its shader crate. cargo-gpu reads all settings from that folder, so the settings of
  // that manifest and of its workspace apply too.
  const merged = (section: string): Table => ({
    ...(pointer && sharedSection(pointer.root, section)),
    ...sharedSection(root, section),
    ...ownSection(local, section),
    ...(pointer && ownSection(pointer.manifest, section)),
  });
  return {
    name: local.name,
    dir: local.dir,
    manifestPath: local.path,
    workspaceManifestPath: root.path,
    edition: local.edition,
    ownSettings: Object.keys(ownSection(local, 'build')),
    settings: { build: merged('build'), install: merged('install') },
  };
}

/**
 * Returns the Rust-GPU source that a package's `install` settings name, or null. As in cargo-gpu,
 * `spirv-builder-source` is ignored without `spirv-builder-version`.
 */
export function overrideOf({ manifestPath, settings }: ShaderPackage): NamedSource | null {
  const [url, version] = ['spirv-builder-source', 'spirv-builder-version'].map((key) =>
    textSetting(manifestPath, settings.install, key),
  );
  if (version === undefined) return null;
  if (url !== undefined) return { kind: 'git', url, rev: version };
  if (isVersion(version)) return { kind: CRATES_IO, version };
  const hint = 'give a whole version such as "0.9.0", or add `spirv-builder-source` for a revision';
  throw invalid(
    manifestPath,
    `\`spirv-builder-version\` is "${version}", which is not a version`,
    hint,
  );
}
