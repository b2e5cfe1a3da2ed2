import type { Command } from 'commander';
import { cacheKey } from '../../index';
import { type BackendFlags, backendOptions, examples, withBackendFlags } from '../flags';
import type { Session } from '../session';

export function addCacheKey(program: Command, session: Session): void {
  const command = withBackendFlags(program.command('cache-key'))
    .description('Print a key for a CI cache step; needs nothing installed')
    .action(async (dir: string | undefined, flags: BackendFlags) => {
      const result = await cacheKey(backendOptions(dir, flags, session));
      session.answer(result, `${result.key}\n`);
    });
  examples(command, 'echo "key=$($0 cache-key shaders)" >> "$GITHUB_OUTPUT"');
}
