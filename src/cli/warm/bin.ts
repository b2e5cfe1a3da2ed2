import { launch } from './launch';

/** Set by scripts/build.mjs, which makes both programs from this file. */
declare const IS_CARGO_SUBCOMMAND: boolean;

// `cargo rgpu build` starts us as `cargo-rgpu rgpu build`.
launch(process.argv.slice(IS_CARGO_SUBCOMMAND && process.argv[2] === 'rgpu' ? 3 : 2));
