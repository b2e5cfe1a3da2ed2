// Puts one build's files into a folder that other crates, and the user, may write to as well.
import { readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { type Claim, claimsLock, readClaims, writeClaims } from '../../cache/claims';
import { ancestorsOf } from '../../project/manifests';
import { type Context, warn } from '../../support/context';
import { RgpuError, isDenied, isDiskFull } from '../../support/errors';
import { shortHash } from '../../support/hash';
import { takeLock } from '../../support/lock';
import { fileStamp, isFile, realPath, statOf } from '../../support/read';
import { makeFolder, remove, sweepTemporaries, writeAtomically } from '../../support/write';

export type OutputOwner = Omit<Claim, 'files'>;

/** `unknown` when there is no record, as for a file from another machine. */
export type ModuleOwner = 'this crate' | 'another crate' | 'unknown' | 'nobody';

export interface OutputFiles {
  folder: string;
  owner: OutputOwner;
  /** By file name. */
  modules: Map<string, Buffer>;
  /** By path, the manifest last. `ownerOf` tells whose another module in the folder is. */
  listings: (ownerOf: (name: string) => ModuleOwner) => Map<string, Buffer>;
}

interface Changes {
  writes: [string, Buffer][];
  removals: string[];
  /** Null when they are as recorded. */
  claims: Claim[] | null;
  /** The manifest of another package of this name, whose modules are replaced. */
  namesake: string | null;
}

const hashOf = (content: Buffer): string => shortHash(content.toString('latin1'));

/** A file that somebody has changed since is no longer the one that we wrote. */
function stillHolds(folder: string, { files }: Claim, name: string): boolean {
  const path = join(folder, name);
  return Object.hasOwn(files, name) && isFile(path) && hashOf(readFileSync(path)) === files[name];
}

/** What cargo has unpacked counts as one too, since its home may lie in a repository. */
function repositoryOf({ manifestPath }: OutputOwner): string | undefined {
  const isRoot = (dir: string): boolean =>
    ['.git', '.cargo-ok'].some((it) => statOf(join(dir, it)));
  return ancestorsOf(dirname(manifestPath)).find(isRoot);
}

/** A crate stays the same when it is renamed or moved, and when it is built from another checkout. */
function mayBeOneCrate(recorded: OutputOwner, owner: OutputOwner): boolean {
  if (recorded.manifestPath === owner.manifestPath) return true;
  if (recorded.package !== owner.package) return false;
  const repository = isFile(recorded.manifestPath) && repositoryOf(recorded);
  return !repository || repository !== repositoryOf(owner);
}

function refuseClash({ folder, owner, modules }: OutputFiles, others: Claim[]): void {
  for (const other of others.filter(({ manifestPath }) => isFile(manifestPath))) {
    const name = [...modules.keys()].find((it) => stillHolds(folder, other, it));
    if (name === undefined) continue;
    const key = other.package === owner.package ? 'manifestPath' : 'package';
    throw new RgpuError(
      'output-clash',
      `${join(folder, name)} belongs to ${other[key]}, and ${owner[key]} would replace it`,
      'give each crate its own --output-dir, or delete that file',
    );
  }
}

function planChanges(delivery: OutputFiles, home: string): Changes {
  const { folder, owner, modules } = delivery;
  const files = Object.fromEntries([...modules].map(([name, content]) => [name, hashOf(content)]));
  const claim = { ...owner, files };
  const recorded = readClaims(home, realPath(folder));
  const own = recorded.filter((it) => mayBeOneCrate(it, owner));
  const earlier = own.find(({ variant }) => variant === owner.variant);
  const rest = recorded.filter((it) => it !== earlier);
  refuseClash(
    delivery,
    rest.filter((it) => !own.includes(it)),
  );

  const isClaimed = (name: string, claims: Claim[]): boolean =>
    claims.some((it) => Object.hasOwn(it.files, name));
  const isSameFile = (a: string, b: string): boolean =>
    a.toLowerCase() === b.toLowerCase() &&
    fileStamp(join(folder, a)) === fileStamp(join(folder, b));
  // While the other checkout exists, it may as well be another project's crate of that name.
  const mayRemove =
    earlier && (earlier.manifestPath === owner.manifestPath || !isFile(earlier.manifestPath));
  const removals = Object.keys(mayRemove ? earlier.files : {}).filter(
    (name) =>
      earlier &&
      name === basename(name) &&
      !isClaimed(name, rest) &&
      ![...modules.keys()].some((it) => isSameFile(it, name)) &&
      stillHolds(folder, earlier, name),
  );
  const listings = delivery.listings((name) => {
    if (!isFile(join(folder, name))) return 'nobody';
    if (isClaimed(name, [claim, ...own])) return 'this crate';
    return isClaimed(name, rest) ? 'another crate' : 'unknown';
  });
  const contents = [...modules].map(([name, content]): [string, Buffer] => [
    join(folder, name),
    content,
  ]);
  const losesModules = (other: Claim): boolean =>
    Object.keys(files).some((it) => other.files[it] !== files[it] && stillHolds(folder, other, it));
  return {
    namesake: earlier && !mayRemove && losesModules(earlier) ? earlier.manifestPath : null,
    writes: [...contents, ...listings].filter(
      ([path, content]) => !isFile(path) || !readFileSync(path).equals(content),
    ),
    removals: removals.map((name) => join(folder, name)),
    claims:
      JSON.stringify(earlier) === JSON.stringify(claim)
        ? null
        : [...rest.filter((it) => isFile(it.manifestPath)), claim],
  };
}

/** Outputs are worth having also when the cache cannot be written to. */
function unlessCacheRefuses(error: unknown): null {
  if (isDenied(error) || isDiskFull(error)) return null;
  throw error;
}

/** Each file is replaced at one stroke, and only if it changed, so that a game can hot-reload it. */
export async function deliver(delivery: OutputFiles, context: Context): Promise<void> {
  const { home } = context;
  const foreseen = planChanges(delivery, home);
  if (foreseen.writes.length === 0 && !foreseen.claims) return;

  makeFolder(delivery.folder);
  const folder = realPath(delivery.folder);
  const lock = { path: claimsLock(home, folder), purpose: `writing to ${folder}` };
  await using _lock = await takeLock(lock, context).catch(unlessCacheRefuses);
  const { writes, removals, claims, namesake } = planChanges(delivery, home);
  if (namesake) {
    const advice = 'if that is another crate, give each its own --output-dir';
    warn(context, `replacing what ${namesake} wrote to ${folder}; ${advice}`);
  }
  await sweepTemporaries(folder);
  for (const [path, content] of writes) await writeAtomically(path, content);
  for (const path of removals) await remove(path);
  if (claims) await writeClaims(home, folder, claims).catch(unlessCacheRefuses);
}
