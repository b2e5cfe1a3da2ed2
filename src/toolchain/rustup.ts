// Tells which components a toolchain has, and runs rustup to install missing toolchains and
// components. A `Pin` names the nightly and the components that a version of Rust-GPU asks for.
import { join } from 'node:path';
import type { Pin } from '../model/compiler';
import { type Context, detail, step } from '../support/context';
import { findProgram } from '../support/environment';
import { RgpuError, excerpt } from '../support/errors';
import { isHeld, withLock } from '../support/lock';
import { run } from '../support/process';
import { isFile, listFolder, readText } from '../support/read';
import { takeCargoGpuRustupLock, waitForCargoGpuRustup } from './cargo-gpu-lock';
import { cleanEnvironment, neutralFolder } from './environment';
import { type Toolchain, programIn } from './identify';
import { cargoHome, findRustupToolchain, rustupFolder, rustupHome, rustupSetting } from './locate';

function hasLibrary(sysroot: string, prefix: string): boolean {
  const rustlib = join(sysroot, 'lib', 'rustlib');
  return listFolder(rustlib).some((host) =>
    listFolder(join(rustlib, host, 'lib')).some((name) => name.startsWith(prefix)),
  );
}

/**
 * Whether a toolchain has a component. This checks for the component's files where it can, because
 * rustup still lists a component whose files were deleted.
 */
export function hasComponent(sysroot: string, component: string): boolean {
  const rustlib = join(sysroot, 'lib', 'rustlib');
  switch (component) {
    case 'rust-src':
      return isFile(join(rustlib, 'src', 'rust', 'library', 'core', 'src', 'lib.rs'));
    case 'rustc-dev':
      return hasLibrary(sysroot, 'librustc_middle-');
    case 'rust-std':
      return hasLibrary(sysroot, 'libstd-');
    case 'cargo':
      return isFile(programIn(sysroot, 'cargo'));
    case 'clippy':
      return isFile(programIn(sysroot, 'cargo-clippy'));
    default:
      // The component is llvm-tools, which we look up in rustup's file `components`. A toolchain
      // without that file was not installed by rustup. It links the system's LLVM and does not need
      // llvm-tools, so it counts as having it.
      return readText(join(rustlib, 'components'))?.includes(component) ?? true;
  }
}

export function missingComponents(sysroot: string, components: string[]): string[] {
  return components.filter((component) => !hasComponent(sysroot, component));
}

/** Returns those of the pin's components that compiling shaders needs. */
export function componentsToUse(pin: Pin): string[] {
  return pin.components.filter((component) => component === 'rust-src');
}

/** Returns the components that compiling Rust-GPU's backend needs. */
export function componentsToBuild(pin: Pin): string[] {
  const needed = pin.components.filter((component) => /^(rustc-dev|llvm-tools)/.test(component));
  return ['cargo', 'rust-std', ...needed];
}

export function findRustup(context: Context): string | null {
  const usual = programIn(cargoHome(context), 'rustup');
  return findProgram('rustup', context.env) ?? (isFile(usual) ? usual : null);
}

/**
 * Whether rustup has finished installing the toolchain. rustup writes the file checked here last,
 * and `rustup component add` fails without it.
 */
function isFinished({ sysroot }: Toolchain): boolean {
  return isFile(join(sysroot, 'lib', 'rustlib', 'multirust-channel-manifest.toml'));
}

/**
 * Returns the arguments that make rustup install the toolchain `name` or those of `components` that
 * it lacks. Returns null if nothing is missing.
 */
function rustupArguments(name: string, components: string[], context: Context): string[] | null {
  const toolchain = findRustupToolchain(name, context);
  const missing = toolchain ? missingComponents(toolchain.sysroot, components) : components;
  if (toolchain && missing.length === 0) return null;
  if (toolchain && isFinished(toolchain)) {
    return ['component', 'add', '--toolchain', name, ...missing];
  }
  // rustup ignores `--profile minimal` if the toolchain's folder already exists, as after an
  // interrupted install. In that case the components of that profile are asked for by name.
  const profile = rustupFolder(name, context) === null ? [] : ['rustc', 'cargo', 'rust-std'];
  const extras = [...new Set([...profile, ...missing])].flatMap((it) => ['--component', it]);
  return ['toolchain', 'install', name, '--profile', 'minimal', '--no-self-update', ...extras];
}

