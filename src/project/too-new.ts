// Whether a project uses something that an old compiler cannot read.
import { RgpuError } from '../support/errors';
import { readText } from '../support/read';
import type { Project } from './project';

/** The first Rust minor version that reads each. */
const LOCKFILE_SINCE: Record<number, number> = { 3: 47, 4: 78 };
const EDITION_SINCE: Record<string, number> = { '2021': 56, '2024': 85 };

export function readsLockfile(minor: number, version: number): boolean {
  return minor >= (LOCKFILE_SINCE[version] ?? 0);
}

/** Why a compiler of this minor version, shown as `name`, cannot build the project, or null. */
export function whyTooNew(project: Project, minor: number | null, name: string): RgpuError | null {
  if (minor === null) return null;
  const { path, version } = project.lockfile;
  if (version !== null && !readsLockfile(minor, version)) {
    return new RgpuError(
      'project-too-new',
      `${path} has format version ${version}, which the cargo of ${name} cannot read`,
      `set \`version = 3\` at its top and \`rust-version = "1.${minor}"\` in Cargo.toml, ` +
        'or move to a newer Rust-GPU',
    );
  }
  const tooNew = project.packages.find(
    ({ edition, manifestPath }) =>
      minor < (EDITION_SINCE[edition] ?? 0) &&
      // `cargo-features` opts in to an edition before it is stable.
      !readText(manifestPath)?.includes(`edition${edition}`),
  );
  if (!tooNew) return null;
  return new RgpuError(
    'project-too-new',
    `${tooNew.manifestPath} has edition ${tooNew.edition}, which ${name} does not know`,
    'use an older edition for the shader crate, or move to a newer Rust-GPU',
  );
}

export function refuseTooNew(project: Project, minor: number | null, name: string): void {
  const error = whyTooNew(project, minor, name);
  if (error) throw error;
}
