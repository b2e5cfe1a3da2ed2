// The entry of the single executable, which holds the bundles and their bytecode as assets.
import { parse } from 'node:path';
import { getRawAsset } from 'node:sea';
import { compileBundle, isStage, launch } from './launch';

function asset(name: string): Buffer {
  return Buffer.from(getRawAsset(name) as ArrayBuffer);
}

// Only `argv0` keeps the name of a link. Windows finds a program whatever its case.
launch(parse(process.argv0).name.toLowerCase(), (name) => {
  if (!name.startsWith('./')) return null;
  const bytecode = isStage(name) ? asset(`${name}.bin`) : undefined;
  return compileBundle(name, asset(name).toString(), bytecode);
});
