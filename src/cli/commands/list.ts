import type { Command } from 'commander';
import { type Listing, list } from '../../index';
import { examples, withToolchainHint } from '../flags';
import { formatBytes, formatSource, table } from '../format';
import type { Session } from '../session';

function describe({ entries, home }: Listing): string {
  if (entries.length === 0) return `no backends in ${home}\n`;
  let lastHeading = '';
  return entries
    .map(({ key, source, toolchain, origin, signer, tools, size, targets, sysrootPath }) => {
      const place = toolchain.channel ?? toolchain.sysroot ?? 'a toolchain that is gone';
      const heading = `${place}\n${toolchain.version}\n`;
      const shown = heading === lastHeading ? '' : `${lastHeading && '\n'}${heading}`;
      lastHeading = heading;
      const rows = [
        ['source:', formatSource(source)],
        ['origin:', `${origin}, ${tools} tools, ${formatBytes(size)}`],
        ['signer:', signer],
        ['core:', targets.length > 0 ? targets.join(', ') : null],
      ];
      return `${shown}  ${key}${sysrootPath ? ' (in the sysroot slot)' : ''}\n${table(rows, '    ')}`;
    })
    .join('');
}

export function addList(program: Command, session: Session): void {
  const command = withToolchainHint(program.command('list'))
    .description('List the cached backends by toolchain')
    .action(async ({ toolchain }: { toolchain?: string }) => {
      const listing = await list({ ...session.options, toolchain });
      session.answer(listing, describe(listing));
    });
  examples(command, '$0 list', '$0 list --json');
}
