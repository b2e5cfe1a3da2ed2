import type { Command } from 'commander';
import { RgpuError, type Verified, verify } from '../../index';
import { type InstallFlags, examples, withRegistryFlags, withToolchainHint } from '../flags';
import type { Session } from '../session';

function describe({ entries }: Verified): string {
  const lines = entries.map(({ key, problems, wasLoaded, repair, toolchainFailure }) => {
    if (problems.length > 0)
      return `${key}: ${problems.join('; ')}${repair ? `\n  ${repair}` : ''}\n`;
    const why = toolchainFailure ? 'its rustc does not start' : 'its toolchain is gone';
    return `${key}: ok${wasLoaded ? '' : `, but not loaded: ${why}`}\n`;
  });
  return lines.join('') || 'the cache is empty\n';
}

function failureOf({ entries }: Verified): RgpuError {
  const isDamaged = entries.some(({ problems, repair }) => problems.length > 0 && !repair);
  const broken = entries.find((it) => it.toolchainFailure)?.toolchainFailure;
  return broken && !isDamaged
    ? new RgpuError('toolchain-invalid', broken.message, broken.hint)
    : new RgpuError(
        'cache-damaged',
        'the cache is damaged',
        'run `rgpu-toolchain verify --repair`',
      );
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
      session.conclude(result, describe(result), failureOf(result));
    });
  examples(command, '$0 verify', '$0 verify --repair');
}
