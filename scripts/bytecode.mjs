import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { setFlagsFromString } from 'node:v8';

/**
 * Compiles the CLI's bundles in `dist` to V8 bytecode for this Node, and says where each result
 * belongs.
 */
export function compileStages(dist) {
  const launcher = join(dist, 'build', 'launch.js');
  const { STAGES, bytecodeFile, compileBundle } = createRequire(import.meta.url)(launcher);
  // V8 compiles a function when it is first called, unless told not to be lazy.
  setFlagsFromString('--no-lazy');
  const scripts = STAGES.map((it) => compileBundle(it, readFileSync(join(dist, it), 'utf8')));
  // The bytecode records V8's flags, and V8 rejects it unless they equal those of an ordinary run.
  setFlagsFromString('--lazy');
  return STAGES.map((stage, index) => ({
    stage,
    bytecode: scripts[index].createCachedData(),
    file: bytecodeFile(join(dist, stage)),
  }));
}
