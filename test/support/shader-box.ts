import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { TestContext } from 'vitest';
import { machineRust, programOf } from './rust';
import { sandbox } from './sandbox';
import { adopt, isWindows, writeScript } from './scenes';

export interface CargoCall {
  args: string[];
  rustflags: string[];
  env: Record<string, string>;
}

/** A sandbox with an installed stand-in, a crate in `shader`, and a cargo that fakes shader builds. */
export async function shaderBox({ skip }: Pick<TestContext, 'skip'>, manifestTail = '') {
  skip(isWindows, 'the stand-in cargo is a shell script');
  const box = sandbox().publish();
  const crate = box.shaderCrate('shader', undefined, manifestTail);
  const log = box.path('cargo-calls');
  const words = [
    process.execPath,
    join(import.meta.dirname, 'fake-cargo.cjs'),
    programOf(machineRust.sysroot, 'cargo'),
    log,
  ];
  writeScript(
    programOf(box.toolchain, 'cargo'),
    `exec ${words.map((word) => `'${word}'`).join(' ')} "$@"`,
  );
  writeScript(programOf(box.toolchain, 'cargo-clippy'), 'exit 1');
  rmSync(box.path('toolchain/lib/rustlib/src'), { force: true });
  box.write({
    'toolchain/lib/rustlib/src/rust/library/core/src/lib.rs': '',
    'shader/src/lib.rs': '// entry main_fs\n// entry sky::main_vs\n',
  });
  const { backend } = await adopt(box);
  const calls = (command: string): CargoCall[] =>
    (existsSync(log) ? readFileSync(log, 'utf8').trim().split('\n') : [])
      .map((line) => JSON.parse(line))
      .filter(({ args }) => args[0] === command);
  return { box, crate, backend, calls };
}
