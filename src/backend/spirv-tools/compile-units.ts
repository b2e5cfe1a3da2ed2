// Compiles SPIRV-Tools as a few joined units, so that its heavy headers are read once for many files.
import { writeFile } from 'node:fs/promises';
import { freemem, totalmem } from 'node:os';
import { join, resolve } from 'node:path';
import type { Context } from '../../support/context';
import { RgpuError, excerpt } from '../../support/errors';
import { platform } from '../../support/platform';
import { run } from '../../support/process';
import { renamePatiently, withScratch } from '../../support/write';
import { type CxxRecipe, type Unit, wordsOf } from './recipe';

export const LIBRARY_FILE = 'libspirv-tools.a';
const BYTES_PER_UNIT = 2 ** 30;

export interface UnitProgress {
  done: number;
  total: number;
  /** The share of the work that is done, from 0 to 1, by the units' weights. */
  fraction: number;
  /** How many of the jobs are still needed. The rest can go to other work. */
  jobsInUse: number;
}

export interface LibraryBuild {
  recipe: CxxRecipe;
  /** The unpacked spirv-tools-sys, which is only read. */
  crate: string;
  /** Where the library appears, whole or not at all. */
  folder: string;
  jobs: number;
  /** A higher limit, from the moment that it is known. */
  later?: Promise<number>;
  /** Called at the start and after each unit. */
  onProgress?: (progress: UnitProgress) => void;
}

function availableMemory(): number {
  // macOS, and a cgroup, count files that they could drop from memory as used: assume half is free.
  const free = platform.name === 'macos' ? totalmem() / 2 : freemem();
  const limit = process.constrainedMemory();
  return limit ? Math.min(free, Math.max(process.availableMemory(), limit / 2)) : free;
}

export function unitText({ folder, sources }: Unit): string {
  const includes = wordsOf(sources).map((name) => `#include "${folder}/${name}.cpp"\n`);
  // Old versions count on other standard headers to include this one, as newer ones do not.
  return `#include <cstdint>\n${includes.join('')}`;
}

async function runTool(command: string[], cwd: string, context: Context): Promise<void> {
  const [program = '', ...args] = command;
  // Keeps the time out of an archive on macOS.
  const env = { ...context.env, ZERO_AR_DATE: '1' };
  const { ok, stderr } = await run({ program, args, env, cwd }, context);
  if (ok) return;
  const message = `${program} failed on SPIRV-Tools\n${excerpt(stderr)}`;
  throw new RgpuError('build-failed', message, 'check CXX, CXXFLAGS, AR and the free memory');
}

/** Gives the objects' names. The first failure stops the other units, and waits for their end. */
async function compileUnits(
  build: LibraryBuild,
  scratch: string,
  context: Context,
): Promise<string[]> {
  const { cxx, flags, grouping } = build.recipe;
  const waiting = [...grouping.units.entries()];
  const total = waiting.length;
  const totalWeight = grouping.units.reduce((sum, { weight }) => sum + weight, 0);
  const room = Math.max(1, Math.floor(availableMemory() / BYTES_PER_UNIT));
  let jobs = Math.min(build.jobs, room);
  let done = 0;
  let doneWeight = 0;
  const report = (): void => {
    const fraction = done === total ? 1 : doneWeight / totalWeight;
    build.onProgress?.({ done, total, fraction, jobsInUse: Math.min(jobs, total - done) });
  };

  const failure = new AbortController();
  const work = async (): Promise<void> => {
    // One signal for each job, since Node warns of more than ten listeners on one.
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
    ...(build.later ? [build.later] : []),
  ]);
  const more = Math.max(0, Math.min(raised, room) - jobs);
  jobs += more;
  await Promise.all([first, ...start(more)]);
  failure.signal.throwIfAborted();
  return grouping.units.map((_, index) => `unit-${index}.o`);
}

/** Gives the static library's path. */
export async function compileLibrary(build: LibraryBuild, context: Context): Promise<string> {
  const folder = resolve(context.cwd, build.folder);
  return withScratch(folder, async (scratch) => {
    const objects = await compileUnits(build, scratch, context);
    await runTool([...build.recipe.archiver, 'crs', LIBRARY_FILE, ...objects], scratch, context);
    await renamePatiently(join(scratch, LIBRARY_FILE), join(folder, LIBRARY_FILE));
    return join(folder, LIBRARY_FILE);
  });
}
