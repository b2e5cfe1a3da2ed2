// The commands that compile shaders.
import { CHECK_OPTIONS, TIMING_OPTIONS } from '../../api/options';
import { type BuildFailure, type StaleOutputs, build, check, clippy } from '../../index';
import { boolean, flag, option } from '../../model/option';
import { runAsBuildScript } from '../build-script';
import type { CommandDefinition } from '../command';
import { flagsOf } from '../flags';
import { builtSummary } from '../format';
import type { Session } from '../session';
import { COMPILE_FLAGS, type CompileFlags, toBuildOptions } from '../shared-flags';
import { printTimings } from '../timings';
import { runWatch } from '../watch';
import { keepLastBuildForEditor } from './editor';

/**
 * Rethrows a build's error. It first saves the error's list of packages or of changes for
 * `--json`, and uses `describe`, if given, to print the packages that did compile.
 */
function showPackages(error: unknown, session: Session, describe?: typeof builtSummary): never {
  const { packages, changes } = error as Partial<BuildFailure & StaleOutputs>;
  if (changes) session.failureDetails = { changes };
  if (packages) session.failureDetails = { packages };
  const built = packages?.filter((it) => 'files' in it) ?? [];
  if (describe && built[0] && !session.flags.json && !session.flags.quiet)
    process.stdout.write(describe({ ...built[0], packages: built }));
  throw error;
}

export const buildCommand: CommandDefinition<CompileFlags & { buildScript?: boolean }> = {
  name: 'build',
  description: 'Compile shader crates to SPIR-V, installing what is missing',
  flags: [
    ...COMPILE_FLAGS,
    ...flagsOf({
      ...CHECK_OPTIONS,
      ...TIMING_OPTIONS,
      buildScript: option(
        boolean,
        flag('--build-script', "print cargo's directives; write to OUT_DIR", {
          conflicts: ['watch', 'messageFormat'],
        }),
      ),
    }),
  ],
  examples: [
    '$0 build shaders --output-dir assets/shaders',
    '$0 build --workspace --exclude sea',
    '$0 build -p sky --multimodule --capabilities Int8',
    '$0 build --check',
    '$0 build --target vulkan1.2 --target naga-wgsl',
  ],
  async run({ buildScript, ...flags }, session) {
    const options = toBuildOptions(flags, session);
    if (flags.watch) return runWatch(options, session);
    if (buildScript && !session.flags.json)
      return runAsBuildScript(options, session).catch(keepLastBuildForEditor);
    const describe = options.onMessage || options.check ? undefined : builtSummary;
    const result = await build(options).catch((error) => showPackages(error, session, describe));
    if (options.onMessage) return;
    session.summarise(result, describe?.(result) ?? 'the outputs are up to date\n');
    printTimings(result, session);
  },
};

async function runCheck(
  mode: 'check' | 'clippy',
  flags: CompileFlags,
  session: Session,
): Promise<void> {
  const options = { ...toBuildOptions(flags, session), clippyArgs: session.trailing };
  if (flags.watch) return runWatch({ ...options, mode }, session);
  const result = await (mode === 'check' ? check : clippy)(options).catch((error) =>
    showPackages(error, session),
  );
  if (!options.onMessage) session.summarise(result, '');
}

export const checkCommand: CommandDefinition<CompileFlags> = {
  name: 'check',
  description: 'Run `cargo check` for the SPIR-V target',
  flags: COMPILE_FLAGS,
  examples: ['$0 check shaders --message-format json'],
  run: (flags, session) => runCheck('check', flags, session),
};

export const clippyCommand: CommandDefinition<CompileFlags> = {
  name: 'clippy',
  description: 'Run `cargo clippy` for the SPIR-V target',
  usage: '[options] [DIR] [-- ARGS...]',
  flags: COMPILE_FLAGS,
  examples: ['$0 clippy shaders -- -D warnings'],
  run: (flags, session) => runCheck('clippy', flags, session),
};

export const watchCommand: CommandDefinition<CompileFlags> = {
  name: 'watch',
  description: 'Build, and build again on every change',
  flags: COMPILE_FLAGS,
  examples: ['$0 watch shaders -o assets/shaders', '$0 watch --format bevy --watch-path ../tables'],
  run: (flags, session) => runWatch(toBuildOptions(flags, session), session),
};
