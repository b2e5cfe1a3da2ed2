// Packages examples/published as its author would, on a machine that has only stable Rust.
import { cpSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { findProgram } from '../../src/support/environment';
import { machineRust, programOf } from './rust';
import { ROOT, type Sandbox } from './sandbox';

export const PACKAGED = 'target/package/published-example-0.1.0';

/** Copies the example into a new git repository, and returns its folder. */
export function publishedExample(box: Sandbox, name: string) {
  const dir = box.path(name);
  const filter = (path: string) => !path.endsWith('target');
  cpSync(join(ROOT, 'examples', 'published'), dir, { recursive: true, filter });
  box.write({ '.gitignore': 'target/\n' }, name);
  box.git(dir, 'init', '--quiet');
  commitAll(box, dir);
  return dir;
}

export function commitAll(box: Sandbox, dir: string) {
  box.git(dir, 'add', '--all');
  box.git(dir, 'commit', '--quiet', '--message=all');
}

/** Runs the machine's cargo offline, with no rgpu-toolchain on PATH and no toolchain in rustup. */
export function cargoWithoutUs(box: Sandbox, cwd: string, ...args: string[]) {
  const folders = (box.env.PATH ?? '').split(delimiter);
  const others = folders.filter((PATH) => !findProgram('rgpu-toolchain', { PATH }));
  const env = {
    PATH: [join(machineRust.sysroot, 'bin'), ...others].join(delimiter),
    RUSTUP_HOME: box.path('no-rustup'),
    CARGO_NET_OFFLINE: 'true',
  };
  return box.program(programOf(machineRust.sysroot, 'cargo'), args, { cwd, env });
}
