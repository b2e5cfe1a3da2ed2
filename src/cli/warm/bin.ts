// The entry point of each command that the npm package installs, such as `rgpu-toolchain`.
import { compileFile, isStage, launch } from './launch';

/** scripts/build.mjs bundles this file once for each command, and defines this as its name. */
declare const PROGRAM_NAME: string;

launch(PROGRAM_NAME, (name) => (isStage(name) ? compileFile(__dirname + name.slice(1)) : null));
