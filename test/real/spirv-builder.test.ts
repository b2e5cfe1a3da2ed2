// Gives the backend to the published spirv-builder. No test here compiles a backend.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { BUILDER_APP } from '../../scripts/bench/spirv-builder.mjs';
import { requireThat } from '../support/programs';
import {
  CURRENT,
  ENTRY_POINTS,
  adoptedSandbox,
  copyExample,
  describeRelease,
  fragment,
  realSandbox,
  validEntryPoints,
} from '../support/real';
import { programOf } from '../support/rust';
import type { Env, Sandbox } from '../support/sandbox';
import { markOf, writeScript } from '../support/scenes';
import { emptyCrate } from '../support/stand-in';

/** Runs the program in `cwd`, and requires that cargo neither warns nor compiles a backend. */
function runAided(box: Sandbox, cwd: string, env: Env = {}, cargo = 'cargo', ...args: string[]) {
  const { status, stdout, stderr } = spawnSync(cargo, ['run', '--locked', ...args], {
    cwd,
    env: { ...box.env, CARGO_PROFILE_DEV_DEBUG: '0', ...env },
    encoding: 'utf8',
  });
  expect(status, stderr).toBe(0);
  expect(stderr).not.toMatch(/warning|Compiling (rustc_codegen_spirv|spirv-tools\S*) v/);
  return stdout;
}

const WATCHER = `use std::io::Write;
fn main() {
    let builder = spirv_builder::SpirvBuilder::new("hello", "spirv-unknown-vulkan1.2");
    let mut watcher = builder.watch().unwrap();
    watcher.recv().unwrap();
    let mut source = std::fs::OpenOptions::new().append(true).open("hello/src/lib.rs").unwrap();
    source.write_all(${JSON.stringify(fragment('added'))}.as_bytes()).unwrap();
    print!("{}", watcher.recv().unwrap().module.unwrap_single().display());
}`;

describeRelease(CURRENT, () => {
  test('spirv-builder compiles with our backend, in a build script and through its watch', async () => {
    const box = await adoptedSandbox();
    onTestFinished(() => box.dispose());
    const watching = `[dependencies]\nspirv-builder = { version = "=${CURRENT.version}", features = ["watch"] }`;
    const manifest = `${BUILDER_APP['Cargo.toml']}\n${watching}`;
    const app = box.write(
      { ...BUILDER_APP, 'Cargo.toml': manifest, 'src/bin/watch.rs': WATCHER },
      'app',
    );
    copyExample(join(app, 'hello'));
    await box.program('cargo', ['generate-lockfile'], { cwd: app });
    await box.json(['install', 'app/hello', '--for', 'spirv-builder']);

    const theirs = runAided(box, app, {}, 'cargo', '--bin=app');
    const { entryPoints } = await box.json(['build', 'app/hello', '-o', 'out']);
    expect(readFileSync(theirs).equals(readFileSync(entryPoints[0].path))).toBe(true);
    const edited = runAided(box, app, {}, 'cargo', '--bin=watch');
    expect(validEntryPoints(edited)).toEqual(['added', ...ENTRY_POINTS]);
  });

  // Rust 1.71 lacks rustc-dev here, so a stand-in takes the backend's place, and a script that of the
  // cargo which spirv-builder starts.
  test("spirv-builder 0.9.0 passes our backend to rustc, on that release's Rust", async (context) => {
    const sysroot = join(process.env.RGPU_TEST_OLD_RUST ?? '', 'rust-1.71');
    const reason = 'needs RGPU_TEST_OLD_RUST, a folder that .ci/install-old-rust has filled';
    requireThat(context, process.env.RGPU_TEST_OLD_RUST && existsSync(sysroot), reason);
    const box = realSandbox();
    onTestFinished(() => box.dispose());
    const main =
      'fn main() { let _ = spirv_builder::SpirvBuilder::new(".", "spirv-unknown-vulkan1.1").build(); }';
    const manifest = 'rust-version = "1.71"\n[dependencies]\nspirv-builder = "=0.9.0"';
    const app = box.write({ ...emptyCrate('app', '0.1.0', manifest), 'src/main.rs': main }, 'app');
    await box.program('cargo', ['generate-lockfile'], {
      cwd: app,
      env: { CARGO_RESOLVER_INCOMPATIBLE_RUST_VERSIONS: 'fallback' },
    });
    const RUSTC = programOf(sysroot, 'rustc');
    const flags = [
      '--toolchain',
      sysroot,
      '--no-sysroot',
      '--from-file',
      box.standInDylib('old', RUSTC),
    ];
    await box.json(['install', 'app', '--for', 'spirv-builder', ...flags]);

    writeScript(
      box.path('bin/cargo'),
      `printf %s "$CARGO_ENCODED_RUSTFLAGS" > '${box.path('flags')}'; exit 1`,
    );
    const PATH = box.path('bin') + delimiter + box.env.PATH;
    runAided(box, app, { RUSTC, PATH }, programOf(sysroot, 'cargo'));
    const [first] = readFileSync(box.path('flags'), 'utf8').split('\x1f');
    expect(markOf(first!.replace('-Zcodegen-backend=', ''))).toBe('old');
  });
});
