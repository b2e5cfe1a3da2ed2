// The entry point of each program in the npm package.
import { compileFile, isStage, launch } from './launch';

/** scripts/build.mjs bundles this file once for each program, and defines its name here. */
declare const PROGRAM_NAME: string;

launch(PROGRAM_NAME, (name) => (isStage(name) ? compileFile(__dirname + name.slice(1)) : null));
