// Flags that several commands share, and their way into the library's options.
import { basename, dirname } from 'node:path';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { type BackendOptions, type InstallOptions, RgpuError } from '../index';
import { isFile } from '../support/read';
import type { Session } from './session';

export interface BackendFlags extends Pick<
  BackendOptions,
  | 'package'
  | 'workspace'
  | 'exclude'
  | 'rustGpu'
  | 'git'
  | 'rev'
  | 'path'
  | 'toolchain'
  | 'tools'
  | 'spirvBuilderVersion'
> {
  shaderCrate?: string;
  /** Its folder. */
  manifestPath?: string;
  spirvBuilderSource?: string;
}

export interface InstallFlags extends BackendFlags {
  registry?: string[];
  trustedKey?: string[];
  build: boolean;
  sysroot: boolean;
  fromSource?: boolean;
  plainBuild?: boolean;
  jobs?: number;
  fromFile?: string;
  rebuildCodegen?: boolean;
  autoInstallRustToolchain?: boolean;
  push?: string;
  sign?: string;
}

const CARGO_GPU_GROUP = "cargo-gpu's spellings:";

/** An unset shell variable must not turn into the default. */
export function nonEmpty(value: string): string {
  if (value === '') throw new InvalidArgumentError('It is empty.');
  return value;
}

export function repeatable(value: string, earlier: string[] = []): string[] {
  return [...earlier, nonEmpty(value)];
}

function manifestFolder(path: string): string {
  if (basename(path) !== 'Cargo.toml') throw new InvalidArgumentError('It must name a Cargo.toml.');
  if (!isFile(path)) throw new InvalidArgumentError('There is no such file.');
  return dirname(path);
}

export function examples(command: Command, ...lines: string[]): Command {
  const text = lines.map((line) => `  ${line.replace('$0', 'rgpu-toolchain')}`).join('\n');
  return command.addHelpText('after', `\nExamples:\n${text}`);
}

export function withBackendFlags(command: Command, argument = true): Command {
  if (argument)
    command.argument('[DIR]', 'the shader crate or its workspace (default: here)', nonEmpty);
  return command
    .optionsGroup('Which backend:')
    .option('-p, --package <NAME>', 'a shader package; repeatable', repeatable)
    .option('--workspace', 'every shader package')
    .option('--exclude <NAME>', 'leave this package out; repeatable', repeatable)
    .option('--manifest-path <FILE>', 'in place of DIR, as in cargo', manifestFolder)
    .option('--rust-gpu <VERSION>', "a crates.io release, not the crate's own", nonEmpty)
    .option('--git <URL>', "a git repository, not the crate's own", nonEmpty)
    .option('--rev <REV>', 'its commit, branch or tag', nonEmpty)
    .option('--path <CHECKOUT>', "a local Rust-GPU, not the crate's own", nonEmpty)
    .option('--toolchain <NAME_OR_DIR>', 'in place of the pinned nightly', nonEmpty)
    .addOption(
      new Option('--tools <KIND>', 'where SPIRV-Tools come from').choices([
        'compiled',
        'installed',
        'auto',
      ]),
    )
    .optionsGroup(CARGO_GPU_GROUP)
    .option('--shader-crate <DIR>', 'same as DIR', nonEmpty)
    .addOption(
      new Option('--spirv-builder-source <URL>', 'same as --git')
        .argParser(nonEmpty)
        .conflicts('git'),
    )
    .option('--spirv-builder-version <V>', '--rev with a URL, else --rust-gpu', nonEmpty)
    .optionsGroup('Options:');
}

export function withRegistryFlags(command: Command): Command {
  return command
    .option('--registry <LOCATION>', 'look for prebuilts here; repeatable', repeatable)
    .option('--trusted-key <KEY>', 'a minisign public key; repeatable', repeatable);
}

export function withInstallFlags(command: Command): Command {
  return withRegistryFlags(withBackendFlags(command).optionsGroup('How to get it:'))
    .option('--no-build', 'only download')
    .option('--from-source', 'only build')
    .option('--plain-build', 'compile it as plain cargo would: slower')
    .option('--from-file <DYLIB>', 'use a backend built elsewhere', nonEmpty)
    .option('-j, --jobs <N>', 'the most jobs at once, as in cargo', Number)
    .option('--no-sysroot', "leave the toolchain's folder alone")
    .option('--push <LOCATION>', 'share what that registry lacks', nonEmpty)
    .option('--sign <SECRET_KEY_FILE>', 'sign what is shared, with minisign', nonEmpty)
    .optionsGroup(CARGO_GPU_GROUP)
    .option('--rebuild-codegen', 'build the backend again')
    .option('--auto-install-rust-toolchain', 'same as --yes')
    .option('--no-clear-target', 'no effect: `prune` clears build folders')
    .option('--force-overwrite-lockfiles-v4-to-v3', 'no effect: lockfiles are never rewritten')
    .optionsGroup('Options:');
}

export function backendOptions(
  dir: string | undefined,
  flags: BackendFlags,
  session: Session,
): BackendOptions {
  const [folder, another] = [dir, flags.shaderCrate, flags.manifestPath].filter(Boolean);
  if (another !== undefined) {
    const message = 'DIR, --shader-crate and --manifest-path exclude each other';
    throw new RgpuError('usage', message, 'give one of them');
  }
  const { rustGpu, rev, path, toolchain, tools, spirvBuilderVersion } = flags;
  return {
    ...session.options,
    ...{ rustGpu, rev, path, toolchain, tools, spirvBuilderVersion },
    dir: folder,
    package: flags.package,
    workspace: flags.workspace,
    exclude: flags.exclude,
    git: flags.git ?? flags.spirvBuilderSource,
  };
}

export function installOptions(
  dir: string | undefined,
  flags: InstallFlags,
  session: Session,
): InstallOptions {
  return {
    ...backendOptions(dir, flags, session),
    yes: flags.autoInstallRustToolchain ?? session.flags.yes,
    registries: flags.registry,
    trustedKeys: flags.trustedKey,
    noBuild: !flags.build,
    noSysroot: !flags.sysroot,
    fromSource: flags.fromSource,
    plainBuild: flags.plainBuild,
    jobs: flags.jobs,
    fromFile: flags.fromFile,
    rebuild: flags.rebuildCodegen,
    push: flags.push,
    sign: flags.sign,
  };
}

export function withToolchainHint(command: Command): Command {
  return command.option('--toolchain <NAME_OR_DIR>', 'a toolchain that has moved since', nonEmpty);
}
