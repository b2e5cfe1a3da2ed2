import { CLEAN_OPTIONS } from '../../api/options';
import { type CleanOptions, type Cleaned, clean } from '../../index';
import type { CommandDefinition } from '../command';
import { flagsOf } from '../flags';
import { formatBytes, formatPath, table } from '../format';

const MOST_ROWS = 12;

/** Shortens a long list, which `--json` gives in full. */
function firstRows(rows: string[][]): string {
  const more = rows.length - MOST_ROWS;
  return table(rows.slice(0, MOST_ROWS), '  ') + (more > 0 ? `  and ${more} more\n` : '');
}

function describeCleaned({ dryRun, removed, kept, freed }: Cleaned): string {
  if (removed.length === 0) return 'nothing to remove\n';
  const largestFirst = [...removed].sort((a, b) => b.size - a.size);
  return [
    dryRun ? 'would remove\n' : 'removed\n',
    firstRows(largestFirst.map(({ path, size }) => [formatPath(path), formatBytes(size)])),
    kept.length > 0 ? 'kept, since they may not be ours\n' : '',
    firstRows(kept.map((path) => [formatPath(path)])),
    `${dryRun ? 'would free' : 'freed'} ${formatBytes(freed)}\n`,
  ].join('');
}

export const cleanCommand: CommandDefinition<CleanOptions> = {
  name: 'clean',
  description: 'Remove what shader builds put into the target folder',
  flags: flagsOf(CLEAN_OPTIONS),
  examples: ['$0 clean', '$0 clean shaders --dry-run'],
  async run(options, session) {
    const result = await clean(options);
    session.summarise(result, describeCleaned(result));
  },
};
