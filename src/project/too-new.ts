// Detects a Cargo.lock format or a Rust edition that is too new for the toolchain which compiles
// the shaders. `minor` is always that toolchain's minor version, such as 71 for Rust 1.71.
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
  // A manifest can opt in to a not yet stable edition with `cargo-features`.
  return readText(manifestPath)?.includes(`edition${edition}`) ?? false;
}

/** Returns an error if the compiler cannot read the project. Messages call the compiler `name`. */
export function whyTooNew(project: Project, minor: number | null, name: string): RgpuError | null {
  if (minor === null) return null;
  const { path, version } = project.lockfile;
  if (version !== null && !readsLockfile(minor, version)) {
    // The remedy suggests a `rust-version`, and cargo refuses one above its own version. `minor`
    // may be a guess from a nightly's date, so the lowest version that the nightly can have is
    // used.
    const lowest = Math.min(minor, minorOfChannel(name, 'older') ?? minor);
    return diagnosed(
      'lockfile-too-new',
      `${path} has format version ${version}, which the cargo of ${name} cannot read`,
      `set \`version = 3\` at its top and \`rust-version = "1.${lowest}"\` in Cargo.toml, ` +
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
