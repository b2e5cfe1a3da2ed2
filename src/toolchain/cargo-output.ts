// Makes sense of what cargo prints: its JSON messages and its progress bar.
import { dirname } from 'node:path';
import { parseRecord } from '../support/read';

const PROGRESS = /^\s*Building \[[ =>]*\]\s+(\d+)\/(\d+)(?::\s*(.*?))?\s*$/;
const CRATES_IO_ID = /registry\+https:\/\/github\.com\/rust-lang\/crates\.io-index[#)]/;
const STATUS = /^\s+(Compiling|Downloading|Downloaded|Updating|Locking|Fresh|Finished|Blocking) /;

/** Something that cargo compiled, or found fresh. */
export interface CargoArtifact {
  name: string;
  files: string[];
  manifest: string | null;
  /**
   * The path of the package's Cargo.toml if it is a local package, or null if it was downloaded.
   */
  localManifest: string | null;
}

interface CargoMessage {
  reason?: string;
  package_id?: string;
  manifest_path?: string;
  target?: { name: string; src_path?: string; kind?: string[] };
  message?: { level: string; rendered: string | null };
  filenames?: string[];
  fresh?: boolean;
  out_dir?: string;
}

/**
 * Returns the artifacts that one of cargo's JSON messages names. Returns null if the line is no
 * such message, as when a procedural macro has printed to stdout.
 */
export function parseCargoMessage(line: string): CargoArtifact[] | null {
  const message: CargoMessage | null = parseRecord(line);
  if (message?.reason === undefined) return null;
  const { package_id, manifest_path = null, target, filenames = [] } = message;
  const localManifest = package_id?.includes('path+file:') ? manifest_path : null;
  return target
    ? [{ name: target.name, files: filenames, manifest: manifest_path, localManifest }]
    : [];
}

/** An error or warning that rustc reported for one crate. */
export interface CompilerMessage {
  isError: boolean;
  /** The message as rustc would print it. */
  rendered: string;
  crate: { name: string; version: string; isLocal: boolean; folder: string; rootFile: string };
}

/**
 * Parses a cargo package id. Before cargo 1.77 its form is `NAME VERSION (SOURCE)`. From 1.77 on it
 * is `SOURCE#NAME@VERSION`, or `SOURCE#VERSION` if the source's URL ends in the name.
 */
function parsePackageId(id: string): { name: string; version: string } {
  const [, name = '', version = ''] =
    /^(\S+) (\S+) \(/.exec(id) ??
    /#(.+)@(.+)$/.exec(id) ??
    /([^/?]+)(?:\?.*)?#(.+)$/.exec(id) ??
    [];
  return { name, version };
}

export function parseCompilerMessage(line: string): CompilerMessage | null {
  if (!line.includes('"compiler-message"')) return null;
  const parsed: CargoMessage = parseRecord(line) ?? {};
  const { package_id = '', manifest_path = '', target, message } = parsed;
  if (!message?.rendered) return null;
  return {
    isError: message.level.startsWith('error'),
    rendered: message.rendered,
    crate: {
      ...parsePackageId(package_id),
      isLocal: package_id.includes('path+file:'),
      folder: dirname(manifest_path),
      rootFile: target?.src_path ?? '',
    },
  };
}

/** A unit is a library, macro or build script that cargo compiled, or one run of a build script. */
export interface CargoUnit {
  /** The name and version are those of the unit's package. */
  name: string;
  version: string;
  packageDir: string;
  isLocal: boolean;
  isFromCratesIo: boolean;
  /** The crate that was compiled. It is null for the run of a build script. */
  target: { name: string; rootFile: string; kind: 'library' | 'macro' | 'build-script' } | null;
  /**
   * Whether cargo reused the unit from an earlier build. It is always true for the run of a build
   * script, because cargo's message does not say whether the script ran again.
   */
  isFresh: boolean;
  files: string[];
}

function targetOf({ target }: CargoMessage): CargoUnit['target'] {
  if (!target) return null;
  const is = (kind: string): boolean => target.kind?.includes(kind) ?? false;
  const kind = is('custom-build') ? 'build-script' : is('proc-macro') ? 'macro' : 'library';
  return { name: target.name, rootFile: target.src_path ?? '', kind };
}

/** Returns the units that `lines`, cargo's JSON messages, report. */
export function parseUnits(lines: string[]): CargoUnit[] {
  const folders = new Map<string, string>();
  return lines.flatMap((line) => {
    const message: CargoMessage = parseRecord(line) ?? {};
    const { package_id: id = '', manifest_path, filenames, out_dir, fresh = true } = message;
    if (manifest_path) folders.set(id, dirname(manifest_path));
    const [packageDir, files] = [folders.get(id), out_dir ? [out_dir] : filenames];
    if (packageDir === undefined || !files) return [];
    const origin = { isLocal: id.includes('path+file:'), isFromCratesIo: CRATES_IO_ID.test(id) };
    const target = targetOf(message);
    return { ...parsePackageId(id), packageDir, ...origin, target, isFresh: fresh, files };
  });
}

export function isStatusLine(line: string): boolean {
  return STATUS.test(line);
}

/**
 * These variables make cargo draw its progress bar even when stderr is a pipe. We parse the bar,
 * because no other output of cargo gives the total number of crates to compile.
 */
export const PROGRESS_ENVIRONMENT = {
  CARGO_TERM_PROGRESS_WHEN: 'always',
  CARGO_TERM_PROGRESS_WIDTH: '200',
  CARGO_TERM_QUIET: 'false',
  CARGO_TERM_COLOR: 'never',
};

export function parseProgress(
  line: string,
): { done: number; total: number; current: string } | null {
  const [, done, total, names = ''] = PROGRESS.exec(line) ?? [];
  if (done === undefined) return null;
  const current = names.includes('spirv-tools-sys(build)')
    ? 'SPIRV-Tools C++, file by file'
    : names.replace(/\([\w. ]+\)/g, '');
  return { done: Number(done), total: Number(total), current };
}

export function isBarOrBlank(line: string): boolean {
  return /^\s*(Building|Fetch|Downloading) \[|^\s+Downloading \d+ crates?, rem|^ +$/.test(line);
}

/** Returns the folder of the package `name`. `metadata` is the output of `cargo metadata`. */
export function packageFolder(metadata: string, name: string): string | undefined {
  const { packages } = JSON.parse(metadata) as {
    packages: { name: string; manifest_path: string }[];
  };
  const found = packages.find((it) => it.name === name);
  return found && dirname(found.manifest_path);
}
