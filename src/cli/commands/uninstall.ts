import type { Command } from 'commander';
import { uninstall } from '../../index';
import { type BackendFlags, backendOptions, examples, nonEmpty, withBackendFlags } from '../flags';
import { removalSummary } from '../format';
import type { Session } from '../session';

export function addUninstall(program: Command, session: Session): void {
  const command = withBackendFlags(program.command('uninstall'), false)
    .description('Remove backends, with their copies in the sysroot')
    .argument('[WHAT]', 'a crate folder, a version or a key (default: here)', nonEmpty)
    .option('--all', 'every entry')
    .action(async (what: string | undefined, flags: BackendFlags & { all?: boolean }) => {
      const result = await uninstall({
        ...backendOptions(undefined, flags, session),
        what,
        all: flags.all,
      });
      session.summarise(result, removalSummary(result.removed, 'freed'));
    });
  examples(command, '$0 uninstall shaders', '$0 uninstall 0.9.0', '$0 uninstall --all');
}
