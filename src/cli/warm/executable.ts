// The entry point of the single executable. Our bundles and their bytecode are embedded in it as
// assets.
import { parse } from 'node:path';
import { getRawAsset } from 'node:sea';
import { compileBundle, isStage, launch } from './launch';

function asset(name: string): Buffer {
  return Buffer.from(getRawAsset(name) as ArrayBuffer);
}

// The name under which we were started decides the program. `argv0` keeps a symlink's name, which
// `execPath` does not. The name is lower-cased because Windows ignores case in file names.
launch(parse(process.argv0).name.toLowerCase(), (name) => {
  if (!name.startsWith('./')) return null;
  const bytecode = isStage(name) ? asset(`${name}.bin`) : undefined;
  return compileBundle(name, asset(name).toString(), bytecode);
});
