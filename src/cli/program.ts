import { Command } from 'commander';
import { version } from '../../package.json';
import { addInspect } from './commands/inspect';
import { addInstall } from './commands/install';
import { addPack } from './commands/pack';
import { addPublish } from './commands/publish';
import { addResolve } from './commands/resolve';
import { addWhich } from './commands/which';
import { examples } from './flags';
import type { GlobalFlags, Session } from './session';

const GROUPS = {
  'Backends:': [addInstall, addWhich, addResolve, addInspect],
  'Prebuilts:': [addPack, addPublish],
};

/** The commands that take arguments of their own after `--`. */
export const PASS_THROUGH = ['exec', 'clippy'];

export function createProgram(session: Session): Command {
  const program = new Command('rgpu-toolchain')
    .description('Installs the Rust-GPU backend that a shader crate needs, and compiles with it.')
    .version(version, '-V, --version', 'print the version')
    .option('--json', 'print one JSON document')
    .option('-q, --quiet', 'print only results and errors')
    .option('-v, --verbose', 'also print each command that is run')
    .option('--offline', 'use no network')
    .option('-y, --yes', 'let rustup install what is missing')
    .helpOption('-h, --help', 'print help')
    .configureHelp({ showGlobalOptions: true, minWidthToWrap: 30 })
    .configureOutput({ outputError: () => undefined })
    .exitOverride()
    .hook('preAction', () => session.configure(program.opts<GlobalFlags>()));
  for (const [heading, commands] of Object.entries(GROUPS)) {
    program.commandsGroup(heading);
    for (const add of commands) add(program, session);
  }
  program.helpCommand('help [COMMAND]', "Print a command's flags and examples");
  return examples(program, '$0 install shaders', '$0 help install');
}
