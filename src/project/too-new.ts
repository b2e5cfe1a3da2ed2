// Whether a project uses something that an old compiler cannot read.
import { minorOfChannel } from '../model/compiler';
import { type RgpuError, diagnosed } from '../support/errors';
import { readText } from '../support/read';
import { EDITIONS, LOCKFILE_FORMATS, isWithin } from '../toolchain/features';
import type { Project } from './project';

export function readsLockfile(minor: number, version: number): boolean {
  return isWithin(minor, LOCKFILE_FORMATS[version] ?? {});
}

export function readsEdition(minor: number, edition: string, manifestPath: string): boolean {
  if (isWithin(minor, EDITIONS[edition] ?? {})) return true;
  // `cargo-features` opts in to an edition before it is stable.
  return readText(manifestPath)?.includes(`edition${edition}`) ?? false;
}

/** Why a compiler of this minor version, shown as `name`, cannot build the project, or null. */
export function whyTooNew(project: Project, minor: number | null, name: string): RgpuError | null {
  if (minor === null) return null;
  const { path, version } = project.lockfile;
  if (version !== null && !readsLockfile(minor, version)) {
    // A compiler refuses a `rust-version` above its own.
    const surely = Math.min(minor, minorOfChannel(name, 'older') ?? minor);
    return diagnosed(
      'lockfile-too-new',
      `${path} has format version ${version}, which the cargo of ${name} cannot read`,
      `set \`version = 3\` at its top and \`rust-version = "1.${surely}"\` in Cargo.toml, ` +
        'or move to a newer Rust-GPU',
    );
  }
  const tooNew = project.packages.find((it) => !readsEdition(minor, it.edition, it.manifestPath));
  if (!tooNew) return null;
  return diagnosed(
    'edition-too-new',
    `${tooNew.manifestPath} has edition ${tooNew.edition}, which ${name} does not know`,
    'set `edition = "2021"` there, or move to a newer Rust-GPU',
  );
}

export function refuseTooNew(project: Project, minor: number | null, name: string): void {
  const error = whyTooNew(project, minor, name);
  if (error) throw error;
}
