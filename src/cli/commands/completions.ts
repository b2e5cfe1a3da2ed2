import { Argument, type Command } from 'commander';
import { COMPLETIONS, completionScript } from '../completions';
import { examples } from '../flags';
import type { Session } from '../session';

export function addCompletions(program: Command, session: Session): void {
  const command = program
    .command('completions')
    .description('Print a completion script for your shell')
    .addArgument(new Argument('<SHELL>', 'the shell').choices(Object.keys(COMPLETIONS)))
    .action((shell: keyof typeof COMPLETIONS) => {
      const script = completionScript(shell, program);
      session.answer({ shell, script }, script);
    });
  examples(
    command,
    'source <($0 completions bash)',
    '$0 completions fish | source',
    '$0 completions powershell | Out-String | Invoke-Expression',
  );
}
