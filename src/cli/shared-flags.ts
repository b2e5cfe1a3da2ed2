// The groups of flags that several commands take. Each group includes the one before it.
import { ACQUIRE_OPTIONS, BACKEND_OPTIONS, BUILD_OPTIONS, FEATURE_OPTIONS } from '../api/options';
import type { BuildOptions } from '../index';
import { type OptionsOf, boolean, flag, oneOf, option } from '../model/option';
import { RUN_OPTIONS } from '../model/run-options';
import { CODEGEN_SETTINGS, COMPILE_SETTINGS } from '../model/shader-settings';
import { flagsOf } from './flags';
import type { Session } from './session';

const fromCargoGpu = { isFromCargoGpu: true };

export const BACKEND_FLAGS = flagsOf(BACKEND_OPTIONS, 'Which backend:');

export const INSTALL_FLAGS = [
  ...BACKEND_FLAGS,
  ...flagsOf(ACQUIRE_OPTIONS, 'How to get it:'),
  ...flagsOf({
    yes: option(boolean, flag('--auto-install-rust-toolchain', 'same as --yes', fromCargoGpu)),
  }),
  ...flagsOf({
    ignored: option(
      boolean,
      flag('--no-clear-target', 'no effect: `prune` clears build folders', fromCargoGpu),
      flag(
        '--force-overwrite-lockfiles-v4-to-v3',
        'no effect: lockfiles are never rewritten',
        fromCargoGpu,
      ),
    ),
  }).map((it) => ({ ...it, optionName: null })),
];

export const CODEGEN_FLAGS = [...INSTALL_FLAGS, ...flagsOf(CODEGEN_SETTINGS, 'Code generation:')];

/**
 * These flags have no option of the same name in the JavaScript API. `toBuildOptions` turns
 * `frozen` and `messageFormat` into options that the API has.
 */
const COMMAND_LINE_ONLY = {
  frozen: option(boolean, flag('--frozen', '--locked and --offline')),
  messageFormat: option(
    oneOf(['human', 'short', 'json', 'json-diagnostic-short', 'json-diagnostic-rendered-ansi']),
    flag('--message-format <FORMAT>', 'diagnostics; json is for editors', { conflicts: ['json'] }),
  ),
  watch: option(boolean, flag('-w, --watch', 'run again after each change')),
};

export const COMPILE_FLAGS = [
  ...CODEGEN_FLAGS,
  ...[COMPILE_SETTINGS, FEATURE_OPTIONS, RUN_OPTIONS, BUILD_OPTIONS, COMMAND_LINE_ONLY].flatMap(
    (table) => flagsOf(table, 'Compiling:'),
  ),
];

/** The values of `COMPILE_FLAGS`. */
export type CompileFlags = BuildOptions & OptionsOf<typeof COMMAND_LINE_ONLY>;

export function toBuildOptions(flags: CompileFlags, session: Session): BuildOptions {
  // `watch` is dropped here, because the command reads it to choose which API function to call.
  const { frozen, messageFormat = 'human', watch: _watch, ...options } = flags;
  return {
    ...options,
    ...(frozen && { offline: true, locked: true }),
    shortMessages: messageFormat.endsWith('short'),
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
