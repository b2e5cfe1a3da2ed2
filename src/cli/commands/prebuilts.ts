// The commands that make and share prebuilt backends.
import { PACK_OPTIONS, PUBLISH_OPTIONS } from '../../api/options';
import {
  type BackendOptions,
  type PackOptions,
  type PublishOptions,
  pack,
  publish,
} from '../../index';
import { flag, option, string } from '../../model/option';
import type { CommandDefinition } from '../command';
import { flagsOf } from '../flags';
import { formatBytes } from '../format';
import { BACKEND_FLAGS } from '../shared-flags';

export const packCommand: CommandDefinition<BackendOptions & PackOptions> = {
  name: 'pack',
  description: 'Write an installed backend into a registry folder',
  flags: [...BACKEND_FLAGS, ...flagsOf(PACK_OPTIONS)],
  examples: ['$0 pack shaders --out prebuilts --sign minisign.key'],
  async run(options, session) {
    const packed = await pack(options);
    session.summarise(packed, `${packed.archive} (${formatBytes(packed.size)})\n`);
  },
};

export const publishCommand: CommandDefinition<PublishOptions & { from: string; to: string }> = {
  name: 'publish',
  description: 'Copy a registry to an OCI repository or a folder',
  flags: flagsOf({
    from: option(
      string,
      flag('<REGISTRY_DIR>', 'a folder that `pack` wrote, or oci://HOST/REPOSITORY'),
    ),
    to: option(string, flag('<LOCATION>', 'oci://HOST/REPOSITORY, or a folder')),
    ...PUBLISH_OPTIONS,
  }),
  examples: [
    '$0 publish prebuilts oci://localhost:5000/rust-gpu',
    '$0 publish old new --trusted-key old.pub --sign new.key',
  ],
  async run({ from, to, ...options }, session) {
    const published = await publish(from, to, options);
    const lines = published.artifacts.map((name) => `published ${name} to ${published.location}\n`);
    session.summarise(published, lines.join(''));
  },
};
