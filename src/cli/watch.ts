// Rebuilds shaders whenever their files change, and prints the result of each build.
import { type BuildResult, type WatchOptions, watch } from '../index';
import { builtSummary } from './format';
import type { Session } from './session';
import { printTimings } from './timings';

/** With `--json`, each build's result is printed as one line of JSON. */
export async function runWatch(options: WatchOptions, session: Session): Promise<void> {
  const finish = (value: BuildResult | { error: object }, text: string): void => {
    if (session.flags.json) process.stdout.write(`${JSON.stringify(value)}\n`);
    else if (!session.flags.quiet && !options.onMessage) process.stdout.write(text);
    if ('entryPoints' in value) printTimings(value, session);
    session.terminal.report({ type: 'step', message: 'watching for changes; Ctrl-C ends' });
  };
  await watch({
    ...options,
    onBuild: (result) => finish(result, builtSummary(result)),
    onError(error) {
      session.terminal.error(error);
      const { code, message, hint, diagnosis } = error;
      finish({ error: { code, message, hint, diagnosis } }, '');
    },
  });
}
