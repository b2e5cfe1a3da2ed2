import type { Command } from 'commander';
import { inspect } from '../../index';
import { examples, nonEmpty } from '../flags';
import type { Session } from '../session';

export function addInspect(program: Command, session: Session): void {
  const command = program
    .command('inspect')
    .description('Print the rustc version embedded in a Rust dylib')
    .argument('<FILE>', 'an ELF, Mach-O or PE dylib', nonEmpty)
    .action(async (file: string) => {
      const info = await inspect(file, session.options);
      session.answer(info, `${info.rustcVersion}\n`);
    });
  examples(command, '$0 inspect librustc_codegen_spirv.so');
}
