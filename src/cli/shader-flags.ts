// The flags of `cargo gpu build`, and ours beside them.
import { resolve } from 'node:path';
import { type Command, Option } from 'commander';
import type { BuildOptions, ShaderSettings } from '../index';
import { type InstallFlags, installOptions, nonEmpty, repeatable, withInstallFlags } from './flags';
import type { Session } from './session';

const SWITCHES = {
  multimodule: ['--multimodule', 'one module per entry point'],
  denyWarnings: ['--deny-warnings', 'fail on warnings'],
  relaxStructStore: ['--relax-struct-store', 'allow stores between like structs'],
  relaxLogicalPointer: ['--relax-logical-pointer', 'relax the rules for pointers'],
  uniformBufferStandardLayout: ['--uniform-buffer-standard-layout', 'standard layout for uniforms'],
  scalarBlockLayout: ['--scalar-block-layout', 'validate with scalar layout'],
  skipBlockLayout: ['--skip-block-layout', 'do not validate block layout'],
  preserveBindings: ['--preserve-bindings', 'keep unused bindings'],
} as const;

export interface CodegenFlags
  extends
    InstallFlags,
    Partial<
      Pick<
        ShaderSettings,
        | keyof typeof SWITCHES
        | 'target'
        | 'profile'
        | 'spirvMetadata'
        | 'capabilities'
        | 'extensions'
      >
    > {
  debug?: boolean;
  release?: boolean;
  relaxBlockLayout?: 'true' | 'false';
}

export interface CompileFlags
  extends
    CodegenFlags,
    Partial<
      Pick<ShaderSettings, 'features' | 'outputDir' | 'manifestFile' | 'format' | 'buildStd'>
    > {
  defaultFeatures: boolean;
  bindings?: string;
  targetDir?: string;
  watch?: boolean;
  watchPath?: string[];
  messageFormat?: string;
  allFeatures?: boolean;
  locked?: boolean;
  frozen?: boolean;
  dependencyCache: boolean;
}

function commaList(value: string, earlier: string[] = []): string[] {
  return [...earlier, ...value.split(',').map((item) => item.trim())];
}

/** What decides rustc's flags. */
export function withCodegenFlags(command: Command): Command {
  withInstallFlags(command)
    .optionsGroup('Code generation:')
    .option('--target <TARGET>', 'default: spirv-unknown-vulkan1.2', nonEmpty)
    .option('--debug', "cargo's dev profile")
    .addOption(new Option('--release', "cargo's release profile (the default)").conflicts('debug'))
    .addOption(
      new Option('--profile <NAME>', 'another cargo profile').conflicts(['debug', 'release']),
    )
    .option('--capabilities <NAME>', 'a SPIR-V capability; repeatable', commaList)
    .option('--extensions <NAME>', 'a SPIR-V extension; repeatable', commaList)
    .addOption(
      new Option('--spirv-metadata <LEVEL>', 'names and lines to keep').choices([
        'none',
        'name-variables',
        'full',
      ]),
    )
    .addOption(
      new Option('--relax-block-layout <BOOL>', 'validate with relaxed layout').choices([
        'true',
        'false',
      ]),
    );
  for (const [flag, description] of Object.values(SWITCHES)) command.option(flag, description);
  return command.optionsGroup('Options:');
}

export function withCompileFlags(command: Command): Command {
  return withCodegenFlags(command)
    .optionsGroup('Compiling:')
    .option('-o, --output-dir <DIR>', 'where the modules go (default: here)', nonEmpty)
    .option('-m, --manifest-file <NAME>', 'default: manifest.json', nonEmpty)
    .addOption(new Option('--format <FORMAT>', 'what to write').choices(['spirv', 'bevy']))
    .option('--bindings <FILE>', 'also write the entry points as Rust', nonEmpty)
    .option('-F, --features <FEATURES>', 'cargo features; repeatable', repeatable)
    .option('--all-features', "all of the crate's features")
    .option('--no-default-features', "without the crate's default features")
    .option('--target-dir <DIR>', "cargo's folder (default: target/rgpu)", nonEmpty)
    .option('--locked', 'fail if Cargo.lock would change')
    .option('--frozen', '--locked and --offline')
    .option('--no-dependency-cache', 'compile dependencies anew, and keep none')
    .option('--build-std', 'build `core` with the crate, not cached')
    .addOption(
      new Option('--message-format <FORMAT>', 'diagnostics; json is for editors')
        .choices([
          'human',
          'short',
          'json',
          'json-diagnostic-short',
          'json-diagnostic-rendered-ansi',
        ])
        .conflicts('json'),
    )
    .option('-w, --watch', 'go on after each change')
    .option('--watch-path <PATH>', 'one more input; repeatable', repeatable)
    .optionsGroup('Options:');
}

export function codegenOptions(
  dir: string | undefined,
  flags: CodegenFlags,
  session: Session,
): BuildOptions {
  const { target, profile, spirvMetadata, capabilities, extensions, relaxBlockLayout } = flags;
  const switches = Object.keys(SWITCHES) as (keyof typeof SWITCHES)[];
  return {
    ...installOptions(dir, flags, session),
    ...Object.fromEntries(switches.map((key) => [key, flags[key]])),
    ...{ target, profile, spirvMetadata, capabilities, extensions },
    release: flags.debug ? false : flags.release,
    relaxBlockLayout: relaxBlockLayout && relaxBlockLayout === 'true',
  };
}

export function compileOptions(
  dir: string | undefined,
  flags: CompileFlags,
  session: Session,
): BuildOptions {
  const { features, outputDir, manifestFile, format, buildStd, bindings } = flags;
  const { allFeatures, dependencyCache, frozen, messageFormat = 'human' } = flags;
  return {
    ...codegenOptions(dir, flags, session),
    ...{ allFeatures, dependencyCache },
    ...(frozen && { offline: true }),
    locked: flags.locked ?? frozen,
    shortMessages: messageFormat.endsWith('short'),
    ...{ features, outputDir, manifestFile, format, buildStd, bindings },
    // Left undefined, the crate's setting decides.
    defaultFeatures: flags.defaultFeatures ? undefined : false,
    targetDirPath: flags.targetDir && resolve(flags.targetDir),
    watchPaths: flags.watchPath,
    colour:
      messageFormat.endsWith('ansi') ||
      session.terminal.hasColour ||
      process.env.CARGO_TERM_COLOR === 'always',
    quiet: session.flags.quiet,
    onMessage: messageFormat.startsWith('json')
      ? (line) => process.stdout.write(`${line}\n`)
      : undefined,
  };
}
