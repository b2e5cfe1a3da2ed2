// The commands that get a backend, or tell of one.
import { type Command, Option } from 'commander';
import { type InstallOptions, type Report, inspect, install, resolve, which } from '../../index';
import {
  type BackendFlags,
  type InstallFlags,
  backendOptions,
  examples,
  installOptions,
  nonEmpty,
  repeatable,
  withBackendFlags,
  withInstallFlags,
} from '../flags';
import { formatSource, installedSummary, table } from '../format';
import type { Session } from '../session';

type OwnInstallFlags = InstallFlags & Pick<InstallOptions, 'for'> & { target?: string[] };

export function addInstall(program: Command, session: Session): void {
  const command = withInstallFlags(program.command('install'))
    .description('Make the backend ready: from the cache, a registry or source')
    .option('--target <TARGET>', 'also build `core` for it; repeatable', repeatable)
    .addOption(
      new Option('--for <TOOL>', 'also give that tool the backend').choices(['cargo-gpu', 'none']),
    )
    .action(async (dir: string | undefined, flags: OwnInstallFlags) => {
      const report = await install({
        ...installOptions(dir, flags, session),
        targets: flags.target,
        for: flags.for,
      });
      session.summarise(report, (report.backends ?? [report]).map(installedSummary).join('\n'));
    });
  examples(
    command,
    '$0 install shaders',
    '$0 install --rust-gpu 0.11.0 --yes',
    '$0 install --registry ./prebuilts --no-build',
  );
}

export function addWhich(program: Command, session: Session): void {
  const command = withBackendFlags(program.command('which'))
    .description("Print the backend's path; exit 3 if it is not installed")
    .action(async (dir: string | undefined, flags: BackendFlags) => {
      const report = await which(backendOptions(dir, flags, session));
      session.answer(report, `${report.backend.path}\n`);
    });
  examples(command, '$0 which shaders', '$0 which --rust-gpu 0.11.0 --json');
}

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
