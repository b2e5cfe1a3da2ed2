// Sets up commander, the argument parser, with the global flags and the list of commands.
import { Command } from 'commander';
import { version } from '../../package.json';
import { COMMON_OPTIONS } from '../api/options';
import { type CommandDefinition, addCommand, addExamples } from './command';
import { installCommand, resolveCommand, whichCommand } from './commands/backends';
import { cleanCommand } from './commands/clean';
import { completionsCommand } from './commands/completions';
import { doctorCommand } from './commands/doctor';
import { editorCheckCommand } from './commands/editor';
import { disassembleCommand, inspectCommand } from './commands/inside';
import { newCommand } from './commands/new';
import { envCommand, execCommand } from './commands/other-tools';
import { packCommand, publishCommand } from './commands/prebuilts';
import { buildCommand, checkCommand, clippyCommand, watchCommand } from './commands/shaders';
import { shimCommand } from './commands/shim';
import { showCommand } from './commands/show';
import { upgradeCommand } from './commands/upgrade';
import {
  cacheKeyCommand,
  listCommand,
  pruneCommand,
  uninstallCommand,
  verifyCommand,
} from './commands/upkeep';
import { addFlags, flagsOf } from './flags';
import { OUTPUT_OPTIONS, type Session } from './session';

/** The commands, by their headings in the help. */
const COMMANDS: Record<string, CommandDefinition[]> = {
  'Shaders:': [newCommand, buildCommand, checkCommand, clippyCommand, watchCommand, upgradeCommand],
  'Looking inside:': [disassembleCommand, inspectCommand],
  'Backends:': [installCommand, whichCommand, resolveCommand],
  'Other tools:': [
    envCommand,
    execCommand,
    shimCommand,
    editorCheckCommand,
    showCommand,
    completionsCommand,
  ],
  'Prebuilts:': [packCommand, publishCommand],
  'The cache:': [
    listCommand,
    uninstallCommand,
    pruneCommand,
    cleanCommand,
    verifyCommand,
    doctorCommand,
    cacheKeyCommand,
  ],
};

/**
 * Editors and build scripts run these commands often. When one of them is the first argument, it is
 * the only command that is registered with commander, which shortens the start.
 */
const FREQUENT = ['build', 'check', 'clippy'];

/** Whether the command hands the arguments after `--` to another program. */
export function takesTrailingArguments(commandName: string | undefined): boolean {
  return Object.values(COMMANDS)
    .flat()
    .some(({ name, usage }) => name === commandName && usage?.includes('-- '));
}

/** `firstArg` is the first argument on the command line, which is usually the command's name. */
export function createProgram(session: Session, firstArg = '', programName = ''): Command {
  // When we are installed under the name cargo-gpu, the version text imitates cargo-gpu's, because
  // build scripts compare the output of `cargo gpu --version` with the release that they need.
  const versionText =
    programName === 'cargo-gpu' ? `cargo-gpu 0.11.0 (rgpu-toolchain ${version})` : version;
  const program = new Command('rgpu-toolchain')
    .description('Installs the Rust-GPU backend that a shader crate needs, and compiles with it.')
    .version(versionText, '-V, --version', 'print the version');
  const readGlobalFlags = addFlags(program, flagsOf({ ...OUTPUT_OPTIONS, ...COMMON_OPTIONS }));
  program
    .helpOption('-h, --help', 'print help')
    .configureHelp({ showGlobalOptions: true, minWidthToWrap: 30 })
    .configureOutput({ outputError: () => undefined })
    .exitOverride()
    .hook('preAction', () => session.configure(readGlobalFlags()));
  for (const [heading, commands] of Object.entries(COMMANDS)) {
    program.commandsGroup(heading);
    for (const command of commands)
      if (command.name === firstArg || !FREQUENT.includes(firstArg))
        addCommand(program, command, session);
  }
  program
    .commandsGroup('Help:')
    .helpCommand('help [COMMAND]', "Print a command's flags and examples");
  return addExamples(program, ['$0 build shaders --output-dir assets', '$0 help build']);
}
