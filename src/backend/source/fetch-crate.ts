// Downloads a published release of the backend's crate. cargo does the download, so that the user's
// mirrors, proxies and vendored sources apply.
import { cp, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { BACKEND_CRATE } from '../../model/source';
import { type Context, step } from '../../support/context';
import { RgpuError, excerpt } from '../../support/errors';
import { shippedText } from '../../support/installation';
import { makeFolder } from '../../support/write';
import { type Cargo, NEWER_CARGO_ADVICE } from '../../toolchain/cargo';
import { packageFolder } from '../../toolchain/cargo-output';

const FIRST_PUBLISHED = '0.4.0-alpha.13';
/** These crates are published with the backend under the same version, and yanked with it. */
const BACKEND_PARTS = [`${BACKEND_CRATE}-types`, 'spirv-std-types'];
const FROM_CRATES_IO = 'source = "registry+https://github.com/rust-lang/crates.io-index"\n';

/** The manifest of an empty package whose only dependency is the backend. */
function downloaderManifest(version: string): string {
  return `[package]
name = "downloader"
version = "0.0.0"
edition = "2021"

[lib]
path = "lib.rs"

[dependencies]
${BACKEND_CRATE} = { version = ${JSON.stringify(`=${version}`)}, default-features = false }

[workspace]
`;
}

/**
 * Some releases of the backend were published without a Cargo.lock, so rgpu-toolchain comes with
 * one for them, without dev-dependencies. Returns its text, or null if this version has none.
 */
export function shippedLockfile(version: string): string | null {
  return shippedText(`lockfiles/${version}.lock`);
}

/**
 * The lockfile for the empty package of `downloaderManifest`. It needs one, because cargo downloads
 * a yanked version only if it is locked. Where `shippedLockfile` has one for this version, that is
 * used, which also keeps the dependencies at versions that an old cargo can read.
 */
function downloaderLockfile(version: string): string {
  const locked = (name: string): string =>
    `[[package]]\nname = "${name}"\nversion = ${JSON.stringify(version)}\n`;
  const backend = locked(BACKEND_CRATE);
  const shipped = shippedLockfile(version);
  if (shipped !== null) return shipped.replace(backend, backend + FROM_CRATES_IO);
  const packages = [BACKEND_CRATE, ...BACKEND_PARTS].map((name) => locked(name) + FROM_CRATES_IO);
  return ['version = 3\n', ...packages].join('\n');
}

function remedyFor(reason: string, cargo: Cargo, context: Context): string {
  // crates.io accepted every Cargo.toml that it serves, so a cargo that cannot parse one is too
  // old.
  if (/failed to parse manifest/.test(reason)) {
    return `${cargo.program} is too old for these crates: ${NEWER_CARGO_ADVICE}`;
  }
  return context.offline
    ? 'run this once without --offline'
    : "check the version, and the network and mirrors in your cargo home's config.toml";
}

/** Copies exactly this release into `scratch`, and returns its folder. */
export async function fetchCrate(
  version: string,
  scratch: string,
  cargo: Cargo,
  context: Context,
): Promise<string> {
  const { default: semver } = await import('semver');
  if (semver.valid(version) && semver.lt(version, FIRST_PUBLISHED)) {
    throw new RgpuError(
      'source-unavailable',
      `Rust-GPU ${version} has no backend on crates.io; the first is ${FIRST_PUBLISHED}`,
      'depend on spirv-std by git, or pass --git URL --rev REV',
    );
  }
  step(context, `fetching ${BACKEND_CRATE} ${version}`);
  const manifest = join(scratch, 'downloader', 'Cargo.toml');
  makeFolder(dirname(manifest));
  await writeFile(manifest, downloaderManifest(version));
  await writeFile(join(dirname(manifest), 'lib.rs'), '');
  await writeFile(join(dirname(manifest), 'Cargo.lock'), downloaderLockfile(version));

  const { ok, stdout, stderr } = await cargo.run([
    'metadata',
    '--format-version=1',
    '--manifest-path',
    manifest,
  ]);
  const found = ok && packageFolder(stdout, BACKEND_CRATE);
  if (!found) {
    throw new RgpuError(
      context.offline ? 'offline' : 'source-unavailable',
      `cargo cannot get ${BACKEND_CRATE} ${version}\n${excerpt(stderr.replaceAll(scratch, '…'))}`,
      remedyFor(stderr, cargo, context),
    );
  }
  const root = join(scratch, 'crate');
  await cp(found, root, { recursive: true, dereference: true });
  return root;
}
