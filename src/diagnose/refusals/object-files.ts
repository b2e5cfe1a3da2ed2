// Finds the object files of the user's crates: the SPIR-V that Rust-GPU's backend writes for each
// crate before linking, and never removes. cargo does not report them, so we look where the cargos
// that we know put them. They only make an error more exact, so it does no harm if none is found.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { LocalPackage } from '../../project/manifests';
import { tableAt, textOf } from '../../project/toml';
import { listFolder } from '../../support/read';
import { latestObject } from '../duplicate-entry-points';

function foldersIn(folder: string): string[] {
  return listFolder(folder).map((name) => join(folder, name));
}

/**
 * Returns the latest object file of each of `crates` that has one. `folder` is the one that cargo
 * names after the SPIR-V target, which has a subfolder for each profile.
 */
export function objectFilesOf(crates: LocalPackage[], folder: string): Buffer[] {
  return crates.flatMap(({ name, toml }) => {
    const library = textOf(tableAt(toml, 'lib').name) ?? name.replaceAll('-', '_');
    const places = foldersIn(folder).flatMap((profile) => [
      join(profile, 'deps'),
      ...foldersIn(join(profile, 'build', name)).map((unit) => join(unit, 'out')),
    ]);
    const path = latestObject(places, library);
    return path === undefined ? [] : readFileSync(path);
  });
}
