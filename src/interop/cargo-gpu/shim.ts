// A program named cargo-gpu that is us. A marker beside it tells it from a real one.
import { lstatSync } from 'node:fs';
import { chmod, constants, copyFile, readlink, symlink, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { type Context, warn } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { digestFile } from '../../support/hash';
import { cargoGpuProgram } from '../../support/installation';
import { type Platform, platform } from '../../support/platform';
import { isFile, isFolder, readRecord, realPath, statOf } from '../../support/read';
import { remove, renamePatiently, replaceFile, writeAtomically } from '../../support/write';
import { cargoHome } from '../../toolchain/locate';

const MARKER_FORMAT = 1;
const PROGRAM = `cargo-gpu${platform.exeSuffix}`;

export interface Shim {
  path: string;
  /** Whether `path` is us now. */
  installed: boolean;
  /** Where the cargo-gpu that was there before is kept. */
  replaced: string | null;
}

interface Places {
  folder: string;
  path: string;
  marker: string;
  /** Hidden, or cargo would list it as a command. */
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
    marker: join(folder, '.cargo-gpu.rgpu-toolchain.json'),
    aside: join(folder, '.cargo-gpu.before-rgpu-toolchain'),
  };
}

/** A link's target or a file's digest. Null when nothing is there. */
async function fingerprint(path: string): Promise<string | null> {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (stats?.isSymbolicLink()) return `link to ${await readlink(path)}`;
  if (stats && !stats.isFile())
    throw new RgpuError('not-ours', `${path} is not a program`, 'remove it, and run this again');
  return stats ? (await digestFile(path)).sha256 : null;
}

function ourFingerprints({ marker }: Places): unknown[] {
  const { format, ours } = readRecord(marker) ?? {};
  return format === MARKER_FORMAT && Array.isArray(ours) ? (ours as unknown[]) : [];
}

const quoted = (word: string): string => `'${word.replaceAll("'", `'\\''`)}'`;

/** How to make the shim at a path. */
export function shimMaker(
  { kind, path: program } = cargoGpuProgram(),
  on: Platform = platform,
): (path: string) => Promise<void> {
  // A link follows upgrades, but Windows lets few users make one.
  if (kind === 'executable' && on.name !== 'windows') return (path) => symlink(program, path);
  if (kind === 'executable') return (path) => copyFile(program, path, constants.COPYFILE_FICLONE);
  if (on.name === 'windows') {
    const message = 'on Windows cargo finds only .exe programs, and the npm package has none';
    throw new RgpuError('usage', message, 'run `shim` with the executable rgpu-toolchain.exe');
  }
  if (!isFile(program)) {
    const hint = 'run `shim` from the installed rgpu-toolchain, not from a bundle of its library';
    throw new RgpuError('program-missing', `${program} does not exist`, hint);
  }
  // With Node's own path, since an editor's build may run with another PATH.
  const script = `#!/bin/sh
# Written by \`rgpu-toolchain shim\`; \`rgpu-toolchain shim --remove\` takes it back.
node=${quoted(process.execPath)}
[ -x "$node" ] || node=node
exec "$node" ${quoted(program)} "$@"
`;
  return (path) => writeFile(path, script).then(() => chmod(path, 0o755));
}

/** cargo searches its own `bin` first, unless `PATH` gives that a place. */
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
  const make = shimMaker();
  const places = placesIn(folder, context);
  const { path, aside, marker } = places;
  const found = await fingerprint(path);
  const isForeign = found !== null && !ourFingerprints(places).includes(found);
  if (isForeign && !force) {
    const hint = 'pass --force to set it aside until `shim --remove`, or name another folder';
    throw new RgpuError('not-ours', `${path} is another cargo-gpu`, hint);
  }
  if (isForeign && ![null, found].includes(await fingerprint(aside))) {
    const message = `${path} is another cargo-gpu, and an earlier one is still set aside`;
    throw new RgpuError('not-ours', message, `remove ${aside}, and run this again`);
  }
  await replaceFile(path, async (staged) => {
    await make(staged);
    // Both files are claimed first, so that a kill at any point leaves the shim known as ours.
    const ours = [...(found && !isForeign ? [found] : []), await fingerprint(staged)];
    await writeAtomically(marker, JSON.stringify({ format: MARKER_FORMAT, ours }));
    if (isForeign) await renamePatiently(path, aside);
  });
  warnUnlessFound(places, context);
  return { path, installed: true, replaced: (await fingerprint(aside)) && aside };
}

export async function removeShim(folder: string | undefined, context: Context): Promise<Shim> {
  const places = placesIn(folder, context);
  const { path, aside, marker } = places;
  const found = await fingerprint(path);
  if (found !== null && !ourFingerprints(places).includes(found)) {
    const hint = 'name the folder that `shim` was given; a real one goes with `cargo uninstall`';
    throw new RgpuError('not-ours', `${path} is not our shim`, hint);
  }
  await ((await fingerprint(aside)) ? renamePatiently(aside, path) : remove(path));
  await remove(marker);
  return { path, installed: false, replaced: null };
}
