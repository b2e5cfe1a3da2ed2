import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { codegenFolder } from '../../src/backend/cargo-gpu-cache';
import { otherRust, programOf } from '../support/rust';
import { BACKEND_FILE, Sandbox, sandbox } from '../support/sandbox';
import { listInRustup } from '../support/scenes';
import { emptyCrate, lockfileText } from '../support/stand-in';

export const CRATES_IO = 'source = "registry+https://github.com/rust-lang/crates.io-index"';
/** This release is in registry/releases.json, so its nightly is known without running cargo. */
export const RELEASE = '0.10.0-alpha.1';
export const CHANNEL = 'nightly-2026-04-11';
export const FOLDER = '0_10_0-alpha_1';

/** Provides stand-in backends, each of which is compiled only once for all tests of a file. */
export function useDylibs() {
  let box: Sandbox;
  const made = new Map<string, string>();
  beforeAll(() => void (box = new Sandbox()));
  afterAll(() => box.dispose());
  const dylib = (mark: string, rustc?: string) =>
    made.get(mark) ?? made.set(mark, box.standInDylib(mark, rustc)).get(mark)!;
  return {
    marked: (mark: string) => dylib(mark),
    ofOtherCompiler() {
      const other = otherRust();
      return other && dylib('other', programOf(other.sysroot, 'rustc'));
    },
  };
}

/**
 * Makes a sandbox with a project in `game`, whose lockfile has the package `caller`. Its rustup
 * lists the machine's Rust under the name of the pinned nightly.
 */
export function project(caller: string | null = 'cargo-gpu-install') {
  const box = sandbox();
  const toolchain = listInRustup(box, CHANNEL);
  box.env.RUSTGPU_SKIP_TOOLCHAIN_CHECK = '1';
  const components = ['cargo', 'clippy-preview', 'rust-src', 'rustc-dev', 'llvm-tools-preview'];
  const rustlib = join(toolchain, 'lib', 'rustlib').slice(box.root.length);
  box.write({
    [`${rustlib}/multirust-config.toml`]: components.map((it) => `pkg = "${it}"\n`).join(''),
  });
  const tail = caller ? `[build-dependencies]\n${caller} = "0.11"` : '';
  const references = [...(caller ? [caller] : []), 'spirv-std'].map((it) => ` "${it}",\n`);
  box.write(
    {
      ...emptyCrate('game', '0.1.0', `[dependencies]\nspirv-std = "${RELEASE}"\n${tail}`),
      'Cargo.lock': lockfileText(
        ...(caller ? [[caller, '0.11.0', CRATES_IO] as [string, string, string]] : []),
        ['game', '0.1.0', `dependencies = [\n${references.join('')}]`],
        ['spirv-std', RELEASE, CRATES_IO],
      ),
    },
    'game',
  );
  // A toolchain that is named need not have rust-src, which the machine's Rust may lack.
  box.env.RGPU_TOOLCHAIN = CHANNEL;
  const folder = join(codegenFolder(box), FOLDER);
  return { box, toolchain, folder, copy: join(folder, BACKEND_FILE) };
}

/**
 * Writes the files of a build by cargo-gpu into its cache. Without `dylib`, that build is
 * unfinished.
 */
export function ownBuild(box: Sandbox, name: string, version: string, dylib?: string) {
  const files = {
    'Cargo.toml': `[package]\nname = "rustc_codegen_spirv_dummy"\nversion = "0.1.0"`,
    'Cargo.lock': lockfileText(['rustc_codegen_spirv', version, CRATES_IO]),
    'src/lib.rs': '',
    lockfile: '',
    ...(dylib && { [BACKEND_FILE]: readFileSync(dylib) }),
  };
  return box.write(files, join(codegenFolder(box), name).slice(box.root.length));
}
