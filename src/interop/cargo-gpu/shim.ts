// Installs and removes the shim: a program named cargo-gpu that runs rgpu-toolchain, so that
// `cargo gpu` reaches us. A marker, a small JSON file beside it, tells the shim from a real
// cargo-gpu by listing the shim's fingerprint: its SHA-256, or its target if it is a symlink.
import { chmod, symlink, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { type Context, warn } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { cargoGpuProgram } from '../../support/installation';
import {
  type OwnedFile,
  copying,
  fingerprintOf,
  fingerprintText,
  isOccupied,
  markerLists,
  writeOwnedFile,
} from '../../support/owned-file';
import { type Platform, platform } from '../../support/platform';
import { isFile, isFolder, realPath, statOf } from '../../support/read';
import { remove, renamePatiently } from '../../support/write';
import { cargoHome } from '../../toolchain/locate';

const PROGRAM = `cargo-gpu${platform.exeSuffix}`;

export interface Shim {
  path: string;
  /** Whether the shim is at `path` once the command has finished. */
  installed: boolean;
  /** Where the cargo-gpu that the shim replaced is kept, if there was one. */
  replaced: string | null;
}

interface Places extends OwnedFile {
  folder: string;
  /**
   * Where a real cargo-gpu is kept while the shim takes its place. The name starts with a dot, so
   * that cargo does not list it as a subcommand.
   */
  aside: string;
}

function placesIn(given: string | undefined, context: Context): Places {
  const folder =
    given === undefined ? join(cargoHome(context), 'bin') : resolve(context.cwd, given);
  if (statOf(folder) && !isFolder(folder))
    throw new RgpuError('usage', `${folder} is not a folder`, 'name a folder that is on PATH');
  return {
    folder,
    path: join(folder, PROGRAM),
    markerPath: join(folder, '.cargo-gpu.rgpu-toolchain.json'),
    aside: join(folder, '.cargo-gpu.before-rgpu-toolchain'),
  };
}

/** The fingerprint of the program at `path`, as text. Null when nothing is there. */
async function programAt(path: string): Promise<string | null> {
  const fingerprint = await fingerprintOf(path);
  if (fingerprint === null && isOccupied(path))
    throw new RgpuError('not-ours', `${path} is not a program`, 'remove it, and run this again');
  return fingerprint && fingerprintText(fingerprint);
}

const quoted = (word: string): string => `'${word.replaceAll("'", `'\\''`)}'`;

/** Returns a function that creates the shim, or throws if this installation cannot have one. */
export function shimMaker(
  { kind, path: program } = cargoGpuProgram(),
  on: Platform = platform,
): (path: string) => Promise<void> {
  // A symlink to our executable keeps working after an upgrade. On Windows most users may not
  // create symlinks, so there the shim is a copy of the executable.
  if (kind === 'executable' && on.name !== 'windows') return (path) => symlink(program, path);
  if (kind === 'executable') return copying(program);
  if (on.name === 'windows') {
    const message = 'on Windows cargo finds only .exe programs, and the npm package has none';
    throw new RgpuError('usage', message, 'run `shim` with the executable rgpu-toolchain.exe');
  }
  if (!isFile(program)) {
    const hint = 'run `shim` from the installed rgpu-toolchain, not from a bundle of its library';
    throw new RgpuError('program-missing', `${program} does not exist`, hint);
  }
  // The script names Node by its full path, since an editor may run the build with another PATH.
  const script = `#!/bin/sh
# Written by \`rgpu-toolchain shim\`; \`rgpu-toolchain shim --remove\` takes it back.
node=${quoted(process.execPath)}
[ -x "$node" ] || node=node
exec "$node" ${quoted(program)} "$@"
`;
  return (path) => writeFile(path, script).then(() => chmod(path, 0o755));
}

/**
 * Warns if `cargo gpu` would not run the shim. cargo looks for a subcommand in `$CARGO_HOME/bin`
 * and then on `PATH`. If that `bin` is itself on `PATH`, only the order of `PATH` counts.
 */
function warnUnlessFound({ folder, path }: Places, context: Context): void {
  const listed = (context.env.PATH ?? '').split(platform.pathDelimiter).filter(Boolean);
  const onPath = listed.map((it) => realPath(resolve(context.cwd, it)));
  const own = realPath(join(cargoHome(context), 'bin'));
  const searched = onPath.includes(own) ? onPath : [own, ...onPath];
  const first = searched.find((it) => isFile(join(it, PROGRAM)));
  if (first === realPath(folder)) return;
  warn(
    context,
    first === undefined
      ? `cargo will not find ${path}; add ${folder} to PATH`
      : `cargo finds ${join(first, PROGRAM)} first; run \`rgpu-toolchain shim --force ${first}\``,
  );
}

export async function placeShim(
  folder: string | undefined,
  force: boolean,
  context: Context,
): Promise<Shim> {
  const produce = shimMaker();
  const places = placesIn(folder, context);
  const { path, aside } = places;
  const found = await programAt(path);
  const isForeign = found !== null && !markerLists(places, found);
  if (isForeign && !force) {
    const hint = 'pass --force to set it aside until `shim --remove`, or name another folder';
    throw new RgpuError('not-ours', `${path} is another cargo-gpu`, hint);
  }
  if (isForeign && ![null, found].includes(await programAt(aside))) {
    const message = `${path} is another cargo-gpu, and an earlier one is still set aside`;
    throw new RgpuError('not-ours', message, `remove ${aside}, and run this again`);
  }
  await writeOwnedFile(places, {
    produce,
    // By default a marker holds each digest as an object with a size, and has a second field,
    // `holds`. The shim's marker keeps its own format: only `ours`, a list of strings.
    markerFields: ({ ours }) => ({ ours: ours.map(fingerprintText) }),
    moveAsideTo: isForeign ? aside : undefined,
  });
  warnUnlessFound(places, context);
  return { path, installed: true, replaced: (await programAt(aside)) && aside };
}

export async function removeShim(folder: string | undefined, context: Context): Promise<Shim> {
  const places = placesIn(folder, context);
  const { path, aside, markerPath } = places;
  const found = await programAt(path);
  if (found !== null && !markerLists(places, found)) {
    const hint = 'name the folder that `shim` was given; `cargo uninstall` removes a real one';
    throw new RgpuError('not-ours', `${path} is not our shim`, hint);
  }
  await ((await programAt(aside)) ? renamePatiently(aside, path) : remove(path));
  await remove(markerPath);
  return { path, installed: false, replaced: null };
}
