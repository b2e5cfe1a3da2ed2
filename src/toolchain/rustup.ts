// Tells which components a toolchain has, and has rustup install missing toolchains and components.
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

/** This looks at the component's files, because rustup still lists one whose files were deleted. */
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
      // This case is llvm-tools. A toolchain with no list of components was not made by rustup. It
      // links the system's LLVM, and so does not need llvm-tools.
      return readText(join(rustlib, 'components'))?.includes(component) ?? true;
  }
}

export function missingComponents(sysroot: string, components: string[]): string[] {
  return components.filter((component) => !hasComponent(sysroot, component));
}

/** The pinned components that compiling shaders needs. */
export function componentsToUse(pin: Pin): string[] {
  return pin.components.filter((component) => component === 'rust-src');
}

/** The components that compiling the backend needs. */
export function componentsToBuild(pin: Pin): string[] {
  const needed = pin.components.filter((component) => /^(rustc-dev|llvm-tools)/.test(component));
  return ['cargo', 'rust-std', ...needed];
}

export function findRustup(context: Context): string | null {
  const usual = programIn(cargoHome(context), 'rustup');
  return findProgram('rustup', context.env) ?? (isFile(usual) ? usual : null);
}

/** rustup writes a toolchain's manifest last, and `rustup component add` fails without it. */
function isFinished({ sysroot }: Toolchain): boolean {
  return isFile(join(sysroot, 'lib', 'rustlib', 'multirust-channel-manifest.toml'));
}

/**
 * The arguments for rustup that install what is missing of toolchain `name`. Null if nothing is.
 */
function rustupArguments(name: string, components: string[], context: Context): string[] | null {
  const toolchain = findRustupToolchain(name, context);
  const missing = toolchain ? missingComponents(toolchain.sysroot, components) : components;
  if (toolchain && missing.length === 0) return null;
  if (toolchain && isFinished(toolchain)) {
    return ['component', 'add', '--toolchain', name, ...missing];
  }
  // rustup ignores `--profile` if the toolchain's folder exists, so its components are then named.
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
  // The lock is in rustup's home, so that runs with different caches share it.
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
  // A toolchain that cargo-gpu is just installing may already have the files that were looked for.
  if (toolchain && !isFinished(toolchain)) await waitForCargoGpuRustup(context);
  const missing = toolchain ? missingComponents(toolchain.sysroot, components) : ['rustc'];
  if (toolchain && missing.length === 0) return toolchain;
  throw new RgpuError(
    'toolchain-invalid',
    `rustup lists ${name} as installed, but the files of ${missing.join(', ')} are missing`,
    `run \`rustup toolchain uninstall ${name}\`, then this command again`,
  );
}

/** Like `ensureRustupToolchain`, for a toolchain that may not be rustup's. */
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
    // rustup makes the first toolchain that it installs the default, which the user did not ask
    // for.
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
