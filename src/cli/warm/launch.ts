// Compiling the program takes as long as running it, so the build leaves its bytecode beside it.
import { readFileSync, statSync } from 'node:fs';
import { Script } from 'node:vm';
import type * as Start from './start';

type Load = (name: string) => unknown;
type Wrapper = (module: { exports?: unknown }, load: Load, dirname: string) => void;

/** In the order in which they load each other. */
export const STAGES = ['./start.js', './commands.js', './index.js'] as const;

/** V8 checks only its version, and may crash on the bytecode of another build of that version. */
export function bytecodeFile(file: string): string {
  const build = [process.version, process.platform, process.arch, statSync(process.execPath).size];
  return `${file}-${build.join('-')}.bin`;
}

export function compileFile(filename: string): Script {
  let cachedData: Buffer | undefined;
  try {
    cachedData = readFileSync(bytecodeFile(filename));
  } catch {
    // Another Node built the package, so this one compiles as usual.
  }
  const source = `(function (module, require, __dirname) {${readFileSync(filename, 'utf8')}\n})`;
  return new Script(source, { filename, cachedData });
}

const loaded = new Map<string, { exports?: unknown }>();

function load(name: string): unknown {
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  if (!STAGES.some((stage) => stage === name)) return require(name);
  if (!loaded.has(name)) {
    const module = {};
    loaded.set(name, module);
    const wrapper = compileFile(__dirname + name.slice(1)).runInThisContext() as Wrapper;
    wrapper(module, load, __dirname);
  }
  return loaded.get(name)?.exports;
}

/** `cargo rgpu build` starts us as `cargo-rgpu rgpu build`, and `cargo gpu` likewise. */
export function ownArguments(programName: string): string[] {
  return process.argv.slice(programName === `cargo-${process.argv[2]}` ? 3 : 2);
}

export function launch(args: string[]): void {
  (load(STAGES[0]) as typeof Start).start(args);
}