/** Returns rustup's toolchain `name` with these components. Asks before it installs anything. */
export async function ensureRustupToolchain(
  name: string,
  components: string[],
  context: Context,
): Promise<Toolchain> {
  // The lock is in rustup's home, so that runs of rgpu-toolchain share it even if they have
  // different cache folders.
  const path = join(rustupHome(context), 'rgpu-toolchain.lock');
  const needed = rustupArguments(name, components, context);
  if (needed !== null) await requireConsent(name, components, needed, context);
  if (needed !== null || isHeld(path, context)) {
    const purpose = `installing ${name} with rustup`;
    await withLock({ path, purpose, exclusive: true }, context, async () => {
      if (needed === null) return;
      await using _theirs = await takeCargoGpuRustupLock(context);
      const stillNeeded = rustupArguments(name, components, context);
      if (stillNeeded) await installWithRustup(name, stillNeeded, context);
    });
  }
  const toolchain = findRustupToolchain(name, context);
  // cargo-gpu, another tool that runs rustup, may be halfway through installing this toolchain. The
  // files that we check for can exist before that install is complete, so we wait for it to end.
  if (toolchain && !isFinished(toolchain)) await waitForCargoGpuRustup(context);
  const missing = toolchain ? missingComponents(toolchain.sysroot, components) : ['rustc'];
  if (toolchain && missing.length === 0) return toolchain;
  throw new RgpuError(
    'toolchain-invalid',
    `rustup lists ${name} as installed, but the files of ${missing.join(', ')} are missing`,
    `run \`rustup toolchain uninstall ${name}\`, then this command again`,
  );
}

/**
 * Makes sure that a toolchain has these components. rustup installs missing ones if it manages the
 * toolchain. For any other toolchain, a missing component is an error.
 */
export async function ensureComponents(
  toolchain: Toolchain,
  components: string[],
  context: Context,
): Promise<void> {
  if (toolchain.name !== null) {
    await ensureRustupToolchain(toolchain.name, components, context);
    return;
  }
  const missing = missingComponents(toolchain.sysroot, components).join(' and ');
  if (missing === '') return;
  const hint = `add ${missing} to it the way it was installed, or choose another with --toolchain`;
  throw new RgpuError('component-missing', `${toolchain.sysroot} lacks ${missing}`, hint);
}

async function requireConsent(
  name: string,
  components: string[],
  args: string[],
  context: Context,
): Promise<void> {
  const toolchain = findRustupToolchain(name, context);
  const problem = toolchain
    ? `the toolchain ${name} lacks ${missingComponents(toolchain.sysroot, components).join(', ')}`
    : `the toolchain ${name} is not installed`;
  const code = toolchain ? 'component-missing' : 'toolchain-missing';
  const command = `\`rustup ${args.join(' ')}\``;
  if (findRustup(context) === null) {
    const hint = `install rustup and run ${command}, or name a toolchain's folder with --toolchain`;
    throw new RgpuError(code, `${problem}, and there is no rustup`, hint);
  }
  if (context.offline) throw new RgpuError(code, problem, `when online, run ${command}`);
  const question = `T${problem.slice(1)}.\nInstall what this run needs with rustup?`;
  if (await context.confirm?.(question)) return;
  const hint = `pass --yes (or set RGPU_YES=1) to let rustup install it, or run ${command}`;
  throw new RgpuError('consent-required', problem, hint);
}

async function installWithRustup(name: string, args: string[], context: Context): Promise<void> {
  step(context, `running rustup ${args.join(' ')}`);
  const program = findRustup(context) ?? 'rustup';
  const base = { program, env: cleanEnvironment(context), cwd: neutralFolder(context) };
  const hadDefault = rustupSetting('default_toolchain', context) !== null;
  const output: string[] = [];
  const onLine = (line: string): void => {
    output.push(line);
    (/^info: downloading/.test(line) ? step : detail)(context, line.replace(/^info:/, 'rustup:'));
  };
  try {
    const { ok } = await run({ ...base, args, onStdout: onLine, onStderr: onLine }, context);
    if (ok) return;
  } finally {
    // If there was no default toolchain, rustup makes the one that it installs the default. The
    // user did not ask for that, so it is undone.
    if (!hadDefault && rustupSetting('default_toolchain', context) !== null) {
      await run({ ...base, args: ['default', 'none'] }, { ...context, signal: undefined });
    }
  }
  const reason = output.filter((line) => /^(error|help)/.test(line)).join('\n');
  throw new RgpuError(
    'rustup-failed',
    `rustup could not install ${name}\n${excerpt(reason || output.join('\n'))}`,
    reason.includes('detected conflict')
      ? `it is half installed: run \`rustup toolchain uninstall ${name}\`, then this command again`
      : "check the connection to rustup's server (RUSTUP_DIST_SERVER names a mirror), or use --toolchain",
  );
}
