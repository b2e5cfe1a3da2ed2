// Fits a template's lockfile to a project, exactly as cargo would write it: cargo is not needed
// now, and has nothing to change later.
import { parse } from 'smol-toml';

interface Locked {
  name: string;
  version: string;
  source?: string;
  checksum?: string;
  /** Each is a name, with the version where the lockfile has several of that name. */
  dependencies?: string[];
}

/** The packages whose versions go with the Rust-GPU release. */
const OF_THE_RELEASE = /^(spirv-std(-.+)?|glam)$/;

const packagesIn = (text: string): Locked[] => parse(text).package as unknown as Locked[];
const compare = (a: string, b: string): number => Number(a > b) - Number(a < b);

export const lockedNames = (lockfile: string): string[] =>
  packagesIn(lockfile).map((it) => it.name);

function format({ dependencies, ...fields }: Locked): string {
  const lines = Object.entries(fields).map(([key, value]) => `${key} = "${value}"\n`);
  const list = dependencies?.map((it) => ` "${it}",\n`).join('');
  return `[[package]]\n${lines.join('')}${list ? `dependencies = [\n${list}]\n` : ''}`;
}

/** `release` holds the packages of another Rust-GPU release, and `rename` names the project's own. */
export function fitLockfile(
  lockfile: string,
  release: string | undefined,
  rename: (name: string) => string,
): string {
  const original = packagesIn(lockfile);
  const kept = original.filter(({ name }) => !release || !OF_THE_RELEASE.test(name));
  const added = (release ? packagesIn(release) : []).filter(
    ({ name, version }) => !kept.some((it) => it.name === name && it.version === version),
  );
  const all = [...kept, ...added];
  const refer = (dependency: string): string => {
    const [name = '', version = kept.find((it) => it.name === name)?.version] =
      dependency.split(' ');
    return all.filter((it) => it.name === name).length > 1 ? `${name} ${version}` : rename(name);
  };
  const packages = all
    .map((it) => ({
      ...it,
      name: rename(it.name),
      dependencies: it.dependencies?.map(refer).sort(),
    }))
    .sort(
      (a, b) =>
        compare(a.name, b.name) || a.version.localeCompare(b.version, 'en', { numeric: true }),
    );
  return lockfile.slice(0, lockfile.indexOf('[[package]]')) + packages.map(format).join('\n');
}
