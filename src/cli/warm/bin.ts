// The entry of the npm package's programs.
import { launch, ownArguments } from './launch';

/** Set by scripts/build.mjs, which makes each program from this file. */
declare const PROGRAM_NAME: string;

launch(ownArguments(PROGRAM_NAME));
