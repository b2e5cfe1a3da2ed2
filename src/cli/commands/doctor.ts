// The command that looks for the reasons why a project does not build.
import { REGISTRY_OPTIONS } from '../../api/options';
import { type Diagnosis, type InstallOptions, RgpuError, doctor } from '../../index';
import type { CommandDefinition } from '../command';
import { flagsOf } from '../flags';
import { BACKEND_FLAGS } from '../shared-flags';

function describeDiagnosis({ findings }: Diagnosis): string {
  return findings
    .map(({ check, status, message, remedy }) => {
      const text = `${check}: ${message}${remedy ? `\nhint: ${remedy}` : ''}`;
      return `${status.padEnd(8)}${text.replaceAll('\n', `\n${' '.repeat(10)}`)}\n`;
    })
    .join('');
}

export const doctorCommand: CommandDefinition<InstallOptions> = {
  name: 'doctor',
  description: 'Find out why a project does not build',
  flags: [...BACKEND_FLAGS, ...flagsOf(REGISTRY_OPTIONS)],
  examples: ['$0 doctor shaders'],
  async run(options, session) {
    const result = await doctor(options);
    const failed = result.findings.filter((it) => it.status === 'error').map((it) => it.check);
    const failure = new RgpuError(
      'unhealthy',
      `these checks failed: ${[...new Set(failed)].join(', ')}`,
      'follow the remedy given for each',
    );
    session.conclude(result, describeDiagnosis(result), failure);
  },
};
