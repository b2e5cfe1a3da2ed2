// How the backend's crates are optimised: less than usual. docs/benchmarks.md has the cost to shaders.

import { platformOfHost } from '../../support/platform';

/** Spelled out, so that no config file changes the backend and all revisions share dependencies. */
export const PROFILE = {
  CARGO_PROFILE_RELEASE_OPT_LEVEL: '2',
  CARGO_PROFILE_RELEASE_DEBUG: 'false',
  CARGO_PROFILE_RELEASE_DEBUG_ASSERTIONS: 'false',
  CARGO_PROFILE_RELEASE_OVERFLOW_CHECKS: 'false',
  CARGO_PROFILE_RELEASE_LTO: 'false',
  CARGO_PROFILE_RELEASE_PANIC: 'unwind',
  CARGO_PROFILE_RELEASE_CODEGEN_UNITS: '16',
};

/**
 * Crates that compiling a shader hardly runs, and that are slow to optimise. docs/benchmarks.md has
 * what leaving them unoptimised costs a shader.
 */
const UNOPTIMISED = [
  // For the log filter.
  ...['regex', 'regex-automata', 'regex-syntax', 'aho-corasick', 'matchers', 'sharded-slab'],
  ...['tracing-subscriber', 'tracing-tree', 'tracing-log', 'tracing-serde', 'nu-ansi-term'],
  // For rustc's native linking, of which the backend holds a copy.
  ...['thorin-dwp', 'gimli', 'object', 'wasmparser', 'rustix', 'linux-raw-sys', 'tempfile'],
  ...['flate2', 'miniz_oxide', 'zlib-rs', 'ruzstd', 'twox-hash'],
  // For disassembly on request, and one small JSON file.
  ...['rspirv2', 'rspirv2-types', 'serde', 'serde_core', 'serde_json', 'semver'],
  // For the last step to WGSL.
  ...[
    'naga',
    'naga-types',
    'petgraph',
    'codespan-reporting',
    'half',
    'zerocopy',
    'libm',
    'num-traits',
  ],
];

/** Splitting a crate and joining it again by ThinLTO is more work, and pays only with idle cores. */
const FEW_JOBS = 4;
/** The last crate has the cores to itself. Without ThinLTO, more units make shaders slower. */
const LAST_CRATE_UNITS = 2;

/** rustc starts a thread only for a job that is free. */
const THREADS = '-Zthreads=4';

export interface Machine {
  host: string;
  jobs: number;
  takesUnstableFlags: boolean;
  /** Whether rustc may check one crate with several threads. */
  hasThreads: boolean;
}

export interface Tuning {
  /** For cargo. */
  args: string[];
  /** For the rustc of the backend's own crate. */
  lastCrate: string[];
}

function unstableFlagsOf(name: string, { hasThreads }: Machine): string[] {
  return [
    // A crate that is optimised for size calls others' copies of generic functions, and these are slow.
    ...(UNOPTIMISED.includes(name) ? ['-Zshare-generics=no'] : []),
    // Turns the search through its constant table of instructions into a jump.
    ...(name === 'rspirv' ? ['-Cllvm-args=-unroll-threshold=20000'] : []),
    // Most of its time goes to type checking, and cargo starts it last, when other jobs are free.
    ...(name === 'rspirv2' && hasThreads ? [THREADS] : []),
  ];
}

export function tuningFor(locked: string[], machine: Machine, hasLibrary: boolean): Tuning {
  const { host, jobs, takesUnstableFlags, hasThreads } = machine;
  // Our SPIRV-Tools library saves a shader more time than this costs it.
  const isForSize = takesUnstableFlags && hasLibrary;
  // Only for locked crates, since cargo warns of a profile for any other.
  const settings = [...new Set(locked)].flatMap((name) => {
    const flags = takesUnstableFlags ? unstableFlagsOf(name, machine) : [];
    return [
      ...(UNOPTIMISED.includes(name) ? [`${name}.opt-level=0`] : []),
      ...(name === 'spirt' && isForSize ? [`${name}.opt-level="s"`] : []),
      ...(flags.length > 0 ? [`${name}.rustflags=${JSON.stringify(flags)}`] : []),
    ];
  });
  if (jobs <= FEW_JOBS) settings.push('"*".codegen-units=1');
  return {
    args: [
      ...(takesUnstableFlags ? ['-Zprofile-rustflags'] : []),
      ...settings.flatMap((setting) => ['--config', `profile.release.package.${setting}`]),
    ],
    lastCrate: [
      ...(isForSize ? ['-Copt-level=s'] : []),
      ...(jobs < FEW_JOBS ? [`-Ccodegen-units=${LAST_CRATE_UNITS}`, '-Clto=off'] : []),
      ...(hasThreads ? [THREADS] : []),
      ...['-Cno-vectorize-loops', '-Cno-vectorize-slp'],
      // Else each run of rustc spends time on finding the backend's own functions.
      ...(platformOfHost(host).name === 'linux' ? ['-Clink-arg=-Wl,-Bsymbolic-functions'] : []),
    ],
  };
}
