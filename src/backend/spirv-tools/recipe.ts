// Decides how SPIRV-Tools is compiled: a tested grouping, and the compiler that `cc` would choose.
import table from '../../../registry/spirv-tools.json';
import type { Context, Environment } from '../../support/context';
import { copyEnvironment } from '../../support/environment';
import { RgpuError, excerpt } from '../../support/errors';
import { platform } from '../../support/platform';
import { run } from '../../support/process';
import { isFile } from '../../support/read';

/** Sources that are compiled as one file. */
export interface Unit {
  /** Its share of the whole library's work, in percent. */
  weight: number;
  folder: string;
  /** Lines of space-separated names, without `.cpp`. */
  sources: string[];
}

/** What one version of spirv-tools-sys compiles, as `scripts/add-grouping.mjs` recorded it. */
export interface Grouping {
  checksum: string;
  includes: string[];
  defines: string[];
  /** Lines of space-separated flags. */
  flags: { gcc: string[]; clang: string[] };
  /** Heaviest first. */
  units: Unit[];
}

export interface CxxRecipe {
  grouping: Grouping;
  /** The compiler's program, or its wrapper's, and the words after it. */
  cxx: string[];
  archiver: string[];
  flags: string[];
  /** The compiler's version, target and headers. */
  compiler: string;
  /** What to link after the library; null when `CXXSTDLIB` asks for nothing. */
  standardLibrary: string | null;
}

const SYSTEMS = [
  { mark: '-linux-', cxx: 'c++', flags: ['-fPIC', '-DSPIRV_LINUX'] },
  { mark: '-apple-darwin', cxx: 'c++', flags: ['-fPIC', '-DSPIRV_MAC'] },
  { mark: '-windows-gnullvm', cxx: 'clang++', flags: ['-DSPIRV_WINDOWS'] },
  // A joined unit can have more sections than a plain COFF object holds.
  { mark: '-windows-gnu', cxx: 'g++', flags: ['-DSPIRV_WINDOWS', '-Wa,-mbig-obj'] },
];
const PROCESSOR_FLAGS: Record<string, string[]> = { x86_64: ['-m64'], i686: ['-m32'], aarch64: [] };
const IDENTIFYING_MACROS =
  /^#define (__VERSION__|__GLIBCXX__|__GLIBC_MINOR__|_LIBCPP_VERSION) .*/gm;
/** The compiler reads these itself. */
const COMPILER_VARIABLES = ['CPATH', 'CPLUS_INCLUDE_PATH', 'SDKROOT', 'MACOSX_DEPLOYMENT_TARGET'];

/** Takes both from the lockfile. A patched crate has no checksum there, and so no grouping. */
export function findGrouping(version: string, checksum: string | undefined): Grouping | null {
  const groupings = new Map<string, Grouping>(Object.entries(table.versions));
  const grouping = groupings.get(version);
  return grouping !== undefined && grouping.checksum === checksum ? grouping : null;
}

export function wordsOf(lines: string[]): string[] {
  return lines.flatMap((line) => line.match(/\S+/g) ?? []);
}

/** The values of a variable in each spelling that `cc` reads, the most specific first. */
function valuesOf(name: string, host: string, env: Environment): string[] {
  const names = [`${name}_${host}`, `${name}_${host.replaceAll('-', '_')}`, `HOST_${name}`, name];
  const plain = copyEnvironment(env);
  return names.flatMap(
    (it) => plain[platform.caseSensitiveEnvironment ? it : it.toUpperCase()] ?? [],
  );
}

/** A variable holds a path, which may have spaces, or a program with a wrapper and flags. */
function commandIn([value = '']: string[], fallback: string): string[] {
  const text = value.trim() || fallback;
  return isFile(text) || isFile(text + platform.exeSuffix) ? [text] : wordsOf([text]);
}

function unsupported(problem: string): RgpuError {
  return new RgpuError('no-cxx-compiler', problem, 'have spirv-tools-sys compile its own C++');
}

async function ask(command: string[], input: string, context: Context): Promise<string> {
  const [program = '', ...args] = command;
  const { env, cwd } = context;
  const missingHint = `${platform.cxxAdvice}, or name a compiler in CXX`;
  const { ok, stdout, stderr } = await run(
    { program, args, env, cwd, input, missingHint },
    context,
  );
  if (ok) return stdout.trim();
  throw unsupported(`${program} does not answer as g++ and clang++ do\n${excerpt(stderr)}`);
}

/** Asks the compiler who it is. Throws, with the reason, where joined units cannot be used. */
export async function recipeFor(
  grouping: Grouping,
  host: string,
  context: Context,
): Promise<CxxRecipe> {
  if (host.endsWith('-msvc')) throw unsupported('joined units need g++ or clang++, not MSVC');
  const processor = host.split('-')[0] ?? '';
  const processorFlags = PROCESSOR_FLAGS[processor];
  const system = SYSTEMS.find(({ mark }) => host.includes(mark));
  if (!system || !processorFlags) throw unsupported(`joined units are not known for ${host}`);

  const { env } = context;
  const cxx = commandIn(valuesOf('CXX', host, env), system.cxx);
  // Unlike other variables, all spellings of this one count, and the most specific comes last.
  const usersFlags = wordsOf(valuesOf('CXXFLAGS', host, env).reverse());
  const probe = [...cxx, ...usersFlags, '-dM', '-E', '-x', 'c++', '-'];
  const macros = await ask(probe, '#include <cstddef>\n', context);
  const target = await ask([...cxx, '-dumpmachine'], '', context);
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
      // It repeats every analysis after each pass, to debug SPIRV-Tools. No release of that does so.
      '-USPIRV_CHECK_CONTEXT',
      ...system.flags,
      ...processorFlags,
      ...(host.includes('-apple-') ? ['-arch', processor.replace('aarch', 'arm')] : clangTarget),
      // Joining causes harmless warnings, which would bury an error, or meet a user's -Werror.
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

/** All that makes libraries differ, for a cache key. rustc and Rust-GPU's revision play no part. */
export function libraryInputs({ grouping, cxx, flags, compiler }: CxxRecipe): string[] {
  // The programs' names are left out: a wrapper or another path gives the same code.
  const firstFlag = cxx.findIndex((word) => word.startsWith('-'));
  return [
    grouping.checksum,
    compiler,
    JSON.stringify([...(firstFlag < 0 ? [] : cxx.slice(firstFlag)), ...flags]),
    JSON.stringify(grouping.units.map(({ folder, sources }) => [folder, ...wordsOf(sources)])),
  ];
}
