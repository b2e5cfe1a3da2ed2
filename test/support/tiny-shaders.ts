// Shaders that the real backend compiles in half a second, and the ways in which their files change
// behind cargo's back.
import { rmSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { released } from '../promises/releases';
import { indexCrates } from './local-registry';
import { type Release, adoptedSandbox, bareShader, disassemble } from './real';
import { CLI } from './sandbox';
import { type Files, emptyCrate } from './stand-in';

const LONG_AGO = new Date('2020-01-01');

/** `more` is the end of the manifest. */
export function library(name: string, source: string, more = ''): Files {
  return { ...emptyCrate(name, '1.0.0', more), 'src/lib.rs': `#![no_std]\n${source}` };
}

/**
 * A sandbox with the real backend and the shared `core`, whose crates.io is its own. There, spirv-std
 * only passes on the constant `LEAF` of the crate `leaf`, which a test can patch.
 */
export async function tinySandbox(release: Release) {
  const box = await adoptedSandbox(release);
  box.env.CARGO_HOME = box.path('cargo');
  box.publishCrate('leaf', '1.0.0', library('leaf', 'pub const LEAF: u32 = 500;'));
  box.publishCrate('spirv-std', release.version, {
    ...emptyCrate('spirv-std', release.version, '[dependencies]\nleaf = "1"'),
    'src/lib.rs': '#![no_std]\npub const LEAF: u32 = leaf::LEAF;',
  });
  indexCrates(box);
  return box;
}

/** A Rust expression in `n` that no optimiser can fold, so that each value stays a constant of its own. */
export const mixed = (values: string[]) =>
  values.reduce((sum, value) => `(${sum} ^ ${value}).wrapping_mul(n)`, 'n');

/** A crate root whose module holds the values of the Rust expressions. */
export function shaderWith(release: Release, values: string[], items = '') {
  const entryPoint = `#[spirv(fragment)]
    pub fn paint(#[spirv(flat)] n: u32, out: &mut u32) { *out = ${mixed(values)}; }`;
  return bareShader(`${items}\n${entryPoint}\n`, release);
}

/** With the feature `invalid`, the backend writes a module and then its validator refuses that. */
export const INVALID_ENTRY_POINT = `#[cfg(feature = "invalid")] #[spirv(fragment)]
  pub fn invalid(#[spirv(uniform, descriptor_set = 0, binding = 0)] all: &[u32; 4], out: &mut u32) { *out = all[1]; }`;

/** A Rust expression for the four-digit number that the string `text` holds. */
export const numberIn = (text: string) =>
  `{ const N: u32 = { let d = ${text}.as_bytes(); ${[1000, 100, 10, 1]
    .map((unit, place) => `(d[${place}] - b'0') as u32 * ${unit}`)
    .join(' + ')} }; N }`;

/** A build script that prints `directive`, and writes the string `value` to `k.txt` in `OUT_DIR`. */
export const buildScript = (value: string, directive = '') => `fn main() {
  println!("${directive && `cargo:${directive}`}");
  std::fs::write(std::env::var("OUT_DIR").unwrap() + "/k.txt", ${value}).unwrap();
}`;
export const FROM_BUILD_SCRIPT = 'include!(concat!(env!("OUT_DIR"), "/k.txt"))';

/** The constants from 1000 up, which only the tests put there. */
export function constantsIn(module: string) {
  return [...disassemble(module).matchAll(/OpConstant %uint (\d{4,})/g)]
    .map((match) => Number(match[1]))
    .sort((a, b) => a - b);
}

/** Writes a file as `cp -p` and `tar x` do, with the time that it had before. */
export function restore(path: string, content: string, time = LONG_AGO) {
  writeFileSync(path, content);
  utimesSync(path, time, time);
}

/** Writes a file as a build system that gives all files one time does. */
export function writeKeepingTime(path: string, content: string) {
  restore(path, content, statSync(path).mtime);
}

/** Makes the link, or points it elsewhere. */
export function pointLink(path: string, target: string) {
  rmSync(path, { force: true });
  symlinkSync(target, path);
}

/** Today's CLI, or a build of the commit that `RGPU_TEST_COMMIT` names, to see a test fail there. */
export function cliUnderTest() {
  const commit = process.env.RGPU_TEST_COMMIT;
  return commit ? released(commit).cli : CLI;
}
