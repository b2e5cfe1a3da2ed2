// Which source is meant, as far as flags, files and the cache's notes can tell.
import { resolve } from 'node:path';
import { readNote } from '../cache/notes';
import type { ProjectQuery } from '../model/request';
import {
  CRATES_IO,
  type NamedSource,
  type Source,
  describeSource,
  revisionOf,
  withoutCredentials,
} from '../model/source';
import { type BackendOptions, refuseTogether } from '../options';
import type { ProjectReading } from '../project/project';
import { readProject } from '../project/read-project';
import { type Context, warn } from '../support/context';
import { RgpuError } from '../support/errors';
import { isFolder, readText, realPath } from '../support/read';
import { shortHash } from '../support/short-hash';

export interface Choice {
  query: ProjectQuery;
  /** Null when a source is named and there is no crate. */
  reading: ProjectReading | null;
  /** A source named by flags or settings, which beats the crate's own. */
  request: NamedSource | null;
  isNamedByFlags: boolean;
}

const VERSION = /^\d+\.\d+\.\d+(-[0-9A-Za-z.-]+)?(\+[0-9A-Za-z.-]+)?$/;

function checked(request: NamedSource, context: Context): NamedSource {
  if (request.kind === CRATES_IO) {
    const version = request.version.replace(/^[v=]/, '');
    if (VERSION.test(version)) return { kind: CRATES_IO, version };
    const hint = 'give all three numbers, such as 0.10.0; for a commit, also give the git URL';
    throw new RgpuError('usage', `"${request.version}" is not a Rust-GPU version`, hint);
  }
  if (request.kind === 'path') {
    return { kind: 'path', path: realPath(resolve(context.cwd, request.path)) };
  }
  if (/^-/.test(request.url) || /^[-+]|[\s:*]/.test(request.rev ?? '')) {
    const message = `git cannot fetch "${request.rev ?? ''}" from ${withoutCredentials(request.url)}`;
    throw new RgpuError('usage', message, 'give a git URL, and a commit, branch or tag');
  }
  const local = resolve(context.cwd, request.url);
  return isFolder(local) ? { ...request, url: local } : request;
}

function requestFromFlags(options: BackendOptions): NamedSource | null {
  const { rustGpu, git, rev, path, spirvBuilderVersion } = options;
  refuseTogether({ '--rust-gpu': rustGpu, '--git': git, '--path': path });
  refuseTogether({ '--spirv-builder-version': spirvBuilderVersion, '--rev': rev });
  if (git) return { kind: 'git', url: git, rev: rev ?? spirvBuilderVersion ?? null };
  if (rev) throw new RgpuError('usage', '--rev names no repository', 'add --git URL');
  refuseTogether({ '--spirv-builder-version': spirvBuilderVersion, '--rust-gpu': rustGpu });
  if (path) return { kind: 'path', path };
  return rustGpu === undefined ? null : { kind: CRATES_IO, version: rustGpu };
}

export function chooseSource(options: BackendOptions, context: Context): Choice {
  let request = requestFromFlags(options);
  const version = request ? undefined : options.spirvBuilderVersion;
  const { features, defaultFeatures } = options;
  const dir = resolve(context.cwd, options.dir ?? '.');
  const query = { dir, package: options.package, features, defaultFeatures };
  let reading: ProjectReading | null = null;
  try {
    reading = readProject(query, context.env);
  } catch (error) {
    // With a source named, the crate matters only for warnings.
    const isOptional = (request !== null || version !== undefined) && error instanceof RgpuError;
    if (!isOptional || options.package !== undefined || !isFolder(query.dir)) throw error;
  }
  if (version !== undefined) {
    const url = reading?.project.packages[0]?.settings.install['spirv-builder-source'];
    request =
      typeof url === 'string' ? { kind: 'git', url, rev: version } : { kind: CRATES_IO, version };
  }
  const isNamedByFlags = request !== null;
  if (!isNamedByFlags) reading?.warnings.forEach((message) => warn(context, message));
  request ??= reading?.override ?? null;
  return { query, reading, request: request && checked(request, context), isNamedByFlags };
}

/** The note under which the last answer for this choice is kept. */
export function questionOf({ reading, request }: Choice): string {
  if (request?.kind === 'git') return `${request.rev} of ${withoutCredentials(request.url)}`;
  const { inputs = [], packages = [] } = reading?.project ?? {};
  const contents = inputs.map((path) => readText(path) ?? '');
  return `the source of ${packages.map((it) => it.name).join(', ')} (${shortHash(...contents)})`;
}

/** What `install` last found for a branch, or for a crate whose files do not settle it. */
export function rememberedSource(choice: Choice, context: Context): Source | null {
  const source = readNote<Source>(context.home, questionOf(choice));
  const { request } = choice;
  // A note holds no credentials, and the request may.
  return source?.kind === 'git' && request?.kind === 'git'
    ? { ...source, url: request.url }
    : source;
}

/** The source, when it is certain without asking git or cargo. */
export function certainSource(choice: Choice, context: Context): Source | null {
  const { request, reading } = choice;
  const own = reading?.source ?? null;
  if (request === null) return own;
  if (request.kind === CRATES_IO) return request;
  if (request.kind === 'path') return { ...request, version: null };
  const rev = request.rev?.toLowerCase() ?? '';
  if (!/^[0-9a-f]{7,40}$/.test(rev)) return null;
  if (own?.kind === 'git' && own.commit.startsWith(rev)) return { ...own, url: request.url };
  if (rev.length === 40) return { kind: 'git', url: request.url, commit: rev, version: null };
  const remembered = rememberedSource(choice, context);
  return remembered?.kind === 'git' && remembered.commit.startsWith(rev) ? remembered : null;
}

export function warnIfOverridden(
  { reading, request }: Choice,
  used: Source,
  context: Context,
): void {
  if (request === null || reading === null) return;
  const own = reading.source;
  if (own && revisionOf(own) === revisionOf(used)) return;
  const theirs = own ? describeSource(own) : 'a Rust-GPU that is not locked';
  warn(context, `overridden to ${describeSource(used)}, but spirv-std comes from ${theirs}`);
}
