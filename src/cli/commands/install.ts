import type { Command } from 'commander';
import { install } from '../../index';
import {
  type InstallFlags,
  examples,
  installOptions,
  repeatable,
  withInstallFlags,
} from '../flags';
import { installedSummary } from '../format';
import type { Session } from '../session';

export function addInstall(program: Command, session: Session): void {
  const command = withInstallFlags(program.command('install'))
    .description('Make the backend ready: from the cache, a registry or source')
    .option('--target <TARGET>', 'also build `core` for it; repeatable', repeatable)
    .action(async (dir: string | undefined, flags: InstallFlags & { target?: string[] }) => {
      const report = await install({
        ...installOptions(dir, flags, session),
        targets: flags.target,
      });
      session.summarise(report, installedSummary(report));
    });
  examples(
    command,
    '$0 install shaders',
    '$0 install --rust-gpu 0.11.0 --yes',
    '$0 install --registry ./prebuilts --no-build',
  );
}
