// Runs Windows' real rustc and cargo under Wine. They are a large download, so the test is
// optional.
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { version } from '../../package.json';
import { emptyCrate, standInCheckout } from '../support/stand-in';
import { HOST, User, describeOnWindows } from './windows';

const RUST = process.env.RGPU_TEST_WINDOWS_RUST;

/** Linking `std` would need the Windows SDK, so this mock backend uses neither `std` nor `core`. */
const BACKEND = `#![feature(no_core, lang_items)]
#![no_core]
#![allow(internal_features)]
#[lang = "pointee_sized"] trait PointeeSized {}
#[lang = "meta_sized"] trait MetaSized: PointeeSized {}
#[lang = "sized"] trait Sized: MetaSized {}
#[lang = "copy"] trait Copy {}
#[link(name = "kernel32", kind = "raw-dylib")]
extern "system" { fn ExitProcess(status: u32) -> !; }
#[no_mangle] pub extern "system" fn _DllMainCRTStartup() -> i32 { 1 }
#[no_mangle] pub fn __rustc_codegen_backend() { unsafe { ExitProcess(0) } }
`;

function checkout() {
  const files = standInCheckout({ lockfile: false });
  const crate = 'crates/rustc_codegen_spirv';
  const manifest = String(files[`${crate}/Cargo.toml`]).replace('\n', '\nbuild = false\n');
  return { ...files, [`${crate}/Cargo.toml`]: manifest, [`${crate}/src/lib.rs`]: BACKEND };
}

if (!RUST) test.skip("needs Windows' Rust in RGPU_TEST_WINDOWS_RUST");
else
  describeOnWindows("with Windows' own Rust", (booted) => {
    test('`cargo rgpu` compiles a backend from a checkout, and rustc loads it', async () => {
      const windows = booted();
      const user = new User(windows);
      fs.mkdirSync(user.path('.cargo', 'bin'), { recursive: true });
      fs.linkSync(await windows.buildExecutable(), user.path('.cargo', 'bin', 'cargo-rgpu.exe'));
      const filter = (path: string) => !/\.pdb$|[/\\]share$/.test(path);
      fs.cpSync(RUST, user.path('mon Rust'), { recursive: true, filter });
      Object.assign(user.env, {
        RGPU_TOOLCHAIN: user.windowsPath('mon Rust'),
        CARGO_TARGET_X86_64_PC_WINDOWS_MSVC_LINKER: 'rust-lld',
      });
      user.write(checkout(), 'dépôt');
      const dependency = '[dependencies]\nspirv-std = { path = "../dépôt/crates/spirv-std" }';
      user.write(emptyCrate('shader', '0.1.0', dependency), 'ombrés');
      const cargo = user.windowsPath('mon Rust', 'bin', 'cargo.exe');
      const rgpu = (...args: string[]) => user.succeed([cargo, 'rgpu', '--offline', ...args]);

      expect(await user.succeed([cargo, 'rgpu', '--version'])).toBe(`${version}\n`);
      const { source, backend } = JSON.parse(await rgpu('install', 'ombrés', '--json'));
      expect([source.path, backend.origin]).toEqual([user.windowsPath('dépôt'), 'built']);
      expect(backend.sysrootPath).toContain(`${HOST}\\codegen-backends`);
      expect(await rgpu('which', 'ombrés')).toBe(`${backend.path}\n`);
      await rgpu('exec', 'ombrés', '--', 'rustc', '-Zcodegen-backend=spirv', '-vV');
      await rgpu('install', 'ombrés', '--from-source');
      expect(JSON.parse(await rgpu('verify', '--json')).entries).toHaveLength(1);
      await rgpu('prune', '--max-size', '0');
      expect(fs.readdirSync(user.path('my caché', 'build'))).toEqual([]);
      expect(fs.existsSync(windows.toUnix(backend.path))).toBe(false);
    });
  });
