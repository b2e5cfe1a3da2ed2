// workspace ▶ SPIRV-Tools' library, beside the dependencies ▶ the backend's own crate

import { join } from 'node:path';
import { describeSource } from '../../model/source';
import { jobLimit } from '../../project/cargo-config';
import { type Context, step } from '../../support/context';
import { hasCode, messageOf } from '../../support/errors';
import { readText } from '../../support/read';
import { neutralFolder } from '../../toolchain/environment';
import type { Toolchain } from '../../toolchain/identify';
import { verifyBackend } from '../../toolchain/rustc';
import { componentsToBuild, ensureComponents } from '../../toolchain/rustup';
import type { Checkout } from '../source/checkouts';
import { backendCrateIn } from '../source/read-pin';
import { leaseLibrary, warnOfOrdinaryBuild } from '../spirv-tools/provide';
import type { BuildFolder } from './build-folder';
import { BuildProgress } from './progress';
import { type BackendBuild, type CompiledBackend, RustBuild } from './rust-build';

import { withLargePages } from './tuning';
import { prepareWorkspace } from './workspace';

/** A mistake in the Rust code, or a want of disk or memory, would only come again many minutes later. */
function mayBeLibrarysFault(error: unknown): boolean {
  const message = messageOf(error);
  const isLinkFailure = /linking with `/.test(message) && !/SIGKILL|signal 9/.test(message);
  return hasCode(error, 'load-failed') || (hasCode(error, 'build-failed') && isLinkFailure);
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
  const context = { ...outer, env: withLargePages(outer.env) };
  const { checkout, toolchain, tools } = build;
  const workspace = await prepareWorkspace(checkout, folder.source, toolchain, context);
  using progress = new BuildProgress(jobLimit(neutralFolder(context), context), context);
  const rust = new RustBuild(build, workspace, folder, progress.jobs, progress.context);
  await rust.prepare();
  step(context, `building ${describeSource(checkout.source)} with ${tools} tools`);

  await using library = tools === 'compiled' ? await leaseLibrary(rust, progress, context) : null;
  if (library) {
    try {
      const compiled = await rust.compileAll(library.config);
      await verifyBackend(compiled.dylib, toolchain, context);
      return compiled;
    } catch (error) {
      if (!mayBeLibrarysFault(error)) throw error;
      warnOfOrdinaryBuild(error, progress, context);
    }
  }
  return await rust.compileAll([]);
}
