import { appendFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { area } from '../cache/layout';
import { type Tools, keyOf } from '../model/backend-id';
import { satisfiesPin } from '../model/pin';
import { BACKEND_CRATE, describeSource, revisionOf } from '../model/source';
import { isInside } from '../shader/inputs';
import type { Checkout } from '../source/checkouts';
import { backendCrateIn } from '../source/read-pin';
import { type Context, detail, step } from '../support/context';
import { platform } from '../support/platform';
import { run } from '../support/process';
import { isFolder, readText } from '../support/read';
import { remove, writeAtomically } from '../support/write';
import { type Cargo, cargoOf, parseCargoMessage } from '../toolchain/cargo';
import { componentsToBuild } from '../toolchain/components';
import type { ProbedToolchain } from '../toolchain/identify';
import { ensureComponents } from '../toolchain/rustup';
import { type BuildFolder, withBuildFolder } from './build-folder';
import { PROGRESS_ENVIRONMENT, buildFailure, isBarOrBlank, parseProgress } from './cargo-output';
import { type BackendWorkspace, prepareWorkspace } from './workspace';

/** Spelled out, so that no config file changes the backend and all revisions share dependencies. */
const PROFILE = {
  CARGO_PROFILE_RELEASE_OPT_LEVEL: '3',
  CARGO_PROFILE_RELEASE_DEBUG: 'false',
  CARGO_PROFILE_RELEASE_DEBUG_ASSERTIONS: 'false',
  CARGO_PROFILE_RELEASE_OVERFLOW_CHECKS: 'false',
  CARGO_PROFILE_RELEASE_LTO: 'false',
  CARGO_PROFILE_RELEASE_PANIC: 'unwind',
  CARGO_PROFILE_RELEASE_CODEGEN_UNITS: '16',
};

export interface BuildRequest {
  checkout: Checkout;
  toolchain: ProbedToolchain;
  tools: Tools;
  /** Compile the backend's own crates again even if cargo finds them fresh. */
  rebuild: boolean;
}

export interface Built {
  dylib: string;
  /** Of the packages that cargo took from folders of the user's. */
  packageFolders: string[];
}

/** Builds the backend and lends the dylib to `keep`, since the next build overwrites it. */
export async function buildBackend<T>(
  request: BuildRequest,
  context: Context,
  keep: (built: Built) => Promise<T>,
): Promise<T> {
  const { checkout, toolchain } = request;
  const library = readText(join(backendCrateIn(checkout.root), 'src', 'lib.rs'));
  // rustup's toolchains have the LLVM to link with only as a component, whatever a pin lists.
  const linked = toolchain.name === null ? ['rustc-dev'] : ['rustc-dev', 'llvm-tools-preview'];
  const pinned = toolchain.name !== null && checkout.pin ? componentsToBuild(checkout.pin) : [];
  await ensureComponents(toolchain, pinned, context);
  if (library?.includes('rustc_private')) await ensureComponents(toolchain, linked, context);

  return withBuildFolder(checkout.source, toolchain.compiler, context, async (folder) => {
    const workspace = await prepareWorkspace(checkout, folder.source, toolchain, context);
    const cargo = cargoFor(request, folder, context);
    await evictOtherRevision(request, workspace, folder, cargo, context);
    return keep(await compile(request, workspace, cargo, context));
  });
}

function cargoFor(
  { checkout, toolchain }: BuildRequest,
  folder: BuildFolder,
  context: Context,
): Cargo {
  const { program, env } = cargoOf(toolchain, context);
  const isPinned = checkout.pin !== null && satisfiesPin(toolchain, checkout.pin);
  return {
    program,
    env: {
      ...env,
      ...PROFILE,
      ...PROGRESS_ENVIRONMENT,
      CARGO_TARGET_DIR: folder.target,
      CARGO_BUILD_BUILD_DIR: folder.target,
      CARGO_INCREMENTAL: checkout.source.kind === 'path' ? '1' : '0',
      RUSTGPU_SKIP_TOOLCHAIN_CHECK: isPinned ? undefined : '1',
    },
  };
}

/** Cargo tells two revisions of a workspace apart only by file times, which must decide nothing. */
async function evictOtherRevision(
  { checkout, toolchain, rebuild }: BuildRequest,
  workspace: BackendWorkspace,
  folder: BuildFolder,
  cargo: Cargo,
  context: Context,
): Promise<void> {
  const occupant = revisionOf(checkout.source);
  if (isFolder(folder.target) && (rebuild || readText(folder.occupantFile) !== occupant)) {
    const packages = workspace.localPackages.flatMap((name) => ['--package', name]);
    const args = ['clean', ...commonArguments(workspace, toolchain), ...packages];
    const { ok } = await run({ ...cargo, args, cwd: workspace.cwd }, context);
    if (!ok) await remove(folder.target);
  }
  await writeFile(folder.occupantFile, occupant);
}

function commonArguments({ manifest }: BackendWorkspace, { host }: ProbedToolchain): string[] {
  return ['--release', '--locked', '--target', host, '--manifest-path', manifest];
}

async function compile(
  { checkout, toolchain, tools }: BuildRequest,
  workspace: BackendWorkspace,
  cargo: Cargo,
  context: Context,
): Promise<Built> {
  const { source } = checkout;
  const feature = `use-${tools}-tools`;
  const args = [
    ...['rustc', '--lib', '--message-format=json-render-diagnostics'],
    ...commonArguments(workspace, toolchain),
    ...(workspace.features.includes(feature)
      ? ['--no-default-features', '--features', feature]
      : []),
    // Those who work on Rust-GPU want their backtraces.
    ...(source.kind === 'path' ? [] : ['--', '-Cstrip=symbols']),
  ];
  const key = keyOf({ source, compiler: toolchain.compiler, tools });
  const log = area(context.home, 'logs', `${key}.log`);
  await writeAtomically(log, `cargo ${args.join(' ')}\n`);
  step(context, `building ${describeSource(source)} with ${tools} tools`);

  const lines: string[] = [];
  let dylib: string | undefined;
  const packageFolders: string[] = [];
  const onStdout = (line: string): void => {
    const { target, filenames = [], manifest_path, package_id } = parseCargoMessage(line) ?? {};
    if (
      manifest_path &&
      package_id?.includes('path+file:') &&
      !isInside(manifest_path, context.home)
    )
      packageFolders.push(dirname(manifest_path));
    if (target?.name !== BACKEND_CRATE) return;
    dylib = filenames.find((file) => file.endsWith(platform.dylibSuffix)) ?? dylib;
  };
  const onStderr = (line: string): void => {
    const progress = parseProgress(line);
    if (progress)
      context.report({ type: 'progress', label: 'building', unit: 'crates', ...progress });
    if (isBarOrBlank(line)) return;
    lines.push(line);
    detail(context, line);
    try {
      appendFileSync(log, `${line}\n`);
    } catch {
      // With the disk full, the error below still shows the cause.
    }
  };
  const { ok } = await run(
    { ...cargo, args, cwd: workspace.cwd, onStdout, onStderr },
    context,
  ).finally(() => context.report({ type: 'progress-end' }));
  if (ok && dylib !== undefined) {
    await remove(log);
    return { dylib, packageFolders };
  }
  if (ok) lines.push('error: cargo reported no dylib');
  const advice =
    checkout.pin && !satisfiesPin(toolchain, checkout.pin)
      ? `this revision was written for ${checkout.pin.channel}: leave out --toolchain to use it`
      : 'mend the cause above and run this again; what has compiled is kept';
  throw buildFailure('the backend', lines, log, advice, context);
}
