// cargo-gpu's settings, under `metadata.rust-gpu`.
import { resolve } from 'node:path';
import { CRATES_IO, type NamedSource } from '../model/source';
import { RgpuError } from '../support/errors';
import { isRecord } from '../support/read';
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

export function describePackage(local: LocalPackage, root: CargoManifest): ShaderPackage {
  const shared = (section: string): Table => readSection(root.path, root.toml.workspace, section);
  const own = (section: string): Table => readSection(local.path, packageTable(local), section);
  const build = own('build');
  // Only the package's own: cargo-gpu takes the workspace's from the working folder.
  const outputDir = build['output-dir'];
  if (typeof outputDir === 'string') build['output-dir'] = resolve(local.dir, outputDir);
  return {
    name: local.name,
    dir: local.dir,
    manifestPath: local.path,
    workspaceManifestPath: root.path,
    edition: local.edition,
    ownSettings: Object.keys(build),
    settings: {
      build: { ...shared('build'), ...build },
      install: { ...shared('install'), ...own('install') },
    },
  };
}

/** A source without a version names nothing, as in cargo-gpu. */
export function overrideOf({ manifestPath, settings }: ShaderPackage): NamedSource | null {
  const [url, version] = ['spirv-builder-source', 'spirv-builder-version'].map((key) => {
    const value = settings.install[key];
    if (value === undefined || (typeof value === 'string' && value !== '')) return value;
    throw invalid(manifestPath, `\`${key}\` is empty or not a string`, 'give it a value in quotes');
  });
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
