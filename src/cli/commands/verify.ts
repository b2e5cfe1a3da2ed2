import type { Command } from 'commander';
import { RgpuError, type Verified, verify } from '../../index';
import { type InstallFlags, examples, withRegistryFlags, withToolchainHint } from '../flags';
import type { Session } from '../session';

function describe({ entries }: Verified): string {
  const lines = entries.map(({ key, problems, wasLoaded, repair }) => {
    if (problems.length > 0)
      return `${key}: ${problems.join('; ')}${repair ? `\n  ${repair}` : ''}\n`;
    return `${key}: ok${wasLoaded ? '' : ', but not loaded: its toolchain is gone'}\n`;
  });
  return lines.join('') || 'the cache is empty\n';
}

export function addVerify(program: Command, session: Session): void {
  const command = withRegistryFlags(withToolchainHint(program.command('verify')))
    .description("Check every entry's digests and version, and load it")
    .option('--repair', 'remove what is damaged, and get it again')
    .option('--no-build', 'repair only by downloading')
    .action(async (flags: InstallFlags & { repair?: boolean }) => {
      const { repair, toolchain, registry: registries, trustedKey: trustedKeys } = flags;
      const result = await verify({
        ...session.options,
        repair,
        toolchain,
        registries,
        trustedKeys,
        noBuild: !flags.build,
      });
      const failure = new RgpuError(
        'cache-damaged',
        'the cache is damaged',
        'run `rgpu-toolchain verify --repair`',
      );
      session.conclude(result, describe(result), failure);
    });
  examples(command, '$0 verify', '$0 verify --repair');
}
