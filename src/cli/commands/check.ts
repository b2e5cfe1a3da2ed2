import type { Command } from 'commander';
import { check, clippy } from '../../index';
import { examples } from '../flags';
import type { Session } from '../session';
import { type CompileFlags, compileOptions, withCompileFlags } from '../shader-flags';
import { runWatch } from './watch';

function addChecker(command: Command, mode: 'check' | 'clippy', session: Session): Command {
  return withCompileFlags(command).action(async (dir: string | undefined, flags: CompileFlags) => {
    const options = { ...compileOptions(dir, flags, session), clippyArgs: session.trailing };
    if (flags.watch) return runWatch({ ...options, mode }, session);
    const result = await (mode === 'check' ? check : clippy)(options);
    if (!options.onMessage) session.summarise(result, '');
  });
}

export function addCheck(program: Command, session: Session): void {
  const command = program.command('check').description('Run `cargo check` for the SPIR-V target');
  examples(addChecker(command, 'check', session), '$0 check shaders --message-format json');
}

export function addClippy(program: Command, session: Session): void {
  const command = program
    .command('clippy')
    .description('Run `cargo clippy` for the SPIR-V target')
    .usage('[options] [DIR] [-- ARGS...]');
  examples(addChecker(command, 'clippy', session), '$0 clippy shaders -- -D warnings');
}
