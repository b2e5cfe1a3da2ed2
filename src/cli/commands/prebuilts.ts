// The commands that make and share prebuilt backends.
import type { Command } from 'commander';
import { pack, publish } from '../../index';
import {
  type BackendFlags,
  backendOptions,
  examples,
  nonEmpty,
  repeatable,
  withBackendFlags,
} from '../flags';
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

interface PublishFlags {
  sign?: string;
  trustedKey?: string[];
}

export function addPublish(program: Command, session: Session): void {
  const command = program
    .command('publish')
    .description('Copy a registry to an OCI repository or a folder')
    .argument('<REGISTRY_DIR>', 'a folder that `pack` wrote, or oci://HOST/REPOSITORY', nonEmpty)
    .argument('<LOCATION>', 'oci://HOST/REPOSITORY, or a folder', nonEmpty)
    .option('--sign <SECRET_KEY_FILE>', 'sign every archive anew, with minisign', nonEmpty)
    .option('--trusted-key <KEY>', 'copy only what it signed; repeatable', repeatable)
    .action(async (from: string, to: string, { sign, trustedKey }: PublishFlags) => {
      const published = await publish(from, to, {
        ...session.options,
        sign,
        trustedKeys: trustedKey,
      });
      const lines = published.artifacts.map(
        (name) => `published ${name} to ${published.location}\n`,
      );
      session.summarise(published, lines.join(''));
    });
  examples(
    command,
    '$0 publish prebuilts oci://localhost:5000/rust-gpu',
    '$0 publish old new --trusted-key old.pub --sign new.key',
  );
}
