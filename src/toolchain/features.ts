// What each version of rustc and cargo can do. Other files ask here instead of comparing with Rust
// version numbers of their own. Choices depend on the compiler's version and not on Rust-GPU's,
// because many git revisions of Rust-GPU share one version number.
//
// An unstable flag that only speeds up builds is used up to `NEWEST_TESTED` and no further, since a
// later compiler might reject it. The flags without which no shader compiles have no such limit,
// since leaving them out would be sure to fail.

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

/** The versions of cargo that can read each format of Cargo.lock. */
export const LOCKFILE_FORMATS: Record<number, RustVersions> = {
  3: { since: 47 },
  4: { since: 78 },
};
/** The versions in which each edition is stable. */
export const EDITIONS: Record<string, RustVersions> = { 2021: { since: 56 }, 2024: { since: 85 } };
/** These cargos accept `resolver = "3"`. */
export const RESOLVER_3: RustVersions = { since: 84 };
/**
 * These cargos can read every current Cargo.toml, and can choose versions of dependencies that suit
 * an older compiler.
 */
export const MODERN_CARGO: RustVersions = { since: 85 };
/** Older cargos clone all of the crates.io index by default, and refuse a sparse mirror. */
export const SPARSE_INDEX_BY_DEFAULT: RustVersions = { since: 70 };
/** These cargos call the sparse index's unstable feature `http-registry`. */
export const HTTP_REGISTRY_FEATURE: RustVersions = { before: 64 };
/** These cargos take `--config` only together with `-Zunstable-options`. */
export const UNSTABLE_CONFIG_FLAG: RustVersions = { before: 63 };
/** These cargos have `cargo rustc --crate-type`. With older ones the crate must declare `dylib`. */
export const CARGO_CRATE_TYPE: RustVersions = { since: 64 };
/**
 * With these cargos, the flags after `cargo rustc --` do not change the names of a crate's symbols.
 * With older ones they do, and so they could change the order of the functions in a shader.
 */
export const LAST_CRATE_FLAGS_KEEP_SYMBOLS: RustVersions = { since: 85 };
/** These compilers have `-Ztime-passes-format=json`. */
export const JSON_PASS_TIMES: RustVersions = { since: 71, before: NEWEST_TESTED + 1 };
/** These cargos have `-Zchecksum-freshness`, which compares sources by content and not by time. */
export const CHECKSUM_FRESHNESS: RustVersions = { since: 85, before: NEWEST_TESTED + 1 };
/** These compilers take a JSON file as `--target`. Older ones take the target's bare name. */
export const TARGET_SPEC_FILES: RustVersions = { since: 76 };
/** These cargos need `-Zjson-target-spec` for a JSON target, and older ones reject that flag. */
export const UNSTABLE_TARGET_SPECS: RustVersions = { since: 94 };

/**
 * The variables that make cargo keep crate metadata out of rlibs. That speeds up linking, because
 * Rust-GPU's backend reads each rlib whole every time it links.
 */
export const SEPARATE_METADATA: (RustVersions & { variables: Record<string, string> })[] = [
  { since: 96, before: 99, variables: { CARGO_UNSTABLE_NO_EMBED_METADATA: 'true' } },
  { since: 99, before: NEWEST_TESTED + 1, variables: { CARGO_UNSTABLE_EMBED_METADATA: 'false' } },
];

/** The flags that rustc needs to compile any crate to SPIR-V. */
export const RUSTC_FLAGS: (RustVersions & { flags: string[] })[] = [
  // With several codegen units, rustc runs ThinLTO, which crashes Rust-GPU's backend. We use a flag
  // and not a cargo profile setting, because a setting would not apply when rustc is run without
  // cargo, and a profile override for one package could undo it.
  { flags: ['-Ccodegen-units=1'] },
  { before: 59, flags: ['-Zsymbol-mangling-version=v0'] },
  { since: 59, flags: ['-Csymbol-mangling-version=v0'] },
  {
    since: 66,
    flags: ['-Zcrate-attr=feature(register_tool)', '-Zcrate-attr=register_tool(rust_gpu)'],
  },
  { since: 71, flags: ['-Coverflow-checks=off', '-Cdebug-assertions=off', '-Zinline-mir=off'] },
  { since: 76, flags: ['-Zmir-enable-passes=-GVN', '-Zshare-generics=off'] },
  // Without this flag, rustc treats a small entry point as an inline function and silently
  // generates no code for it. Rust-GPU 0.10.0, which uses Rust 1.98, and later releases prevent
  // that themselves.
  { since: 76, before: 98, flags: ['-Zcross-crate-inline-threshold=never'] },
];

/**
 * The keys of the JSON target spec for SPIR-V, by Rust version. Some versions of Rust-GPU's backend
 * compare the spec with a copy of their own, so each key has to be exact.
 */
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
