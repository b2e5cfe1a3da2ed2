// Decides how SPIRV-Tools is compiled as a unity build, in which many C++ files form one
// translation unit: with a tested grouping of the files, and with the compiler that the `cc` crate
// would choose.
import table from '../../../registry/spirv-tools.json';
import type { Context, Environment } from '../../support/context';
import { copyEnvironment } from '../../support/environment';
import { RgpuError, excerpt } from '../../support/errors';
import { platform } from '../../support/platform';
import { run } from '../../support/process';
import { isFile } from '../../support/read';

/** A translation unit: C++ files of one folder that are compiled as one. */
export interface Unit {
  /** The unit's share of the whole library's compile time, in percent. */
  weight: number;
  folder: string;
  /** Each string lists file names without `.cpp`, separated by spaces. */
  sources: string[];
}

/**
 * The C++ files of one version of the crate spirv-tools-sys, grouped into units, with the flags
 * that its build script uses. `scripts/add-grouping.mjs` records these.
 */
export interface Grouping {
  checksum: string;
  includes: string[];
  defines: string[];
  /** Each string lists flags, separated by spaces. */
  flags: { gcc: string[]; clang: string[] };
  /** The slowest unit comes first, so that parallel compilers finish at about the same time. */
  units: Unit[];
}

export interface UnityBuild {
  grouping: Grouping;
  /** The command that starts the C++ compiler, which may include a wrapper and flags. */
  cxx: string[];
  archiver: string[];
  flags: string[];
  /** This text identifies the C++ compiler by its version, target and standard library. */
  compiler: string;
  /** The C++ standard library to link with, or null if `CXXSTDLIB` is empty. */
  standardLibrary: string | null;
}

const SYSTEMS = [
  { mark: '-linux-', cxx: 'c++', flags: ['-fPIC', '-DSPIRV_LINUX'] },
  { mark: '-apple-darwin', cxx: 'c++', flags: ['-fPIC', '-DSPIRV_MAC'] },
  { mark: '-windows-gnullvm', cxx: 'clang++', flags: ['-DSPIRV_WINDOWS'] },
  // A unit of many files can have more sections than a plain COFF object holds.
  { mark: '-windows-gnu', cxx: 'g++', flags: ['-DSPIRV_WINDOWS', '-Wa,-mbig-obj'] },
];
const PROCESSOR_FLAGS: Record<string, string[]> = { x86_64: ['-m64'], i686: ['-m32'], aarch64: [] };
const IDENTIFYING_MACROS =
  /^#define (__VERSION__|__GLIBCXX__|__GLIBC_MINOR__|_LIBCPP_VERSION) .*/gm;
/** The C++ compiler reads these variables itself, so they can change the library. */
const COMPILER_VARIABLES = ['CPATH', 'CPLUS_INCLUDE_PATH', 'SDKROOT', 'MACOSX_DEPLOYMENT_TARGET'];

/**
 * Finds the tested grouping for spirv-tools-sys, given its version and checksum in the backend's
 * Cargo.lock. A crate that is replaced through `[patch]` has no checksum, and so no grouping.
 */
export function findGrouping(version: string, checksum: string | undefined): Grouping | null {
  const groupings = new Map<string, Grouping>(Object.entries(table.versions));
  const grouping = groupings.get(version);
  return grouping !== undefined && grouping.checksum === checksum ? grouping : null;
}

export function wordsOf(lines: string[]): string[] {
  return lines.flatMap((line) => line.match(/\S+/g) ?? []);
}

/**
 * The values of an environment variable in each spelling that the `cc` crate reads, the most
 * specific first. For CXX, those are `CXX_<host>` in two forms, `HOST_CXX` and `CXX`.
 */
function valuesOf(name: string, host: string, env: Environment): string[] {
  const names = [`${name}_${host}`, `${name}_${host.replaceAll('-', '_')}`, `HOST_${name}`, name];
  const plain = copyEnvironment(env);
  return names.flatMap(
    (it) => plain[platform.caseSensitiveEnvironment ? it : it.toUpperCase()] ?? [],
  );
}

/** A variable such as CXX holds a path, which may have spaces, or words like `ccache g++ -m64`. */
function commandIn([value = '']: string[], fallback: string): string[] {
  const text = value.trim() || fallback;
  return isFile(text) || isFile(text + platform.exeSuffix) ? [text] : wordsOf([text]);
}

