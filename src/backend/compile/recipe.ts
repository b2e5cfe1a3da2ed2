// The two recipes, or sets of build settings, for compiling a backend. `plain` is cargo's ordinary
// release build. `fast` optimises less, through ordinary profile settings, and links a cached unity
// build of SPIRV-Tools: one that compiles many C++ files in each translation unit.
import type { RecipeName } from '../../model/backend-id';
import { BACKEND_CRATE } from '../../model/source';
import { platformOfHost } from '../../support/platform';
import type { LibraryPlan } from '../spirv-tools/library-plan';

export interface Recipe {
  name: RecipeName;
  /** These variables spell out cargo's release profile, so that no config file can change it. */
  profile: Record<string, string>;
  /** Each of these settings is given to cargo with `--config`. */
  config: string[];
  /** The unity build to link. With null, the crate spirv-tools-sys compiles its own C++, if any. */
  library: LibraryPlan | null;
}

export const PLAIN_RECIPE: Recipe = {
  name: 'plain',
  profile: {
    CARGO_PROFILE_RELEASE_OPT_LEVEL: '3',
    CARGO_PROFILE_RELEASE_DEBUG: 'false',
    CARGO_PROFILE_RELEASE_DEBUG_ASSERTIONS: 'false',
    CARGO_PROFILE_RELEASE_OVERFLOW_CHECKS: 'false',
    CARGO_PROFILE_RELEASE_LTO: 'false',
    CARGO_PROFILE_RELEASE_PANIC: 'unwind',
    CARGO_PROFILE_RELEASE_CODEGEN_UNITS: '16',
  },
  config: [],
  library: null,
};

/** These dependencies are slow to optimise, and hardly run while a shader is compiled. */
const UNOPTIMISED = [
  // These implement the backend's log filter.
  ...['regex', 'regex-automata', 'regex-syntax', 'aho-corasick', 'matchers', 'sharded-slab'],
  ...['tracing-subscriber', 'tracing-tree', 'tracing-log', 'tracing-serde', 'nu-ansi-term'],
  // These serve the backend's copy of rustc's native linking, which no shader uses.
  ...['thorin-dwp', 'gimli', 'object', 'wasmparser', 'rustix', 'linux-raw-sys', 'tempfile'],
  ...['flate2', 'miniz_oxide', 'zlib-rs', 'ruzstd', 'twox-hash'],
  // These print a disassembly on request, and write one small JSON file.
  ...['rspirv2', 'rspirv2-types', 'serde', 'serde_core', 'serde_json', 'semver'],
  // These translate the finished module to WGSL.
  ...['naga', 'naga-types', 'petgraph', 'codespan-reporting'],
  ...['half', 'zerocopy', 'libm', 'num-traits'],
];

/**
 * Splitting a crate into codegen units and joining them by ThinLTO is extra work, which pays off
 * only when CPU cores would otherwise be idle. That is the case with this many jobs or more.
 */
const MANY_JOBS = 4;

export interface FastRecipeInputs {
  /** The names of the packages in the backend's lockfile. */
  locked: string[];
  host: string;
  jobs: number;
  isLocalCheckout: boolean;
  library: LibraryPlan | null;
}

export function fastRecipe(inputs: FastRecipeInputs): Recipe {
  const { locked, jobs, isLocalCheckout, library } = inputs;
  const host = platformOfHost(inputs.host);
  const hasFewJobs = jobs < MANY_JOBS;
  // A dylib exports every generic function of an unoptimised crate, and a DLL has room for only
  // 65,535 exports, so on Windows every crate is optimised. Elsewhere only the packages in the
  // lockfile are named, because cargo warns about a profile setting for a package that it lacks.
  const unoptimised =
    host.name === 'windows' ? [] : UNOPTIMISED.filter((name) => locked.includes(name));
  const packageSettings = [
    ...unoptimised.map((name) => `${name}.opt-level=0`),
    // With few jobs each dependency gets one codegen unit. The backend's own crate is compiled last
    // and alone, so it gets two, to use two CPU cores.
    ...(hasFewJobs ? ['"*".codegen-units=1', `${BACKEND_CRATE}.codegen-units=2`] : []),
    // Symbols are stripped where the system can load a stripped dylib. A local checkout keeps them,
    // because people who work on Rust-GPU need them for backtraces.
    ...(isLocalCheckout || !host.loadsStrippedDylibs ? [] : [`${BACKEND_CRATE}.strip="symbols"`]),
  ];
  return {
    name: 'fast',
    profile: {
      ...PLAIN_RECIPE.profile,
      CARGO_PROFILE_RELEASE_OPT_LEVEL: '2',
      CARGO_PROFILE_RELEASE_LTO: hasFewJobs ? 'off' : 'false',
    },
    config: [
      ...packageSettings.map((setting) => `profile.release.package.${setting}`),
      ...(library?.config ?? []),
    ],
    library,
  };
}
