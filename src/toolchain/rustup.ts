// Which components a toolchain has, and having rustup add the missing ones.
import { join } from 'node:path';
import type { Pin } from '../model/compiler';
import { type Context, detail, step } from '../support/context';
import { findProgram } from '../support/environment';
import { RgpuError, excerpt } from '../support/errors';
import { isHeld, withLock } from '../support/lock';
import { run } from '../support/process';
import { isFile, listFolder, readText } from '../support/read';
import { cleanEnvironment, neutralFolder } from './environment';
import { type Toolchain, programIn } from './identify';
import { cargoHome, findRustupToolchain, rustupFolder, rustupHome, rustupSetting } from './locate';

function hasLibrary(sysroot: string, prefix: string): boolean {
  const rustlib = join(sysroot, 'lib', 'rustlib');
  return listFolder(rustlib).some((host) =>
    listFolder(join(rustlib, host, 'lib')).some((name) => name.startsWith(prefix)),
  );
}

/** Judged by the files, because rustup's own list survives their removal. */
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
      // llvm-tools: a toolchain that rustup did not make links the system's LLVM and needs none.
      return readText(join(rustlib, 'components'))?.includes(component) ?? true;
  }
}

export function missingComponents(sysroot: string, components: string[]): string[] {
  return components.filter((component) => !hasComponent(sysroot, component));
}

export function componentsToUse(pin: Pin): string[] {
  return pin.components.filter((component) => component === 'rust-src');
}

export function componentsToBuild(pin: Pin): string[] {
  const needed = pin.components.filter((component) => /^(rustc-dev|llvm-tools)/.test(component));
  return ['cargo', 'rust-std', ...needed];
}

export function findRustup(context: Context): string | null {
  const usual = programIn(cargoHome(context), 'rustup');
  return findProgram('rustup', context.env) ?? (isFile(usual) ? usual : null);
}

/** The arguments that make `name` whole, or null when it is. */
function rustupArguments(name: string, components: string[], context: Context): string[] | null {
  const toolchain = findRustupToolchain(name, context);
  // rustup writes this last, so without it `component add` has nothing to go by.
  const isFinished = (sysroot: string): boolean =>
    isFile(join(sysroot, 'lib', 'rustlib', 'multirust-channel-manifest.toml'));
  const missing = toolchain ? missingComponents(toolchain.sysroot, components) : components;
  if (toolchain && missing.length === 0) return null;
  if (toolchain && isFinished(toolchain.sysroot)) {
    return ['component', 'add', '--toolchain', name, ...missing];
  }
  // rustup applies the profile only where the toolchain's folder does not exist yet.
  const profile = rustupFolder(name, context) === null ? [] : ['rustc', 'cargo', 'rust-std'];
  const extras = [...new Set([...profile, ...missing])].flatMap((it) => ['--component', it]);
  return ['toolchain', 'install', name, '--profile', 'minimal', '--no-self-update', ...extras];
}

/** The rustup toolchain `name` with these components, installing what is missing after asking. */
export async function ensureRustupToolchain(
  name: string,
  components: string[],
  context: Context,
): Promise<Toolchain> {
  // In rustup's home, so that runs with different caches share it.
  const path = join(rustupHome(context), 'rgpu-toolchain.lock');
  const needed = rustupArguments(name, components, context);
  if (needed !== null) await requireConsent(name, components, needed, context);
  if (needed !== null || isHeld(path, context)) {
    const purpose = `installing ${name} with rustup`;
    await withLock({ path, purpose, exclusive: true }, context, async () => {
      const stillNeeded = needed && rustupArguments(name, components, context);
      if (stillNeeded) await installWithRustup(name, stillNeeded, context);
    });
  }
  const toolchain = findRustupToolchain(name, context);
  const missing = toolchain ? missingComponents(toolchain.sysroot, components) : ['rustc'];
  if (toolchain && missing.length === 0) return toolchain;
  throw new RgpuError(
    'toolchain-invalid',
    `rustup calls ${name} installed, but the files of ${missing.join(', ')} are missing`,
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
    // rustup makes the first toolchain that it installs the default.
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
      : "check the way to rustup's server (RUSTUP_DIST_SERVER names a mirror), or use --toolchain",
  );
}
