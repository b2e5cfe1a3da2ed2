// Compiles SPIRV-Tools as a unity build: each unit is a C++ file that includes many of its source
// files, so that their large headers are parsed once for all of them.
import { writeFile } from 'node:fs/promises';
import { freemem, totalmem } from 'node:os';
import { join, resolve } from 'node:path';
import type { Context } from '../../support/context';
import { RgpuError, excerpt } from '../../support/errors';
import { platform } from '../../support/platform';
import { run } from '../../support/process';
import { renamePatiently, withScratch } from '../../support/write';
import { machineFailure } from '../../toolchain/build-failure';
import { type Unit, type UnityBuild, wordsOf } from './unity-build';

export const LIBRARY_FILE = 'libspirv-tools.a';
/** The memory that the C++ compiler may need for one unit. */
const BYTES_PER_UNIT = 2 ** 30;

export interface UnitProgress {
  done: number;
  total: number;
  /** The share of the work that is done, from 0 to 1. Slower units count for more. */
  fraction: number;
  /** How many C++ compilers are still running. The caller can give its other jobs to cargo. */
  jobsInUse: number;
}

export interface LibraryBuild {
  unityBuild: UnityBuild;
  /** The folder of the crate spirv-tools-sys, which holds the C++ sources. It is only read. */
  crate: string;
  /** The library appears in this folder only once it is complete. */
  folder: string;
  /** How many units may compile at once. */
  jobs: number;
  /** Resolves to a higher limit than `jobs` when a cargo that runs alongside has finished. */
  laterJobs?: Promise<number>;
  /** This callback runs at the start and after each unit. */
  onProgress?: (progress: UnitProgress) => void;
}

function availableMemory(): number {
  // macOS and cgroups count the file cache as used memory, so they report too little as free. On
  // macOS half of the total is assumed to be free, and in a cgroup at least half of its limit.
  const free = platform.name === 'macos' ? totalmem() / 2 : freemem();
  const limit = process.constrainedMemory();
  return limit ? Math.min(free, Math.max(process.availableMemory(), limit / 2)) : free;
}

export function unitText({ folder, sources }: Unit): string {
  const includes = wordsOf(sources).map((name) => `#include "${folder}/${name}.cpp"\n`);
  // Old versions of SPIRV-Tools expect other standard headers to include <cstdint>, which those of
  // recent compilers do not.
  return `#include <cstdint>\n${includes.join('')}`;
}

async function runTool(command: string[], cwd: string, context: Context): Promise<void> {
  const [program = '', ...args] = command;
  // ZERO_AR_DATE keeps timestamps out of an archive on macOS.
  const env = { ...context.env, ZERO_AR_DATE: '1' };
  const { ok, status, stderr } = await run({ program, args, env, cwd }, context);
  if (ok) return;
  const message = `${program} failed on SPIRV-Tools\n${excerpt(stderr)}`;
  // A compiler that a signal has ended prints nothing, and the usual cause is a lack of memory.
  // Adding "SIGKILL" to its output makes `machineFailure` report that cause.
  const output = status === null ? `${stderr}\nSIGKILL` : stderr;
  throw (
    machineFailure(message, output, context.home, context) ??
    new RgpuError('build-failed', message, 'check CXX, CXXFLAGS and AR')
  );
}

/**
 * Returns the object files' names. The first failure stops the other units, and is thrown once they
 * have ended.
 */
async function compileUnits(
  build: LibraryBuild,
  scratch: string,
  context: Context,
): Promise<string[]> {
  const { cxx, flags, grouping } = build.unityBuild;
  const waiting = [...grouping.units.entries()];
  const total = waiting.length;
  const totalWeight = grouping.units.reduce((sum, { weight }) => sum + weight, 0);
  const jobsThatFitInMemory = Math.max(1, Math.floor(availableMemory() / BYTES_PER_UNIT));
  let jobs = Math.min(build.jobs, jobsThatFitInMemory);
  let done = 0;
  let doneWeight = 0;
  const report = (): void => {
    const fraction = done === total ? 1 : doneWeight / totalWeight;
    build.onProgress?.({ done, total, fraction, jobsInUse: Math.min(jobs, total - done) });
  };

  const failure = new AbortController();
  const work = async (): Promise<void> => {
    // Each job has its own abort signal, since Node warns about more than ten listeners on one.
    const signal = AbortSignal.any([failure.signal, ...(context.signal ? [context.signal] : [])]);
    for (let next = waiting.shift(); next; next = waiting.shift()) {
      const [index, unit] = next;
      const stem = join(scratch, `unit-${index}`);
      await writeFile(`${stem}.cpp`, unitText(unit));
      const command = [...cxx, ...flags, '-iquote', '.', '-o', `${stem}.o`, '-c', `${stem}.cpp`];
      await runTool(command, build.crate, { ...context, signal });
      done += 1;
      doneWeight += unit.weight;
      report();
    }
  };
  report();
  const start = (length: number): Promise<void>[] =>
    Array.from({ length }, () => work().catch((it) => failure.abort(it)));
  const first = Promise.all(start(jobs));
  const raised = await Promise.race([
    first.then(() => jobs),
    ...(build.laterJobs ? [build.laterJobs] : []),
  ]);
  const more = Math.max(0, Math.min(raised, jobsThatFitInMemory) - jobs);
  jobs += more;
  await Promise.all([first, ...start(more)]);
  failure.signal.throwIfAborted();
  return grouping.units.map((_, index) => `unit-${index}.o`);
}

/** Returns the static library's path. */
export async function compileLibrary(build: LibraryBuild, context: Context): Promise<string> {
  const folder = resolve(context.cwd, build.folder);
  return withScratch(folder, async (scratch) => {
    const objects = await compileUnits(build, scratch, context);
    await runTool(
      [...build.unityBuild.archiver, 'crs', LIBRARY_FILE, ...objects],
      scratch,
      context,
    );
    await renamePatiently(join(scratch, LIBRARY_FILE), join(folder, LIBRARY_FILE));
    return join(folder, LIBRARY_FILE);
  });
}
