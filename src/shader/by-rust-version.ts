// What differs between compilers, by Rust minor version. A git revision's own version number says
// little, so the compiler decides.

export interface Span {
  since?: number;
  /** The first version to which it no longer applies. */
  before?: number;
}

export function isWithin(minor: number, { since = 0, before = Infinity }: Span): boolean {
  return minor >= since && minor < before;
}

/** Has cargo notice a new backend at an old path. */
export const DEPINFO_FLAG = '-Zbinary-dep-depinfo';

export const RUSTC_FLAGS: (Span & { flags: string[] })[] = [
  { flags: [DEPINFO_FLAG] },
  // With more units, rustc joins them by ThinLTO, which crashes the backend. As a profile setting
  // this would not reach plain rustc, and a package's own profile could overrule it.
  { flags: ['-Ccodegen-units=1'] },
  { before: 59, flags: ['-Zsymbol-mangling-version=v0'] },
  { since: 59, flags: ['-Csymbol-mangling-version=v0'] },
  {
    since: 66,
    flags: ['-Zcrate-attr=feature(register_tool)', '-Zcrate-attr=register_tool(rust_gpu)'],
  },
  { since: 71, flags: ['-Coverflow-checks=off', '-Cdebug-assertions=off', '-Zinline-mir=off'] },
  { since: 76, flags: ['-Zmir-enable-passes=-GVN', '-Zshare-generics=off'] },
  // Else rustc takes a small entry point for an inline function and drops it without a word.
  // From Rust-GPU 0.10.0, on 1.98, the backend prevents that itself.
  { since: 76, before: 98, flags: ['-Zcross-crate-inline-threshold=never'] },
];

/**
 * Whether `core` and dependencies serve all capabilities, extensions and arguments for linking.
 * A version is listed once the real tier has shown that its backend gives the same bytes either way.
 */
export function sharesLibraries(minor: number): boolean {
  return [96, 99].includes(minor);
}

/** Before this, `--target` is a bare name. */
export const TARGET_SPEC_FILES: Span = { since: 76 };
/** cargo needs `-Zjson-target-spec` from here on, and rejects it before. */
export const UNSTABLE_TARGET_SPECS: Span = { since: 94 };
/** Before this, the crate has to declare `dylib` itself. */
export const CARGO_CRATE_TYPE: Span = { since: 64 };
/**
 * The backend's linker reads through the metadata in each rlib, 60 MB at every edit, so it is kept
 * out of them. As variables, since cargo ignores one that it does not know and refuses such a flag.
 */
export const SEPARATE_METADATA: (Span & { variables: Record<string, string> })[] = [
  { since: 96, before: 99, variables: { CARGO_UNSTABLE_NO_EMBED_METADATA: 'true' } },
  { since: 99, variables: { CARGO_UNSTABLE_EMBED_METADATA: 'false' } },
];

/** Some backends compare the spec with their own, so each key has to be exact. */
export const TARGET_SPEC_KEYS: (Span & { keys: Record<string, unknown> })[] = [
  {
    keys: {
      arch: 'spirv',
      'crt-objects-fallback': 'false',
      'crt-static-allows-dylibs': true,
      'dll-prefix': '',
      'dll-suffix': '.spv.json',
      'dynamic-linking': true,
      'emit-debug-gdb-scripts': false,
      'linker-flavor': 'unix',
      'linker-is-gnu': false,
      'main-needs-argc-argv': false,
      metadata: { description: null, host_tools: null, std: null, tier: null },
      'panic-strategy': 'abort',
      'simd-types-indirect': false,
    },
  },
  { before: 85, keys: { os: 'unknown' } },
  { since: 85, keys: { 'crt-static-respected': true } },
  { before: 93, keys: { 'target-pointer-width': '32' } },
  { since: 93, keys: { 'target-pointer-width': 32 } },
  { before: 97, keys: { 'allows-weak-linkage': false } },
  { before: 99, keys: { 'data-layout': 'e-m:e-p:32:32:32-i64:64-n8:16:32:64' } },
  { since: 99, keys: { 'data-layout': 'e-m:e-p:32:32:32-i64:64-i128:128-n8:16:32:64' } },
];
