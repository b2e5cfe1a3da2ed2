import { launch } from './launch';

// `cargo rgpu build` starts us as `cargo-rgpu rgpu build`.
launch(process.argv.slice(process.argv[2] === 'rgpu' ? 3 : 2));
