// The backend holds a copy of rustc's native linking, and depends on two large crates only for that.
// rustc-dev has both, compiled for that very code, so the build takes them from there.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { BACKEND_CRATE } from '../../model/source';
import { tableAt } from '../../project/toml';
import { listFolder } from '../../support/read';
import type { ProbedToolchain } from '../../toolchain/identify';
import type { Shortcut } from './shortcut';
import { type BackendWorkspace, editManifest } from './workspace';

/** Each package, and the name of its crate. */
const BORROWED = { object: 'object', 'thorin-dwp': 'thorin' };

/** The compiler's build of that release. It holds several versions of `object`, told apart by their sources' paths. */
async function metadataFile(
  folder: string,
  crate: string,
  release: string,
): Promise<string | null> {
  const names = listFolder(folder);
  for (const name of names.filter((it) => it.startsWith(`lib${crate}-`) && it.endsWith('.rmeta'))) {
    // One with an rlib is the standard library's, which has fewer features.
    if (names.includes(name.replace(/rmeta$/, 'rlib'))) continue;
    if ((await readFile(join(folder, name))).includes(`/${release}/src/`))
      return join(folder, name);
  }
  return null;
}

/** Of the backend's own dependency. A lockfile gives a version there only if it holds several. */
function publishedVersionOf(name: string, locked: BackendWorkspace['locked']): string | undefined {
  const { dependencies = [] } = locked.find((it) => it.name === BACKEND_CRATE) ?? {};
  const isIt = (version: string): boolean =>
    dependencies.includes(name) || dependencies.includes(`${name} ${version}`);
  return locked.find((it) => it.name === name && it.checksum && isIt(it.version))?.version;
}

/** Null unless the toolchain has exactly the versions that are locked. */
export async function borrowCrates(
  { locked, manifest }: BackendWorkspace,
  { sysroot, host }: ProbedToolchain,
): Promise<Shortcut | null> {
  const folder = join(sysroot, 'lib', 'rustlib', host, 'lib');
  const externs: string[] = [];
  for (const [name, crate] of Object.entries(BORROWED)) {
    const version = publishedVersionOf(name, locked);
    const file = version && (await metadataFile(folder, crate, `${name}-${version}`));
    if (!file) return null;
    externs.push('--extern', `${crate}=${file}`);
  }

  const original = await readFile(manifest);
  // An optional dependency is not compiled, and stays in the lockfile.
  await editManifest(manifest, (table) => {
    const dependencies = tableAt(table, 'dependencies');
    for (const name of Object.keys(BORROWED).filter((it) => it in dependencies)) {
      const declared = dependencies[name];
      const detailed = typeof declared === 'string' ? { version: declared } : tableAt(declared);
      dependencies[name] = { ...detailed, optional: true };
    }
  });
  return {
    cargoArgs: [],
    lastCrate: externs,
    // A fork may want a feature that the compiler's build lacks.
    failure: /^error[^]*\b(object|thorin)\b/m,
    instead: `with its own ${Object.keys(BORROWED).join(' and ')}`,
    undo: () => writeFile(manifest, original),
  };
}
