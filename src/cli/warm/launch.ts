// Compiling the program takes as long as running it, so the build leaves its bytecode beside it.
import { readFileSync, statSync } from 'node:fs';
import { Script } from 'node:vm';
import type * as Main from '../main';
import type * as Start from './start';

type Load = (name: string) => unknown;
type Wrapper = (module: object, exports: object, load: Load, dirname: string) => void;

/** In the order in which they load each other. */
export const STAGES = ['./start.js', './commands.js', './index.js'] as const;

/** V8 checks only its version, and may crash on the bytecode of another build of that version. */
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
    // Another Node built the package, so this one compiles as usual.
  }
  return compileBundle(filename, readFileSync(filename, 'utf8'), cachedData);
}

export function isStage(name: string): boolean {
  return STAGES.some((stage) => stage === name);
}

/** `compile` gives the bundle of that name, or null for what Node is to load. */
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
  // `cargo rgpu build` starts us as `cargo-rgpu rgpu build`, and `cargo gpu` likewise.
  const args = process.argv.slice(programName === `cargo-${process.argv[2]}` ? 3 : 2);
  // The shortcut answers only these, and any other command would load it for nothing.
  if (args[0] === 'which' || args[0] === 'install')
    (load(STAGES[0]) as typeof Start).start(args, programName);
  else void (load(STAGES[1]) as typeof Main).main(args, programName);
}
