// cargo-gpu's settings, under `metadata.rust-gpu`.
import { join, resolve } from 'node:path';
import { CRATES_IO, type NamedSource } from '../model/source';
import { RgpuError } from '../support/errors';
import { isFile, isRecord } from '../support/read';
import { type CargoManifest, type LocalPackage, packageTable } from './manifests';
import type { ShaderPackage } from './project';
import { isVersion } from './requirement';
import { type Table, tableAt } from './toml';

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

function sharedSection({ path, toml }: CargoManifest, section: string): Table {
  return readSection(path, toml.workspace, section);
}

function ownSection(manifest: CargoManifest, section: string): Table {
  const table = readSection(manifest.path, packageTable(manifest), section);
  // Only the package's own: cargo-gpu takes the workspace's from the working folder.
  const outputDir = table['output-dir'];
  if (typeof outputDir === 'string') table['output-dir'] = resolve(manifest.dir, outputDir);
  return table;
}

function textSetting(path: string, table: Table, key: string): string | undefined {
  const value = table[key];
  if (value === undefined || (typeof value === 'string' && value !== '')) return value;
  throw invalid(path, `\`${key}\` is empty or not a string`, 'give it a value in quotes');
}

/** A manifest whose `install.package` or `install.shader-crate` names the shader crate. */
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
    throw invalid(manifest.path, problem, "give the shader crate's folder, from this manifest's");
  }
  return null;
}

export function describePackage(
  local: LocalPackage,
  root: CargoManifest,
  pointer: Pointer | null,
): ShaderPackage {
  // cargo-gpu takes all settings from where it was started, so those of a pointer count too.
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

/** A source without a version names nothing, as in cargo-gpu. */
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
    `\`spirv-builder-version\` is "${version}", which is no version`,
    hint,
  );
}
