// The command that moves a project to another Rust-GPU.
import { UPGRADE_OPTIONS } from '../../api/options';
import {
  RgpuError,
  type UpgradeNote,
  type UpgradeOptions,
  type Upgraded,
  upgrade,
} from '../../index';
import type { CommandDefinition } from '../command';
import { flagsOf } from '../flags';
import { formatPath, formatSource } from '../format';

const MAX_PLACES = 8;

function formatNote({ message, places }: UpgradeNote): string {
  const lines = places
    .slice(0, MAX_PLACES)
    .map(({ path, line }) => `${formatPath(path)}${line === null ? '' : `:${line}`}`);
  if (places.length > MAX_PLACES)
    lines.push(`and ${places.length - MAX_PLACES} more, which --json lists`);
  return `\nnote: ${message}\n${lines.map((it) => ` --> ${it}\n`).join('')}`;
}

function outcome({ ok, dryRun, from, to, files }: Upgraded): string {
  if (!ok) return 'Nothing was changed, and this plan is incomplete.';
  if (files.length === 0) return `The project is already on Rust-GPU ${to.version}.`;
  const count = `${files.length} ${files.length === 1 ? 'file' : 'files'}`;
  const sources = from.length > 0 ? ` from ${from.map(formatSource).join(' and ')}` : '';
  const move = `the project${sources} to Rust-GPU ${to.version}, on ${to.channel}`;
  return dryRun
    ? `This would change ${count}, and move ${move}.`
    : `Changed ${count}, and moved ${move}.`;
}

export const upgradeCommand: CommandDefinition<UpgradeOptions> = {
  name: 'upgrade',
  description: 'Move a project to a Rust-GPU release',
  flags: flagsOf(UPGRADE_OPTIONS),
  examples: ['$0 upgrade --dry-run', '$0 upgrade my-game --to 0.11.0'],
  async run(options, session) {
    const result = await upgrade(options);
    const { files, notes, failure } = result;
    const diff = files.map((it) => it.diff).join('');
    const text = `${diff}${diff && '\n'}${outcome(result)}\n${notes.map(formatNote).join('')}`;
    if (failure)
      session.conclude(result, text, new RgpuError(failure.code, failure.message, failure.hint));
    else if (result.dryRun) session.answer(result, text);
    else session.summarise(result, text);
  },
};
