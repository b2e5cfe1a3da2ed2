import { appendFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { area } from '../../cache/layout';
import { type Tools, keyOf } from '../../model/backend-id';
import { satisfiesPin } from '../../model/compiler';
import { BACKEND_CRATE, describeSource, revisionOf } from '../../model/source';
import { type Context, detail, step } from '../../support/context';
import { platform } from '../../support/platform';
import { isFolder, isInside, readText } from '../../support/read';
import { remove, writeAtomically } from '../../support/write';
import { Cargo } from '../../toolchain/cargo';
import { buildFailure } from '../../toolchain/cargo-output';
import type { ProbedToolchain, Toolchain } from '../../toolchain/identify';
import { componentsToBuild, ensureComponents } from '../../toolchain/rustup';
import type { Checkout } from '../source/checkouts';
import { backendCrateIn } from '../source/read-pin';
import type { BuildFolder } from './build-folder';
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

interface BackendBuild {
  checkout: Checkout;
  toolchain: ProbedToolchain;
  tools: Tools;
  /** Compile the backend's own crates again even if cargo finds them fresh. */
  rebuild: boolean;
}

export interface CompiledBackend {
  dylib: string;
  /** Of the packages that cargo took from folders of the user's. */
  packageFolders: string[];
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
  context: Context,
): Promise<CompiledBackend> {
  const { checkout, toolchain, tools } = build;
  const { source, pin } = checkout;
  const workspace = await prepareWorkspace(checkout, folder.source, toolchain, context);
  const isPinned = pin !== null && satisfiesPin(toolchain, pin);
  const cargo = Cargo.of(toolchain, context)
    .writingTo(folder.target)
    .with({
      ...PROFILE,
      CARGO_INCREMENTAL: source.kind === 'path' ? '1' : '0',
      RUSTGPU_SKIP_TOOLCHAIN_CHECK: isPinned ? undefined : '1',
    });
  await evictOtherRevision(build, workspace, folder, cargo);

  const args = buildArguments(build, workspace);
  const log = area(
    context.home,
    'logs',
    `${keyOf({ source, compiler: toolchain.compiler, tools })}.log`,
  );
  await writeAtomically(log, `cargo ${args.join(' ')}\n`);
  step(context, `building ${describeSource(source)} with ${tools} tools`);
  const { ok, artifacts, lines } = await cargo.compileWithProgress(
    'building',
    args,
    workspace.cwd,
    (line) => appendToLog(log, line, context),
  );
  const dylib = artifacts
    .flatMap(({ name, files }) => (name === BACKEND_CRATE ? files : []))
    .findLast((file) => file.endsWith(platform.dylibSuffix));
  if (ok && dylib !== undefined) {
    await remove(log);
    const folders = artifacts.flatMap(({ localManifest }) =>
      localManifest ? dirname(localManifest) : [],
    );
    return { dylib, packageFolders: folders.filter((it) => !isInside(it, context.home)) };
  }
  if (ok) lines.push('error: cargo reported no dylib');
  const advice =
    pin && !isPinned
      ? `this revision was written for ${pin.channel}: leave out --toolchain to use it`
      : 'mend the cause above and run this again; what has compiled is kept';
  throw buildFailure('the backend', lines, log, advice, context);
}

function appendToLog(log: string, line: string, context: Context): void {
  detail(context, line);
  try {
    appendFileSync(log, `${line}\n`);
  } catch {
    // With the disk full, the error still shows the cause.
  }
}

/** Cargo tells two revisions of a workspace apart only by file times, which must decide nothing. */
async function evictOtherRevision(
  { checkout, toolchain, rebuild }: BackendBuild,
  workspace: BackendWorkspace,
  folder: BuildFolder,
  cargo: Cargo,
): Promise<void> {
  const occupant = revisionOf(checkout.source);
  if (isFolder(folder.target) && (rebuild || readText(folder.occupantFile) !== occupant)) {
    const packages = workspace.localPackages.flatMap((name) => ['--package', name]);
    const args = ['clean', ...commonArguments(workspace, toolchain), ...packages];
    if (!(await cargo.run(args, workspace.cwd)).ok) await remove(folder.target);
  }
  await writeFile(folder.occupantFile, occupant);
}

function commonArguments({ manifest }: BackendWorkspace, { host }: ProbedToolchain): string[] {
  return ['--release', '--locked', '--target', host, '--manifest-path', manifest];
}

function buildArguments(
  { checkout, toolchain, tools }: BackendBuild,
  workspace: BackendWorkspace,
): string[] {
  const feature = `use-${tools}-tools`;
  return [
    ...['rustc', '--lib', '--message-format=json-render-diagnostics'],
    ...commonArguments(workspace, toolchain),
    ...(workspace.features.includes(feature)
      ? ['--no-default-features', '--features', feature]
      : []),
    // Those who work on Rust-GPU want their backtraces.
    ...(checkout.source.kind === 'path' ? [] : ['--', '-Cstrip=symbols']),
  ];
}
