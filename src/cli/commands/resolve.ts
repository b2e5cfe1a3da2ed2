import type { Command } from 'commander';
import { type Report, resolve } from '../../index';
import { type BackendFlags, backendOptions, examples, withBackendFlags } from '../flags';
import { formatSource, table } from '../format';
import type { Session } from '../session';

function explain({ source, chain, pin, toolchain }: Report): string {
  return table([
    ['Rust-GPU:', formatSource(source)],
    ['through:', chain.length > 0 ? chain.join(' > ') : null],
    [
      'toolchain:',
      pin ? `${pin.channel}${toolchain.sysroot ? '' : ' (not installed)'}` : 'unknown',
    ],
    ['commit:', toolchain.commit],
    ['pinned in:', pin?.from ?? null],
  ]);
}

export function addResolve(program: Command, session: Session): void {
  const command = withBackendFlags(program.command('resolve'))
    .description('Say which Rust-GPU and nightly a crate needs, and why')
    .action(async (dir: string | undefined, flags: BackendFlags) => {
      const report = await resolve(backendOptions(dir, flags, session));
      session.answer(report, explain(report));
    });
  examples(command, '$0 resolve shaders', '$0 resolve -p sky --offline --json');
}
