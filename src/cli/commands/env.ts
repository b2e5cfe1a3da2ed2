import { type Command, Option } from 'commander';
import { withEnvironment } from '../../index';
import { examples } from '../flags';
import { jsonDocument } from '../format';
import type { Session } from '../session';
import { type CodegenFlags, codegenOptions, withCodegenFlags } from '../shader-flags';
import { SHELLS, type Shell, assignments } from '../shells';

/** A Windows user of Git Bash has SHELL set. */
function likelyShell(): Shell {
  const { SHELL, PSModulePath } = process.env;
  if (SHELL === undefined) return PSModulePath === undefined ? 'sh' : 'powershell';
  return SHELL.endsWith('fish') ? 'fish' : 'sh';
}

export function addEnv(program: Command, session: Session): void {
  const command = withCodegenFlags(program.command('env'))
    .description('Print the settings that hand the backend to another program')
    .addOption(new Option('--shell <SHELL>', 'default: yours').choices([...SHELLS, 'json']))
    .action((dir: string | undefined, flags: CodegenFlags & { shell?: Shell | 'json' }) =>
      withEnvironment(codegenOptions(dir, flags, session), (report) => {
        const shell = flags.shell ?? likelyShell();
        session.answer(
          report,
          shell === 'json' ? jsonDocument(report) : assignments(report.variables, shell),
        );
      }),
    );
  examples(command, 'eval "$($0 env shaders)"', '$0 env --shell github >> "$GITHUB_ENV"');
}
