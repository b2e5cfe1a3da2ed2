import { Command } from 'commander';
import { version } from '../../package.json';
import { addInspect, addInstall, addResolve, addWhich } from './commands/backends';
import { addCompletions } from './commands/completions';
import { addEditorCheck } from './commands/editor';
import { addNew } from './commands/new';
import { addEnv, addExec } from './commands/other-tools';
import { addPack, addPublish } from './commands/prebuilts';
import { addBuild, addCheck, addClippy, addWatch } from './commands/shaders';
import { addShim } from './commands/shim';
import { addShow } from './commands/show';
import {
  addCacheKey,
  addDoctor,
  addList,
  addPrune,
  addUninstall,
  addVerify,
} from './commands/upkeep';
import { examples } from './flags';
import type { GlobalFlags, Session } from './session';

const GROUPS = {
  'Shaders:': [addNew, addBuild, addCheck, addClippy, addWatch],
  'Backends:': [addInstall, addWhich, addResolve, addInspect],
  'Other tools:': [addEnv, addExec, addShim, addEditorCheck, addShow, addCompletions],
  'Prebuilts:': [addPack, addPublish],
  'The cache:': [addList, addUninstall, addPrune, addVerify, addDoctor, addCacheKey],
};

/** The commands that take arguments of their own after `--`. */
export const PASS_THROUGH = ['exec', 'clippy', 'editor-check'];

/** Those that run on every build, and so do not wait for all the others to be defined. */
const FREQUENT = new Map([
  ['build', addBuild],
  ['check', addCheck],
  ['clippy', addClippy],
]);

/** `asked` is the command's name as typed. */
export function createProgram(session: Session, asked = '', programName = ''): Command {
  // Scripts compare this with the release of cargo-gpu that they need.
  const shown =
    programName === 'cargo-gpu' ? `cargo-gpu 0.11.0 (rgpu-toolchain ${version})` : version;
  const program = new Command('rgpu-toolchain')
    .description('Installs the Rust-GPU backend that a shader crate needs, and compiles with it.')
    .version(shown, '-V, --version', 'print the version')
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
    for (const add of commands) if ((FREQUENT.get(asked) ?? add) === add) add(program, session);
  }
  program
    .commandsGroup('Help:')
    .helpCommand('help [COMMAND]', "Print a command's flags and examples");
  return examples(program, '$0 build shaders --output-dir assets', '$0 help build');
}
