// What each version of rustc and cargo can do. No other file knows a Rust version number.
// The version number of a Rust-GPU git revision says little, so the compiler's version decides.
//
// An unstable flag that is only an optimisation ends at `NEWEST_TESTED`, so that a future compiler
// gets the plain way. The flags without which no shader compiles have no upper bound, since leaving
// them out would be sure to fail.

/** A range of Rust minor versions: 96 stands for Rust 1.96. */
export interface RustVersions {
  since?: number;
  /** The first version that is outside the range. */
  before?: number;
}

export function isWithin(minor: number, { since = 0, before = Infinity }: RustVersions): boolean {
  return minor >= since && minor < before;
}

const NEWEST_TESTED = 99;

/** The versions that read each lockfile format. */
export const LOCKFILE_FORMATS: Record<number, RustVersions> = {
  3: { since: 47 },
  4: { since: 78 },
};
/** The versions in which each edition is stable. */
export const EDITIONS: Record<string, RustVersions> = { 2021: { since: 56 }, 2024: { since: 85 } };
/** These cargos accept `resolver = "3"`. */
export const RESOLVER_3: RustVersions = { since: 84 };
/** These cargos read every current manifest, and can resolve dependencies for an older compiler. */
export const MODERN_CARGO: RustVersions = { since: 85 };
/** Older cargos clone all of the crates.io index by default, and refuse a sparse mirror. */
export const SPARSE_INDEX_BY_DEFAULT: RustVersions = { since: 70 };
/** These cargos call the sparse index's unstable feature `http-registry`. */
export const HTTP_REGISTRY_FEATURE: RustVersions = { before: 64 };
/** These cargos take `--config` only together with `-Zunstable-options`. */
export const UNSTABLE_CONFIG_FLAG: RustVersions = { before: 63 };
/** These cargos have `cargo rustc --crate-type`. With older ones the crate must declare `dylib`. */
export const CARGO_CRATE_TYPE: RustVersions = { since: 64 };
/** These cargos have `-Zchecksum-freshness`, which compares sources by content and not by time. */
export const CHECKSUM_FRESHNESS: RustVersions = { since: 85, before: NEWEST_TESTED + 1 };
/** These compilers take a JSON file as `--target`. Older ones take the target's bare name. */
export const TARGET_SPEC_FILES: RustVersions = { since: 76 };
/** These cargos need `-Zjson-target-spec` for a JSON target, and older ones reject that flag. */
export const UNSTABLE_TARGET_SPECS: RustVersions = { since: 94 };

/** The backend reads each rlib whole at every link, so these variables keep metadata out of rlibs. */
export const SEPARATE_METADATA: (RustVersions & { variables: Record<string, string> })[] = [
  { since: 96, before: 99, variables: { CARGO_UNSTABLE_NO_EMBED_METADATA: 'true' } },
  { since: 99, before: NEWEST_TESTED + 1, variables: { CARGO_UNSTABLE_EMBED_METADATA: 'false' } },
];

/**
 * Whether one `core` and one set of dependencies serve all capabilities, extensions and linker
 * arguments. A version is listed once the real tier has shown that its backend gives the same bytes
 * with and without that sharing.
 */
export function sharesLibraries(minor: number): boolean {
  return [96, 99].includes(minor);
}

/** The flags that rustc needs to compile any crate to SPIR-V. */
export const RUSTC_FLAGS: (RustVersions & { flags: string[] })[] = [
  // rustc joins several codegen units with ThinLTO, which crashes the backend. A profile setting
  // would not reach plain rustc, and a package's own profile could override it.
  { flags: ['-Ccodegen-units=1'] },
  { before: 59, flags: ['-Zsymbol-mangling-version=v0'] },
  { since: 59, flags: ['-Csymbol-mangling-version=v0'] },
  {
    since: 66,
    flags: ['-Zcrate-attr=feature(register_tool)', '-Zcrate-attr=register_tool(rust_gpu)'],
  },
  { since: 71, flags: ['-Coverflow-checks=off', '-Cdebug-assertions=off', '-Zinline-mir=off'] },
  { since: 76, flags: ['-Zmir-enable-passes=-GVN', '-Zshare-generics=off'] },
  // Without this flag, rustc takes a small entry point for an inline function and silently drops it.
  // From Rust-GPU 0.10.0, on Rust 1.98, the backend prevents that itself.
  { since: 76, before: 98, flags: ['-Zcross-crate-inline-threshold=never'] },
];

/** Some backends compare the target spec with their own copy, so each key has to be exact. */
export const TARGET_SPEC_KEYS: (RustVersions & { keys: Record<string, unknown> })[] = [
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
