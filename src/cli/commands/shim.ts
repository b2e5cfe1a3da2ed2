// The command `shim`, which installs a program named cargo-gpu that runs rgpu-toolchain.
import { SHIM_OPTIONS } from '../../api/options';
import { type Shim, type ShimOptions, shim } from '../../index';
import type { CommandDefinition } from '../command';
import { flagsOf } from '../flags';

function describeShim({ path, installed, replaced }: Shim): string {
  if (!installed) return `${path} is not rgpu-toolchain now\n`;
  return `${path} is rgpu-toolchain now\n${replaced ? `the earlier one is kept as ${replaced}\n` : ''}`;
}

export const shimCommand: CommandDefinition<ShimOptions> = {
  name: 'shim',
  description: 'Make `cargo gpu` run rgpu-toolchain',
  flags: flagsOf(SHIM_OPTIONS),
  examples: ['$0 shim', '$0 shim ~/.local/bin', '$0 shim --remove'],
  async run(options, session) {
    const result = await shim(options);
    session.summarise(result, describeShim(result));
  },
};