/** The error for a backend or machine that the unity build does not fit. */
export function noUnityBuild(problem: string): RgpuError {
  return new RgpuError('no-cxx-compiler', problem, 'pass --plain-build');
}

async function askCompiler(command: string[], input: string, context: Context): Promise<string> {
  const [program = '', ...args] = command;
  const { env, cwd } = context;
  const missingHint = `${platform.cxxAdvice}, or name a compiler in CXX`;
  const { ok, stdout, stderr } = await run(
    { program, args, env, cwd, input, missingHint },
    context,
  );
  if (ok) return stdout.trim();
  throw noUnityBuild(`${program} does not answer as g++ and clang++ do\n${excerpt(stderr)}`);
}

/** Runs the C++ compiler to identify it. Throws, with the reason, if it cannot do a unity build. */
export async function unityBuildFor(
  grouping: Grouping,
  host: string,
  context: Context,
): Promise<UnityBuild> {
  if (host.endsWith('-msvc')) throw noUnityBuild('a unity build needs g++ or clang++, not MSVC');
  const processor = host.split('-')[0] ?? '';
  const processorFlags = PROCESSOR_FLAGS[processor];
  const system = SYSTEMS.find(({ mark }) => host.includes(mark));
  if (!system || !processorFlags) throw noUnityBuild(`no unity build is known for ${host}`);

  const { env } = context;
  const cxx = commandIn(valuesOf('CXX', host, env), system.cxx);
  // The `cc` crate uses every spelling of CXXFLAGS, and puts the most specific one last.
  const usersFlags = wordsOf(valuesOf('CXXFLAGS', host, env).reverse());
  const probe = [...cxx, ...usersFlags, '-dM', '-E', '-x', 'c++', '-'];
  const macros = await askCompiler(probe, '#include <cstddef>\n', context);
  const target = await askCompiler([...cxx, '-dumpmachine'], '', context);
  const isClang = macros.includes('#define __clang__ ');
  const clangTarget = isClang ? [`--target=${host.replace(/llvm$/, '')}`] : [];
  const [standardLibrary = macros.includes('#define _LIBCPP_VERSION ') ? 'c++' : 'stdc++'] =
    valuesOf('CXXSTDLIB', host, env);
  return {
    grouping,
    cxx,
    archiver: commandIn(valuesOf('AR', host, env), 'ar'),
    flags: [
      ...wordsOf(grouping.flags[isClang ? 'clang' : 'gcc']),
      ...grouping.includes.map((folder) => `-I${folder}`),
      ...grouping.defines.map((name) => `-D${name}`),
      // When this macro is defined, SPIRV-Tools' optimiser checks itself after each pass, which is
      // slow. SPIRV-Tools' own releases leave it undefined, and so does this flag.
      '-USPIRV_CHECK_CONTEXT',
      ...system.flags,
      ...processorFlags,
      ...(host.includes('-apple-') ? ['-arch', processor.replace('aarch', 'arm')] : clangTarget),
      // A unity build causes harmless warnings, which would bury an error or trip a user's -Werror.
      '-w',
      ...usersFlags,
    ],
    compiler: [
      target,
      ...(macros.match(IDENTIFYING_MACROS) ?? []).sort(),
      ...COMPILER_VARIABLES.flatMap((name) => (env[name] ? `${name}=${env[name]}` : [])),
    ].join('\n'),
    standardLibrary: standardLibrary || null,
  };
}

/**
 * Returns everything that can make two builds of SPIRV-Tools differ, for the library's cache key.
 * rustc and Rust-GPU play no part.
 */
export function libraryInputs({ grouping, cxx, flags, compiler }: UnityBuild): string[] {
  // Of the compiler's command only the flags count. The words before them are left out, because a
  // wrapper such as ccache, or another path to the same compiler, gives the same code.
  const firstFlag = cxx.findIndex((word) => word.startsWith('-'));
  return [
    grouping.checksum,
    compiler,
    JSON.stringify([...(firstFlag < 0 ? [] : cxx.slice(firstFlag)), ...flags]),
    JSON.stringify(grouping.units.map(({ folder, sources }) => [folder, ...wordsOf(sources)])),
  ];
}
