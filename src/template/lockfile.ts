// Adapts a template's Cargo.lock to a new project's name and Rust-GPU release. The result is
// exactly what cargo would write, so the command `new` does not need to run cargo, and the
// project's first build leaves the file unchanged.
import { parse } from 'smol-toml';

interface Locked {
  name: string;
  version: string;
  source?: string;
  checksum?: string;
  /** Each entry is a name, followed by a version if several packages have that name. */
  dependencies?: string[];
}

/** Matches the packages whose versions depend on the Rust-GPU release. */
const RELEASE_PACKAGE = /^(spirv-std(-.+)?|glam)$/;

const packagesIn = (text: string): Locked[] => parse(text).package as unknown as Locked[];
const compare = (a: string, b: string): number => Number(a > b) - Number(a < b);

export const lockedNames = (lockfile: string): string[] =>
  packagesIn(lockfile).map((it) => it.name);

function format({ dependencies, ...fields }: Locked): string {
  const lines = Object.entries(fields).map(([key, value]) => `${key} = "${value}"\n`);
  const list = dependencies?.map((it) => ` "${it}",\n`).join('');
  return `[[package]]\n${lines.join('')}${list ? `dependencies = [\n${list}]\n` : ''}`;
}

/**
 * Returns the adapted lockfile. `release`, if given, is lockfile text whose packages replace the
 * template's spirv-std and glam. `rename` gives the project's own packages their new names.
 */
export function fitLockfile(
  lockfile: string,
  release: string | undefined,
  rename: (name: string) => string,
): string {
  const original = packagesIn(lockfile);
  const kept = original.filter(({ name }) => !release || !RELEASE_PACKAGE.test(name));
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
