import type { Command } from 'commander';
import { which } from '../../index';
import { type BackendFlags, backendOptions, examples, withBackendFlags } from '../flags';
import type { Session } from '../session';

export function addWhich(program: Command, session: Session): void {
  const command = withBackendFlags(program.command('which'))
    .description("Print the backend's path; exit 3 if it is not installed")
    .action(async (dir: string | undefined, flags: BackendFlags) => {
      const report = await which(backendOptions(dir, flags, session));
      session.answer(report, `${report.backend.path}\n`);
    });
  examples(command, '$0 which shaders', '$0 which --rust-gpu 0.11.0 --json');
}
