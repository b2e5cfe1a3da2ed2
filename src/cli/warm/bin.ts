// The entry of the npm package's programs.
import { compileFile, isStage, launch } from './launch';

/** Set by scripts/build.mjs, which makes each program from this file. */
declare const PROGRAM_NAME: string;

launch(PROGRAM_NAME, (name) => (isStage(name) ? compileFile(__dirname + name.slice(1)) : null));
