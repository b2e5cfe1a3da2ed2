// Compiling the warm path takes as long as running it, so the build leaves its bytecode beside it.
import { readFileSync, statSync } from 'node:fs';
import { Script } from 'node:vm';
import type * as Start from './start';

type Wrapper = (module: { exports?: typeof Start }, load: NodeJS.Require, dirname: string) => void;

/** V8 checks only its version, and may crash on the bytecode of another build of that version. */
export function bytecodeFile(folder: string): string {
  const build = [process.version, process.platform, process.arch, statSync(process.execPath).size];
  return `${folder}/start-${build.join('-')}.bin`;
}

export function compileStart(folder: string): Script {
  const filename = `${folder}/start.js`;
  let cachedData: Buffer | undefined;
  try {
    cachedData = readFileSync(bytecodeFile(folder));
  } catch {
    // Another Node built the package, so this one compiles as usual.
  }
  const source = `(function (module, require, __dirname) {${readFileSync(filename, 'utf8')}\n})`;
  return new Script(source, { filename, cachedData });
}

export function launch(args: string[]): void {
  const module: Parameters<Wrapper>[0] = {};
  (compileStart(__dirname).runInThisContext() as Wrapper)(module, require, __dirname);
  module.exports?.start(args);
}
