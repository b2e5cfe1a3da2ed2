// The entry point of the standalone build, which is a Node single executable application. Our
// bundled JavaScript files and V8's bytecode for them are embedded in it as assets.
import { parse } from 'node:path';
import { getRawAsset } from 'node:sea';
import { compileBundle, isStage, launch } from './launch';

function asset(name: string): Buffer {
  return Buffer.from(getRawAsset(name) as ArrayBuffer);
}

// The program's behaviour depends on the name under which it was started, such as `cargo-gpu`.
// `argv0` keeps a symlink's name, which `execPath` does not. The name is lower-cased because
// Windows ignores case in file names.
launch(parse(process.argv0).name.toLowerCase(), (name) => {
  if (!name.startsWith('./')) return null;
  const bytecode = isStage(name) ? asset(`${name}.bin`) : undefined;
  return compileBundle(name, asset(name).toString(), bytecode);
});
