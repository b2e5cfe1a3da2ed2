// Reads and writes the record: the file `.rgpu-outputs` in an output folder, which says which crate
// wrote each module (compiled shader file) there. The record may be committed or embedded in a
// program along with the folder. So it holds no absolute path and no time, and its bytes depend
// only on the modules and their crates.
import { readFileSync } from 'node:fs';
import { dirname, isAbsolute, join, relative, resolve } from 'node:path';
import * as v from 'valibot';
import { outputOwners } from '../../cache/output-owners';
import { RgpuError } from '../../support/errors';
import { shortHash } from '../../support/hash';
import { isFile, readJson, realPath } from '../../support/read';

/** The name has no extension, so that a program that loads every `*.json` skips it. */
export const RECORD_NAME = '.rgpu-outputs';
const RECORD_FORMAT = 1;

/** The file names that a build gives to modules. */
export const MODULE_NAME = /^[^/\\]*\.(spv|wgsl|rust-gpu\.json)$/;

/** A crate that writes to an output folder, with the settings that tell its builds apart. */
export interface OutputOwner {
  package: string;
  /** The absolute path of the crate's `Cargo.toml`. */
  manifestPath: string;
  /**
   * The SPIR-V target and the name of the JSON file that lists the entry points. When two builds of
   * one crate differ in these, neither removes the other's modules.
   */
  variant: string;
}

export interface RecordedBuild extends OutputOwner {
  /** The `moduleHash` of each module that the build wrote, by file name. */
  files: Map<string, string>;
}

const StoredRecord = v.object({
  format: v.literal(RECORD_FORMAT),
  builds: v.array(
    v.object({
      package: v.string(),
      /** The crate's folder relative to the output folder. Null if they are on different drives. */
      crate: v.nullable(v.string()),
      variant: v.string(),
      files: v.record(v.string(), v.string()),
    }),
  ),
});

/** Compares by UTF-8 bytes, as Rust does, so that the order is the same in every locale. */
export function compareBytes(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

/** Hashes a module. Line endings in WGSL are ignored, because git may change them in a checkout. */
export function moduleHash(name: string, content: Buffer): string {
  const text = content.toString('latin1');
  return shortHash(name.endsWith('.wgsl') ? text.replaceAll('\r\n', '\n') : text);
}

/** Whether the file `name` is still as `build` wrote it. */
export function isUnchanged(folder: string, build: RecordedBuild, name: string): boolean {
  const [path, hash] = [join(folder, name), build.files.get(name)];
  return hash !== undefined && isFile(path) && hash === moduleHash(name, readFileSync(path));
}

/** A copy of `build` with only the files that `isKept` accepts. */
export function withFiles(build: RecordedBuild, isKept: (name: string) => boolean): RecordedBuild {
  return { ...build, files: new Map([...build.files].filter(([name]) => isKept(name))) };
}

/**
 * Resolves symlinks and uses forward slashes, so that `owner` can be compared with recorded ones.
 */
export function normalised(owner: OutputOwner): OutputOwner {
  return {
    package: owner.package,
    manifestPath: join(realPath(dirname(owner.manifestPath)), 'Cargo.toml'),
    variant: owner.variant.replaceAll('\\', '/'),
  };
}

/**
 * Returns the builds that the folder's record lists. A record that cannot be parsed, as after a
 * merge conflict, is treated as empty.
 */
function buildsInRecord(folder: string): RecordedBuild[] {
  const path = join(folder, RECORD_NAME);
  const format = readJson(path, v.object({ format: v.number() }))?.format ?? RECORD_FORMAT;
  if (format > RECORD_FORMAT) {
    throw new RgpuError(
      'cache-too-new',
      `${path} has format ${format}, and this release knows format ${RECORD_FORMAT}`,
      'upgrade rgpu-toolchain, or delete that file',
    );
  }
  return (readJson(path, StoredRecord)?.builds ?? []).map(({ crate, files, ...build }) => ({
    ...build,
    manifestPath: crate === null ? '' : resolve(folder, crate, 'Cargo.toml'),
    files: new Map(Object.entries(files)),
  }));
}

/**
 * Returns the builds whose modules are in `folder`, a path without symlinks. Older releases of this
 * tool kept the same information in the cache folder `home`, and it is taken from there for any
 * module that the record does not name.
 */
export function readBuilds(folder: string, home: string): RecordedBuild[] {
  // The record may come from an untrusted repository, and builds delete files that it names. So
  // only the names of modules directly inside the folder are accepted.
  const isModule = (name: string): boolean => MODULE_NAME.test(name) && isFile(join(folder, name));
  const builds = buildsInRecord(folder).map((build) => withFiles(build, isModule));
  const named = new Set(builds.flatMap(({ files }) => [...files.keys()]));
  for (const { files, ...owner } of outputOwners(home, folder)) {
    const noted = { ...normalised(owner), files: new Map(Object.entries(files)) };
    const isMissing = (name: string): boolean =>
      !named.has(name) && isModule(name) && isUnchanged(folder, noted, name);
    builds.push(withFiles(noted, isMissing));
  }
  return builds.filter(({ files }) => files.size > 0);
}

/** The content of the record for `folder`, a path without symlinks. */
export function recordContent(folder: string, builds: RecordedBuild[]): Buffer {
  const stored = builds
    .filter(({ files }) => files.size > 0)
    .map(({ package: name, manifestPath, variant, files }) => {
      const crate = manifestPath === '' ? null : relative(folder, dirname(manifestPath));
      return {
        package: name,
        crate: crate === null || isAbsolute(crate) ? null : crate.replaceAll('\\', '/') || '.',
        variant,
        files: Object.fromEntries([...files].sort(([a], [b]) => compareBytes(a, b))),
      };
    })
    .sort((a, b) => compareBytes(JSON.stringify(a), JSON.stringify(b)));
  const record: v.InferInput<typeof StoredRecord> = { format: RECORD_FORMAT, builds: stored };
  return Buffer.from(`${JSON.stringify(record, null, 2)}\n`);
}
