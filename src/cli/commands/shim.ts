import type { Command } from 'commander';
import { type Shim, shim } from '../../index';
import { examples, nonEmpty } from '../flags';
import type { Session } from '../session';

function describeShim({ path, installed, replaced }: Shim): string {
  if (!installed) return `${path} is not rgpu-toolchain now\n`;
  return `${path} is rgpu-toolchain now\n${replaced ? `the earlier one is kept as ${replaced}\n` : ''}`;
}

export function addShim(program: Command, session: Session): void {
  const command = program
    .command('shim')
    .description('Make `cargo gpu` run rgpu-toolchain')
    .argument('[FOLDER]', "where to put cargo-gpu (default: cargo's bin)", nonEmpty)
    .option('--force', 'set a real cargo-gpu there aside')
    .option('--remove', 'take it back, and restore what was set aside')
    .action(async (folder: string | undefined, flags: { force?: boolean; remove?: boolean }) => {
      const result = await shim({ ...session.options, ...flags, folder });
      session.summarise(result, describeShim(result));
    });
  examples(command, '$0 shim', '$0 shim ~/.local/bin', '$0 shim --remove');
}
