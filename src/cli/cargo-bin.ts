import { start } from './start';

// `cargo rgpu build` starts us as `cargo-rgpu rgpu build`.
start(process.argv.slice(process.argv[2] === 'rgpu' ? 3 : 2));
