// Turns a Rust-GPU checkout into something that cargo can build with `--locked`.
import { readFile, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { parse, stringify } from 'smol-toml';
import * as v from 'valibot';
import { minorOf } from '../../model/compiler';
import { CRATES_IO, type Source } from '../../model/source';
import type { Table } from '../../project/toml';
import { type Context, step } from '../../support/context';
import { RgpuError, excerpt, messageOf } from '../../support/errors';
import { isFile, isRecord } from '../../support/read';
import { copyFolder } from '../../support/write';
import { Cargo } from '../../toolchain/cargo';
import { neutralFolder } from '../../toolchain/environment';
import type { Toolchain } from '../../toolchain/identify';
import type { Checkout } from '../source/checkouts';
import { shippedLockfile } from '../source/fetch-crate';
import { backendCrateIn } from '../source/read-pin';

const LOCKED_PACKAGE = v.object({
  name: v.string(),
  version: v.string(),
  source: v.optional(v.string()),
  checksum: v.optional(v.string()),
});

export interface BackendWorkspace {
  /** This folder holds all of the source. */
  root: string;
  /** The path of the backend crate's Cargo.toml. */
  manifest: string;
  /** cargo is started in this folder. */
  cwd: string;
  /** The names of the backend crate's features. */
  features: string[];
  /**
   * The lockfile's packages. Local ones have no source, and only those from a registry have a
   * checksum.
   */
  locked: v.InferOutput<typeof LOCKED_PACKAGE>[];
}

async function readTable(path: string): Promise<Table> {
  try {
    return parse(await readFile(path, 'utf8'));
  } catch (error) {
    const message = `cannot read ${path}\n${excerpt(messageOf(error))}`;
    throw new RgpuError('manifest-invalid', message, 'fix that file, or use another revision');
  }
}

async function editManifest(path: string, edit: (manifest: Table) => void): Promise<void> {
  const manifest = await readTable(path);
  edit(manifest);
  await writeFile(path, stringify(manifest));
}

function lockfileOf(root: string): string | undefined {
  return [root, backendCrateIn(root)].map((it) => join(it, 'Cargo.lock')).find(isFile);
}

/**
 * Writes a lockfile for a backend that has none: the one that we ship for its release, or else one
 * that is resolved for this compiler. The newest dependencies would not compile on an old nightly.
 */
async function writeLockfile(
  manifest: string,
  source: Source,
  toolchain: Toolchain,
  context: Context,
): Promise<void> {
  await editManifest(manifest, (table) => delete table['dev-dependencies']);
  const shipped = source.kind === CRATES_IO ? shippedLockfile(source.version) : null;
  if (shipped !== null) return writeFile(join(dirname(manifest), 'Cargo.lock'), shipped);

  const rustVersion = `1.${minorOf(toolchain.compiler)}`;
  step(context, `this revision has no lockfile, so resolving it for Rust ${rustVersion}`);
  await editManifest(manifest, (table) => {
    if (isRecord(table.package)) table.package['rust-version'] = rustVersion;
  });
  const args = ['generate-lockfile', '--manifest-path', manifest];
  const { ok, stderr } = await Cargo.lockingFor(toolchain, context).run(args);
  if (ok) return;
  const message = `cargo cannot resolve the backend's dependencies\n${excerpt(stderr)}`;
  throw new RgpuError('build-failed', message, 'use a git revision, which has a lockfile');
}

/**
 * A local checkout with a lockfile is built where it is. Any other checkout is first copied to the
 * folder `copy`.
 */
export async function prepareWorkspace(
  checkout: Checkout,
  copy: string,
  toolchain: Toolchain,
  context: Context,
): Promise<BackendWorkspace> {
  const isLocalCheckout = checkout.source.kind === 'path';
  const isInPlace = isLocalCheckout && lockfileOf(checkout.root) !== undefined;
  if (!isInPlace) {
    const except = [join(checkout.root, 'target'), join(checkout.root, '.git'), context.home];
    await copyFolder(checkout.root, copy, { except, preserveTimestamps: isLocalCheckout });
  }
  const root = isInPlace ? checkout.root : copy;
  const manifest = join(backendCrateIn(root), 'Cargo.toml');
  // If our cache lies inside someone's cargo workspace, cargo would refuse a copied crate as an
  // unlisted member of it. An empty [workspace] table makes the crate its own workspace.
  if (!isInPlace && dirname(manifest) === root) {
    await editManifest(manifest, (table) => (table.workspace ??= {}));
  }
  if (lockfileOf(root) === undefined)
    await writeLockfile(manifest, checkout.source, toolchain, context);

  const locked = (await readTable(lockfileOf(root) ?? join(root, 'Cargo.lock'))).package;
  const { features } = await readTable(manifest);
  return {
    root,
    manifest,
    cwd: isInPlace ? root : neutralFolder(context),
    features: isRecord(features) ? Object.keys(features) : [],
    locked: Array.isArray(locked) ? locked.filter((it) => v.is(LOCKED_PACKAGE, it)) : [],
  };
}
