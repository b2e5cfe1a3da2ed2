// The commands that install a backend or report on one.
import { INSTALL_OPTIONS } from '../../api/options';
import {
  type BackendOptions,
  type InstallOptions,
  type Report,
  install,
  resolve,
  which,
} from '../../index';
import type { CommandDefinition } from '../command';
import { flagsOf } from '../flags';
import { formatSource, installedSummary, table } from '../format';
import { BACKEND_FLAGS, INSTALL_FLAGS } from '../shared-flags';

export const installCommand: CommandDefinition<InstallOptions> = {
  name: 'install',
  description: 'Make the backend ready: from the cache, a registry or source',
  flags: [...INSTALL_FLAGS, ...flagsOf(INSTALL_OPTIONS)],
  examples: [
    '$0 install shaders',
    '$0 install --rust-gpu 0.11.0 --yes',
    '$0 install --for spirv-builder',
    '$0 install --registry ./prebuilts --no-build',
  ],
  async run(options, session) {
    const report = await install(options);
    session.summarise(report, (report.backends ?? [report]).map(installedSummary).join('\n'));
  },
};

export const whichCommand: CommandDefinition<BackendOptions> = {
  name: 'which',
  description: "Print the backend's path; exit 3 if it is not installed",
  flags: BACKEND_FLAGS,
  examples: ['$0 which shaders', '$0 which --rust-gpu 0.11.0 --json'],
  async run(options, session) {
    const report = await which(options);
    session.answer(report, `${report.backend.path}\n`);
  },
};

function describeResolution({ source, chain, pin, toolchain }: Report): string {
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

export const resolveCommand: CommandDefinition<BackendOptions> = {
  name: 'resolve',
  description: 'Say which Rust-GPU and nightly a crate needs, and why',
  flags: BACKEND_FLAGS,
  examples: ['$0 resolve shaders', '$0 resolve -p sky --offline --json'],
  async run(options, session) {
    const report = await resolve(options);
    session.answer(report, describeResolution(report));
  },
};
