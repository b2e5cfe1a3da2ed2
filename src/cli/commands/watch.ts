import type { Command } from 'commander';
import { type WatchOptions, watch } from '../../index';
import { examples } from '../flags';
import { builtSummary } from '../format';
import type { Session } from '../session';
import { type CompileFlags, compileOptions, withCompileFlags } from '../shader-flags';

/** With `--json`, each build is one line. */
export async function runWatch(options: WatchOptions, session: Session): Promise<void> {
  const finish = (value: unknown, text: string): void => {
    if (session.flags.json) process.stdout.write(`${JSON.stringify(value)}\n`);
    else if (!session.flags.quiet && !options.onMessage) process.stdout.write(text);
    session.terminal.report({ type: 'step', message: 'watching for changes; Ctrl-C ends' });
  };
  await watch({
    ...options,
    onBuild: (result) => finish(result, builtSummary(result)),
    onError(error) {
      session.terminal.error(error);
      finish({ error: { code: error.code, message: error.message, hint: error.hint } }, '');
    },
  });
}

export function addWatch(program: Command, session: Session): void {
  const command = withCompileFlags(program.command('watch'))
    .description('Build, and build again on every change')
    .action((dir: string | undefined, flags: CompileFlags) =>
      runWatch(compileOptions(dir, flags, session), session),
    );
  examples(
    command,
    '$0 watch shaders -o assets/shaders',
    '$0 watch --format bevy --watch-path ../tables',
  );
}
