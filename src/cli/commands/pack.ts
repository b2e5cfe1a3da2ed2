import type { Command } from 'commander';
import { pack } from '../../index';
import { type BackendFlags, backendOptions, examples, nonEmpty, withBackendFlags } from '../flags';
import { formatBytes } from '../format';
import type { Session } from '../session';

export function addPack(program: Command, session: Session): void {
  const command = withBackendFlags(program.command('pack'))
    .description('Write an installed backend into a registry folder')
    .requiredOption('--out <REGISTRY_DIR>', 'the folder; made if missing', nonEmpty)
    .option('--sign <SECRET_KEY_FILE>', 'sign the archive, with minisign', nonEmpty)
    .action(
      async (dir: string | undefined, flags: BackendFlags & { out: string; sign?: string }) => {
        const packed = await pack({
          ...backendOptions(dir, flags, session),
          out: flags.out,
          sign: flags.sign,
        });
        session.summarise(packed, `${packed.archive} (${formatBytes(packed.size)})\n`);
      },
    );
  examples(command, '$0 pack shaders --out prebuilts --sign minisign.key');
}
