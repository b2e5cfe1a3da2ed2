// Reads every format version of Cargo.lock.

import { RgpuError } from '../support/errors';
import { groupBy } from '../support/group';
import { isRecord } from '../support/read';
import { parseToml, readTomlText, tableAt, textOf, textsOf } from './toml';

export interface LockedPackage {
  name: string;
  version: string;
  /**
   * The source id, such as `registry+URL` or `git+URL?rev=…#COMMIT`, or null for a path package.
   */
  source: string | null;
  /**
   * The unparsed text of the package's `dependencies` list, a series of quoted references. For
   * speed, it is split only when `dependenciesOf` is called.
   */
  references: string;
  /**
   * The package that [replace] substitutes for this one, in the form that `Lockfile.find` takes.
   */
  replacement: string | null;
}

interface Contents {
  version: number | null;
  packages: LockedPackage[];
  unusedPatches: LockedPackage[];
}

const NEWEST_VERSION = 4;
const REGENERATE =
  'restore it from version control, or delete it and run `cargo generate-lockfile`';
const HEADER = /(?:#[ -~]*\n|\n)*(?:version = ([1-9])\n+)?/y;
const ENTRY =
  /\[\[(package|patch\.unused)\]\]\nname = "([\w-]+)"\nversion = "([\w.+-]+)"\n(?:source = "([!#-[\]-~]+)"\n)?(?:checksum = "\w+"\n)?(?:dependencies = \[\n((?: "[ !#-[\]-~]+",\n){0,9999})\]\n)?\n*/y;

export class Lockfile {
  readonly version: number;
  readonly packages: LockedPackage[];
  readonly unusedPatches: LockedPackage[];
  private readonly byName: Map<string, LockedPackage[]>;

  constructor(
    readonly path: string,
    text: string,
  ) {
    const contents = scanCanonical(text) ?? parseAnyForm(text, path);
    this.packages = contents.packages;
    this.unusedPatches = contents.unusedPatches;
    // Lockfile formats 1 and 2 have no `version` line. Format 2 is recognised by a `checksum` in a
    // package's entry, or by a dependency that is listed by its name alone.
    this.version = contents.version ?? (/^(checksum = | "[\w-]+",$)/m.test(text) ? 2 : 1);
    if (this.version > NEWEST_VERSION) {
      const message = `${path} has format version ${this.version}; the newest known is ${NEWEST_VERSION}`;
      throw new RgpuError('lockfile-invalid', message, `upgrade rgpu-toolchain, or ${REGENERATE}`);
    }
    this.byName = groupBy(this.packages, ({ name }) => name);
  }

  named(name: string): LockedPackage[] {
    return this.byName.get(name) ?? [];
  }

  /**
   * Looks up a reference of the form `name`, `name version` or `name version (source)`. Returns
   * null if no package matches or several do, as can happen after a bad git merge.
   */
  find(reference: string): LockedPackage | null {
    let found = this.byName.get(reference);
    if (!found) {
      const [name = '', version, source] = reference.split(' ');
      found = this.named(name).filter((locked) => locked.version === version);
      if (source !== undefined || found.length > 1) {
        const wanted = source?.slice(1, -1).split('#')[0];
        found = found.filter((locked) => locked.source?.split('#')[0] === wanted);
      }
    }
    return found.length === 1 ? (found[0] ?? null) : null;
  }

  dependenciesOf({ references }: LockedPackage): (LockedPackage | null)[] {
    const parts = references.split('"');
    const dependencies: (LockedPackage | null)[] = [];
    for (let at = 1; at < parts.length; at += 2) dependencies.push(this.find(parts[at] ?? ''));
    return dependencies;
  }
}

/** Reads a lockfile, or returns null if the file does not exist. */
export function readLockfile(path: string): Lockfile | null {
  const text = readTomlText(path, 'lockfile-invalid');
  return text === null ? null : new Lockfile(path, text);
}

/**
 * Parses a lockfile that has exactly the layout that cargo writes, many times faster than a TOML
 * parser would. Returns null for any other layout.
 */
function scanCanonical(text: string): Contents | null {
  HEADER.lastIndex = 0;
  const version = HEADER.exec(text)?.[1];
  const packages: LockedPackage[] = [];
  const unusedPatches: LockedPackage[] = [];
  ENTRY.lastIndex = HEADER.lastIndex;
  while (ENTRY.lastIndex < text.length) {
    const match = ENTRY.exec(text);
    if (!match) return null;
    (match[1] === 'package' ? packages : unusedPatches).push({
      name: match[2] ?? '',
      version: match[3] ?? '',
      source: match[4] ?? null,
      references: match[5] ?? '',
      replacement: null,
    });
  }
  return { version: version === undefined ? null : Number(version), packages, unusedPatches };
}

function parseAnyForm(text: string, path: string): Contents {
  const invalid = (problem: string): RgpuError =>
    new RgpuError('lockfile-invalid', `${path}: ${problem}`, REGENERATE);
  const readEntry = (entry: unknown): LockedPackage => {
    const { name, version, source, dependencies, replace } = tableAt(entry);
    if (typeof name !== 'string' || typeof version !== 'string') {
      throw invalid('a package lacks its name or version');
    }
    const references = textsOf(dependencies).map((reference) => `"${reference}"`);
    return {
      name,
      version,
      source: textOf(source),
      references: references.join(),
      replacement: textOf(replace),
    };
  };
  const readEntries = (entries: unknown = []): LockedPackage[] => {
    if (Array.isArray(entries)) return entries.map(readEntry);
    throw invalid('its packages are not a list');
  };

  const toml = parseToml(text, path, 'lockfile-invalid');
  const { version = null } = toml;
  if (version !== null && typeof version !== 'number') throw invalid('`version` is not a number');
  const packages = readEntries(toml.package);
  if (isRecord(toml.root)) packages.push(readEntry(toml.root));
  return { version, packages, unusedPatches: readEntries(tableAt(toml, 'patch').unused) };
}
