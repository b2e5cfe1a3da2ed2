// Sets up shader builds that need no real backend, because fake-cargo.cjs pretends to compile
// SPIR-V.
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { TestContext } from 'vitest';
import { machineRust, programOf } from './rust';
import { type Sandbox, sandbox } from './sandbox';
import { adopt, isWindows, writeScript } from './scenes';
import { STAND_IN_VERSION, emptyCrate } from './stand-in';

export interface CargoCall {
  args: string[];
  rustflags: string[];
  env: Record<string, string>;
}

/**
 * Returns a sandbox with a mock backend installed, a crate in `shader`, and the fake cargo. `calls`
 * lists the runs of a cargo subcommand so far.
 */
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

/** A dependency whose build script writes a file that its library includes. */
function generatedDependency(word: string) {
  return {
    ...emptyCrate('words', '1.0.0'),
    'build.rs': `fn main() {
      let path = std::env::var("OUT_DIR").unwrap() + "/word.rs";
      std::fs::write(path, "pub const WORD: u32 = ${word};").unwrap();
    }`,
    'src/lib.rs': 'include!(concat!(env!("OUT_DIR"), "/word.rs"));',
  };
}

/**
 * Commits a `generatedDependency` to a git repository. The returned function writes a shader crate
 * that depends on it, and that compiles only if the dependency's `WORD` has the expected value.
 */
export function gitDependency(box: Sandbox, word = '1') {
  const repository = box.write(generatedDependency(word), `words-${word}`);
  box.git(repository, 'init', '--quiet');
  box.git(repository, 'add', '--all');
  box.git(repository, 'commit', '--quiet', '--message=words');
  box.write(emptyCrate('spirv-std', STAND_IN_VERSION), 'spirv-std');
  const manifest = `[dependencies]
    spirv-std = { path = ${JSON.stringify(box.path('spirv-std'))} }
    words = { git = "${pathToFileURL(repository)}" }`;
  return (folder: string, expected = word, name = 'shader') =>
    box.write(
      {
        ...emptyCrate(name, '0.1.0', manifest),
        'src/lib.rs': `// COMPILE_FOR_HOST entry main\nconst _: () = assert!(words::WORD == ${expected});`,
      },
      folder,
    );
}
