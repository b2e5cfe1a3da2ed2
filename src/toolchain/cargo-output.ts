// Makes sense of what cargo prints: its JSON messages and its progress bar.
import { dirname } from 'node:path';
import { parseRecord } from '../support/read';

const PROGRESS = /^\s*Building \[[ =>]*\]\s+(\d+)\/(\d+)(?::\s*(.*?))?\s*$/;
const STATUS = /^\s+(Compiling|Downloading|Downloaded|Updating|Locking|Fresh|Finished|Blocking) /;

/** Something that cargo compiled, or found fresh. */
export interface CargoArtifact {
  name: string;
  files: string[];
  manifest: string | null;
  /** Null unless the package lives in a folder of the user's. */
  localManifest: string | null;
}

interface CargoMessage {
  reason?: string;
  package_id?: string;
  manifest_path?: string;
  target?: { name: string; src_path?: string };
  message?: { level: string; rendered: string | null };
  filenames?: string[];
  fresh?: boolean;
  out_dir?: string;
}

/** The artifacts that a JSON message names. Null for other lines, which a procedural macro may print. */
export function parseCargoMessage(line: string): CargoArtifact[] | null {
  const message: CargoMessage | null = parseRecord(line);
  if (message?.reason === undefined) return null;
  const { package_id, manifest_path = null, target, filenames = [] } = message;
  const localManifest = package_id?.includes('path+file:') ? manifest_path : null;
  return target
    ? [{ name: target.name, files: filenames, manifest: manifest_path, localManifest }]
    : [];
}

/** Something that rustc said of one crate. */
export interface CompilerMessage {
  isError: boolean;
  /** As rustc would print it. */
  rendered: string;
  crate: { name: string; version: string; isLocal: boolean; folder: string; rootFile: string };
}

/** Reads `NAME VERSION (SOURCE)`, and from cargo 1.77 `SOURCE#NAME@VERSION` or `…/NAME#VERSION`. */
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

/** A library, macro or build script that cargo compiled, or a script's run. */
export interface CargoUnit {
  /** Of its package. */
  name: string;
  version: string;
  packageDir: string;
  isLocal: boolean;
  isScriptRun: boolean;
  isFresh: boolean;
  files: string[];
}

export function parseUnits(lines: string[]): CargoUnit[] {
  const folders = new Map<string, string>();
  return lines.flatMap((line) => {
    const message: CargoMessage = parseRecord(line) ?? {};
    const { package_id: id = '', manifest_path, filenames, out_dir, fresh = true } = message;
    if (manifest_path) folders.set(id, dirname(manifest_path));
    const [packageDir, files] = [folders.get(id), out_dir ? [out_dir] : filenames];
    if (packageDir === undefined || !files) return [];
    const kind = { isLocal: id.includes('path+file:'), isScriptRun: Boolean(out_dir) };
    return { ...parsePackageId(id), packageDir, ...kind, isFresh: fresh, files };
  });
}

/** The prerequisites in the Makefile rule that cargo writes beside an artifact. */
export function parseDepInfo(text: string): string[] {
  return text.split(/\r?\n/).flatMap((line) => {
    const prerequisites = line.startsWith('#') ? '' : (/:\s(.*)/.exec(line)?.[1] ?? '');
    return (prerequisites.match(/(?:\\ |\S)+/g) ?? []).map((path) => path.replaceAll('\\ ', ' '));
  });
}

export function isStatusLine(line: string): boolean {
  return STATUS.test(line);
}

/** Makes cargo draw its progress bar into a pipe: nothing else tells how many crates there are. */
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

/** Where the output of `cargo metadata` says that a package's files are. */
export function packageFolder(metadata: string, name: string): string | undefined {
  const { packages } = JSON.parse(metadata) as {
    packages: { name: string; manifest_path: string }[];
  };
  const found = packages.find((it) => it.name === name);
  return found && dirname(found.manifest_path);
}
