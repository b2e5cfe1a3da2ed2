import type { Command } from 'commander';
import { type Diagnosis, RgpuError, doctor } from '../../index';
import {
  type InstallFlags,
  backendOptions,
  examples,
  withBackendFlags,
  withRegistryFlags,
} from '../flags';
import type { Session } from '../session';

function describe({ findings }: Diagnosis): string {
  return findings
    .map(({ check, status, message, remedy }) => {
      const text = `${check}: ${message}${remedy ? `\nhint: ${remedy}` : ''}`;
      return `${status.padEnd(8)}${text.replaceAll('\n', `\n${' '.repeat(10)}`)}\n`;
    })
    .join('');
}

export function addDoctor(program: Command, session: Session): void {
  const command = withRegistryFlags(withBackendFlags(program.command('doctor')))
    .description('Find out why a project does not build')
    .action(async (dir: string | undefined, flags: InstallFlags) => {
      const { registry: registries, trustedKey: trustedKeys } = flags;
      const result = await doctor({
        ...backendOptions(dir, flags, session),
        registries,
        trustedKeys,
      });
      const failed = [
        ...new Set(result.findings.filter((it) => it.status === 'error').map((it) => it.check)),
      ];
      const failure = new RgpuError(
        'unhealthy',
        `these checks failed: ${failed.join(', ')}`,
        'follow the remedy given for each',
      );
      session.conclude(result, describe(result), failure);
    });
  examples(command, '$0 doctor shaders');
}
