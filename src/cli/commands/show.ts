// The command `show`. Scripts parse the output of `cargo gpu show`, so for the topics that
// cargo-gpu has too, this command prints the same format, blank lines included.
import { BACKEND_OPTIONS } from '../../api/options';
import { TOPICS } from '../../api/show';
import { type BackendOptions, type Shown, show } from '../../index';
import { flag, oneOf, option, string } from '../../model/option';
import type { CommandDefinition } from '../command';
import { flagsOf } from '../flags';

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

export const showCommand: CommandDefinition<BackendOptions & { topic: keyof Shown }> = {
  name: 'show',
  description: 'List the names that flags take, or print one fact',
  flags: flagsOf({
    topic: option(oneOf(TOPICS), flag('<WHAT>', 'what to print')),
    dir: option(
      string,
      flag('[DIR]', 'for spirv-source, the shader crate (default: here)'),
      flag('--shader-crate <DIR>', 'same as DIR'),
    ),
    package: BACKEND_OPTIONS.package,
  }),
  examples: ['$0 show capabilities', '$0 show spirv-source shaders'],
  async run({ topic, ...options }, session) {
    const shown = await show(topic, options);
    session.answer(shown, describe(shown));
  },
};
