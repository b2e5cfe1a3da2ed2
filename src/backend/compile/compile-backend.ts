// workspace ▶ SPIRV-Tools' library, beside the dependencies ▶ the backend's own crate

import { join } from 'node:path';
import { describeSource } from '../../model/source';
import { jobLimit } from '../../project/cargo-config';
import { type Context, step, warn } from '../../support/context';
import { hasCode, messageOf } from '../../support/errors';
import { readText } from '../../support/read';
import { largePages, neutralFolder } from '../../toolchain/environment';
import type { Toolchain } from '../../toolchain/identify';
import { verifyBackend } from '../../toolchain/rustc';
import { componentsToBuild, ensureComponents } from '../../toolchain/rustup';
import type { Checkout } from '../source/checkouts';
import { backendCrateIn } from '../source/read-pin';
import { leaseLibrary, warnOfOrdinaryBuild } from '../spirv-tools/provide';
import type { BuildFolder } from './build-folder';
import { BuildProgress } from './progress';
import { type BackendBuild, type CompiledBackend, RustBuild } from './rust-build';
import { versionObjectFlags } from './version-object';
import { prepareWorkspace } from './workspace';

const LINK_FAILED = /linking with `|only shows up once|required to be available in/;

/** A mistake in the Rust code, or a want of disk or memory, would only come again many minutes later. */
function mayBeShortcutsFault(error: unknown): boolean {
  const message = messageOf(error);
  const isLinkFailure = LINK_FAILED.test(message) && !/SIGKILL|signal 9/.test(message);
  return (
    hasCode(error, 'load-failed', 'not-a-rust-dylib') ||
    (hasCode(error, 'build-failed') && isLinkFailure)
  );
}

export async function ensureBuildComponents(
  { pin, root }: Checkout,
  toolchain: Toolchain,
  context: Context,
): Promise<void> {
  const isRustups = toolchain.name !== null;
  if (isRustups && pin) await ensureComponents(toolchain, componentsToBuild(pin), context);
  if (!readText(join(backendCrateIn(root), 'src', 'lib.rs'))?.includes('rustc_private')) return;
  // rustup's toolchains have the LLVM to link with only as a component, whatever a pin lists.
  await ensureComponents(
    toolchain,
    ['rustc-dev', ...(isRustups ? ['llvm-tools-preview'] : [])],
    context,
  );
}

export async function compileBackend(
  build: BackendBuild,
  folder: BuildFolder,
  outer: Context,
): Promise<CompiledBackend> {
  const context = { ...outer, env: { ...outer.env, ...largePages(outer.env) } };
  const { checkout, toolchain, tools } = build;
  const workspace = await prepareWorkspace(checkout, folder.source, toolchain, context);
  using progress = new BuildProgress(jobLimit(neutralFolder(context), context), context);
  const rust = new RustBuild(build, workspace, folder, progress.jobs, progress.context);
  step(context, `building ${describeSource(checkout.source)} with ${tools} tools`);
  await rust.prepare();

  await using library = tools === 'compiled' ? await leaseLibrary(rust, progress, context) : null;
  const versionObject =
    checkout.source.kind === 'path'
      ? null
      : await versionObjectFlags(toolchain, join(folder.target, 'version'), context);
  const config = library?.config ?? [];
  const attempt = async (
    flags: string[] | null,
    warnOf: (failure: unknown) => void,
  ): Promise<CompiledBackend | null> => {
    try {
      const compiled = await rust.compileAll(config, flags);
      await verifyBackend(compiled.dylib, toolchain, context);
      return compiled;
    } catch (error) {
      if (!mayBeShortcutsFault(error)) throw error;
      warnOf(error);
      await rust.dropShortcuts();
      return null;
    }
  };
  const warnOfDylib = (failure: unknown): void =>
    warn(context, `the backend is compiled again, as a Rust dylib: ${messageOf(failure)}`);

  // The library is given up last, since that costs the most.
  return (
    (versionObject && (await attempt(versionObject, warnOfDylib))) ??
    (library && (await attempt(null, (it) => warnOfOrdinaryBuild(it, progress, context)))) ??
    (await rust.compileAll([], null))
  );
}
