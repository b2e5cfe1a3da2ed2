// Loads the program's bundled JavaScript files. V8 takes as long to compile them as a short command
// takes to run, so scripts/build.mjs saves V8's bytecode beside them, and this loader uses it.
import { readFileSync, statSync } from 'node:fs';
import { Script } from 'node:vm';
import type * as Main from '../main';
import type * as Start from './start';

type Load = (name: string) => unknown;
type Wrapper = (module: object, exports: object, load: Load, dirname: string) => void;

/**
 * The bundles that have bytecode: the fast path for `which` and `install`, the full CLI, and the
 * API that the CLI calls. Each one loads the next when it needs it.
 */
export const STAGES = ['./start.js', './commands.js', './index.js'] as const;

/**
 * The bytecode's file name identifies this build of Node. V8 itself checks only its version number,
 * and may crash on bytecode from another build of the same version.
 */
export function bytecodeFile(file: string): string {
  const build = [process.version, process.platform, process.arch, statSync(process.execPath).size];
  return `${file}-${build.join('-')}.bin`;
}

export function compileBundle(filename: string, text: string, cachedData?: Uint8Array): Script {
  const source = `(function (module, exports, require, __dirname) {${text}\n})`;
  return new Script(source, { filename, cachedData });
}

export function compileFile(filename: string): Script {
  let cachedData: Buffer | undefined;
  try {
    cachedData = readFileSync(bytecodeFile(filename));
  } catch {
    // There is no bytecode for this build of Node, so V8 compiles the source as usual.
  }
  return compileBundle(filename, readFileSync(filename, 'utf8'), cachedData);
}

export function isStage(name: string): boolean {
  return STAGES.some((stage) => stage === name);
}

/**
 * Runs the CLI. `compile` returns the bundle with a given name, or null to have Node load that
 * name.
 */
export function launch(programName: string, compile: (name: string) => Script | null): void {
  const loaded = new Map<string, { exports: object }>();
  const load: Load = (name) => {
    if (!loaded.has(name)) {
      const script = compile(name);
      // eslint-disable-next-line @typescript-eslint/no-require-imports
      if (!script) return require(name) as unknown;
      const module = { exports: {} };
      loaded.set(name, module);
      (script.runInThisContext() as Wrapper)(module, module.exports, load, __dirname);
    }
    return loaded.get(name)?.exports;
  };
  // cargo runs `cargo rgpu build` as `cargo-rgpu rgpu build`, so the repeated name is dropped.
  const args = process.argv.slice(programName === `cargo-${process.argv[2]}` ? 3 : 2);
  // start.js is a fast path for these two commands only, so the others go straight to the full CLI.
  if (args[0] === 'which' || args[0] === 'install')
    (load(STAGES[0]) as typeof Start).start(args, programName);
  else void (load(STAGES[1]) as typeof Main).main(args, programName);
}
