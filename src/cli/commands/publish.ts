import type { Command } from 'commander';
import { publish } from '../../index';
import { examples, nonEmpty } from '../flags';
import type { Session } from '../session';

export function addPublish(program: Command, session: Session): void {
  const command = program
    .command('publish')
    .description('Push a registry folder to an OCI repository or another folder')
    .argument('<REGISTRY_DIR>', 'a folder that `pack` wrote', nonEmpty)
    .argument('<LOCATION>', 'oci://HOST/REPOSITORY, or a folder', nonEmpty)
    .action(async (folder: string, location: string) => {
      const published = await publish(folder, location, session.options);
      const lines = published.artifacts.map(
        (name) => `published ${name} to ${published.location}\n`,
      );
      session.summarise(published, lines.join(''));
    });
  examples(command, '$0 publish prebuilts oci://localhost:5000/rust-gpu');
}
