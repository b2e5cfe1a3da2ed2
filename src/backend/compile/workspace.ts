// Turns a checkout into something that cargo can build with `--locked`.
import { readFile, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { parse, stringify } from 'smol-toml';
import { minorOf } from '../../model/compiler';
import { CRATES_IO, type Source } from '../../model/source';
import { type Table, tableAt, textsOf } from '../../project/toml';
import { type Context, step } from '../../support/context';
import { RgpuError, excerpt, messageOf } from '../../support/errors';
import { filesUnder, isFile, isRecord, readText } from '../../support/read';
import { copyFolder } from '../../support/write';
import { Cargo } from '../../toolchain/cargo';
import { neutralFolder } from '../../toolchain/environment';
import type { Toolchain } from '../../toolchain/identify';
import type { Checkout } from '../source/checkouts';
import { shippedLockfile } from '../source/fetch-crate';
import { backendCrateIn } from '../source/read-pin';

export interface BackendWorkspace {
  /** Holds all of the source. */
  root: string;
  /** The backend's. */
  manifest: string;
  /** Where cargo runs. */
  cwd: string;
  features: string[];
  /** Those that live in the checkout have no source, and only those from an index a checksum. */
  locked: {
    name: string;
    version: string;
    source?: string;
    checksum?: string;
    dependencies?: string[];
  }[];
}

async function readTable(path: string): Promise<Table> {
  try {
    return parse(await readFile(path, 'utf8'));
  } catch (error) {
    const message = `cannot read ${path}\n${excerpt(messageOf(error))}`;
    throw new RgpuError('manifest-invalid', message, 'mend that file, or use another revision');
  }
}

export async function editManifest(path: string, edit: (manifest: Table) => void): Promise<void> {
  const manifest = await readTable(path);
  edit(manifest);
  await writeFile(path, stringify(manifest));
}

function lockfileOf(root: string): string | undefined {
  return [root, backendCrateIn(root)].map((it) => join(it, 'Cargo.lock')).find(isFile);
}

/** Resolved freely, an old release gets dependencies that its own nightly cannot compile. */
async function lockFor(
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

/** Rust-GPU asks for these features only so that builds which include it share crates. They are slow to compile. */
async function dropUnusedFeatures(manifest: string): Promise<void> {
  const sources = filesUnder(dirname(manifest)).filter((it) => it.endsWith('.rs'));
  const usesRustix = sources.some((it) => readText(it)?.includes('rustix'));
  await editManifest(manifest, (table) => {
    const [rustix, regex] = ['rustix', 'regex'].map((it) => tableAt(table, 'dependencies', it));
    const dropped: string[] = [];
    if (rustix?.version && !usesRustix && textsOf(rustix.features).includes('all-apis')) {
      rustix.features = textsOf(rustix.features).filter((it) => it !== 'all-apis');
      dropped.push('rustix/all-apis');
    }
    // What regex's defaults add to these two only makes it search faster.
    if (
      regex?.version &&
      textsOf(regex.features).join() === 'perf' &&
      !('default-features' in regex)
    ) {
      Object.assign(regex, { 'default-features': false, features: ['std', 'unicode'] });
      dropped.push('regex/default');
    }
    // A feature that is never turned on keeps their packages in the lockfile, as `--locked` demands.
    if (dropped.length > 0)
      table.features = { ...tableAt(table, 'features'), 'rgpu-unused': dropped };
  });
}

/** A user's checkout is built where it is; anything that we have to change is copied to `copy`. */
export async function prepareWorkspace(
  checkout: Checkout,
  copy: string,
  toolchain: Toolchain,
  context: Context,
): Promise<BackendWorkspace> {
  const isUsers = checkout.source.kind === 'path';
  const isInPlace = isUsers && lockfileOf(checkout.root) !== undefined;
  if (!isInPlace) {
    const except = [join(checkout.root, 'target'), join(checkout.root, '.git'), context.home];
    await copyFolder(checkout.root, copy, { except, preserveTimestamps: isUsers });
  }
  const root = isInPlace ? checkout.root : copy;
  const manifest = join(backendCrateIn(root), 'Cargo.toml');
  // Else a cache inside somebody's workspace would make the crate a stray member of it.
  if (!isInPlace && dirname(manifest) === root) {
    await editManifest(manifest, (table) => (table.workspace ??= {}));
  }
  if (!isUsers) await dropUnusedFeatures(manifest);
  if (lockfileOf(root) === undefined) await lockFor(manifest, checkout.source, toolchain, context);

  const locked = (await readTable(lockfileOf(root) ?? join(root, 'Cargo.lock'))).package;
  const { features } = await readTable(manifest);
  return {
    root,
    manifest,
    cwd: isInPlace ? root : neutralFolder(context),
    features: isRecord(features) ? Object.keys(features) : [],
    locked: (Array.isArray(locked) ? locked : []) as BackendWorkspace['locked'],
  };
}
