import { type Command, InvalidArgumentError } from 'commander';
import { prune } from '../../index';
import { examples, withToolchainHint } from '../flags';
import { removalSummary } from '../format';
import type { Session } from '../session';

const SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

interface PruneFlags {
  dryRun?: boolean;
  olderThan?: Date;
  maxSize?: number;
  toolchain?: string;
}

function parseAge(text: string): Date {
  const [, count, unit = ''] = /^(\d+)([smhdw])$/.exec(text) ?? [];
  const time = count
    ? Date.now() - Number(count) * (SECONDS[unit] ?? 0) * 1000
    : /^\d{4}-\d\d-\d\d$/.test(text)
      ? Date.parse(text)
      : NaN;
  if (Number.isNaN(time))
    throw new InvalidArgumentError('Give an age such as 30d, or a date such as 2026-01-31.');
  return new Date(time);
}

function parseSize(text: string): number {
  const [, count, prefix = '', binary] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i)?)?b?$/i.exec(text) ?? [];
  if (count === undefined) throw new InvalidArgumentError('Give a size such as 500MB or 2GiB.');
  return (
    Number(count) *
    (binary ? 1024 : 1000) ** (prefix ? 'kmgt'.indexOf(prefix.toLowerCase()) + 1 : 0)
  );
}

export function addPrune(program: Command, session: Session): void {
  const command = withToolchainHint(program.command('prune'))
    .description('Remove leftovers, build folders and unusable entries')
    .option('-n, --dry-run', 'only say what would go')
    .option('--older-than <AGE>', 'also entries installed before: 30d, 2026-01-31', parseAge)
    .option('--max-size <SIZE>', 'also the oldest entries past a total: 2GB', parseSize)
    .action(async ({ olderThan, ...flags }: PruneFlags) => {
      const result = await prune({ ...session.options, ...flags, installedBefore: olderThan });
      session.summarise(
        result,
        removalSummary(result.removed, result.dryRun ? 'would free' : 'freed'),
      );
    });
  examples(command, '$0 prune --dry-run', '$0 prune --older-than 90d --max-size 2GB');
}
