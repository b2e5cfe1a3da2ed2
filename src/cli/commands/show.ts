// Prints as cargo-gpu does, blank lines included, since scripts read it.
import { Argument, type Command } from 'commander';
import { TOPICS } from '../../api/show';
import { type Shown, show } from '../../index';
import { type BackendFlags, backendOptions, examples, nonEmpty, repeatable } from '../flags';
import type { Session } from '../session';

const CAPABILITIES_HEADING =
  'All available options to the `cargo gpu build --capabilities` argument:';

const lines = (texts: string[]): string => texts.map((it) => `${it}\n`).join('');

function describe(shown: Shown[keyof Shown]): string {
  if ('home' in shown) return `${shown.home}\n\n`;
  if ('capabilities' in shown)
    return lines([CAPABILITIES_HEADING, ...shown.capabilities.map((it) => `  ${it}`)]);
  if ('extensions' in shown) return lines(shown.extensions);
  if ('targets' in shown) return lines(shown.targets);
  const { kind, version, url, commit, path } = shown.source;
  if (kind === 'git') return `${url}+${commit?.slice(0, 8)}\n\n`;
  return kind === 'path' ? `${path}+${version}\n\n` : `${version}\n\n`;
}

export function addShow(program: Command, session: Session): void {
  const command = program
    .command('show')
    .description('List the names that flags take, or print one fact')
    .addArgument(new Argument('<WHAT>', 'what to print').choices(TOPICS))
    .argument('[DIR]', 'for spirv-source, the shader crate (default: here)', nonEmpty)
    .option('--shader-crate <DIR>', 'same as DIR', nonEmpty)
    .option('-p, --package <NAME>', 'a shader package; repeatable', repeatable)
    .action(async (topic: keyof Shown, dir: string | undefined, flags: BackendFlags) => {
      const shown = await show(topic, backendOptions(dir, flags, session));
      session.answer(shown, describe(shown));
    });
  examples(command, '$0 show capabilities', '$0 show spirv-source shaders');
}
