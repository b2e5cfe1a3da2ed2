// Which source: from the request, the project's files and the cache's notes, else by asking git or cargo.
import { resolve } from 'node:path';
import { checkLayout } from '../cache/layout';
import { readNote, writeNote } from '../cache/notes';
import type { Pin } from '../model/compiler';
import type { Request } from '../model/request';
import {
  CRATES_IO,
  type NamedSource,
  type Source,
  describeSource,
  revisionOf,
  sourceToStore,
  withVersion,
  withoutCredentials,
} from '../model/source';
import { askCargo } from '../project/ask-cargo';
import { type Project, readProject } from '../project/project';
import { type Context, warn } from '../support/context';
import { RgpuError, hasCode } from '../support/errors';
import { shortHash } from '../support/hash';
import { isFolder, readText, realPath } from '../support/read';
import { Cargo } from '../toolchain/cargo';
import { namedToolchain } from '../toolchain/choose';
import { withSubfolderHint } from './subfolder-hint';
import { Checkouts } from './source/checkouts';
import { knownFacts } from './source/read-pin';

/** `Resolution<Source | null>` is one from files alone, which may leave the source open. */
export interface Resolution<Exact = Source> {
  source: Exact;
  /** Null when a source is named and there is no crate. */
  project: Project | null;
  /** The source as the request or the crate's settings name it, which beats spirv-std's own. */
  override: NamedSource | null;
}

const VERSION = /^\d+\.\d+\.\d+(-[0-9A-Za-z.-]+)?(\+[0-9A-Za-z.-]+)?$/;

function normalised(named: NamedSource, context: Context): NamedSource {
  if (named.kind === CRATES_IO) {
    const version = named.version.replace(/^[v=]/, '');
    if (VERSION.test(version)) return { kind: CRATES_IO, version };
    const hint = 'give all three numbers, such as 0.10.0; for a commit, also give the git URL';
    throw new RgpuError('usage', `"${named.version}" is not a Rust-GPU version`, hint);
  }
  if (named.kind === 'path') {
    return { kind: 'path', path: realPath(resolve(context.cwd, named.path)) };
  }
  if (/^-/.test(named.url) || /^[-+]|[\s:*]/.test(named.rev ?? '')) {
    const message = `git cannot fetch "${named.rev ?? ''}" from ${withoutCredentials(named.url)}`;
    throw new RgpuError('usage', message, 'give a git URL, and a commit, branch or tag');
  }
  const local = resolve(context.cwd, named.url);
  return isFolder(local) ? { ...named, url: local } : named;
}

function readOrPoint({ crate }: Request, context: Context): Project {
  return withSubfolderHint(crate.dir, context, () => readProject(crate, context));
}

function projectOf(request: Request, context: Context): Project | null {
  const { crate, source } = request;
  try {
    // With a source named there need be no crate, so none is looked for.
    return source === null ? readOrPoint(request, context) : readProject(crate, context);
  } catch (error) {
    // With a source named, the crate matters only for warnings.
    const isOptional = source !== null && !crate.packages?.length && isFolder(crate.dir);
    if (isOptional && error instanceof RgpuError) return null;
    throw error;
  }
}

function overrideFor({ source }: Request, project: Project | null): NamedSource | null {
  if (source?.kind !== 'version-or-revision') return source ?? project?.override ?? null;
  const url = project?.packages[0]?.settings.install['spirv-builder-source'];
  return typeof url === 'string'
    ? { kind: 'git', url, rev: source.text }
    : { kind: CRATES_IO, version: source.text };
}

/** The note under which the last answer of git or cargo is kept. */
function questionOf({ project, override }: Resolution<unknown>): string {
  if (override?.kind === 'git') return `${override.rev} of ${withoutCredentials(override.url)}`;
  const { inputs = [], packages = [] } = project ?? {};
  const contents = inputs.map((path) => readText(path) ?? '');
  return `the source of ${packages.map((it) => it.name).join(', ')} (${shortHash(...contents)})`;
}

/** What `install` last found for a branch, or for a crate whose files do not settle it. */
export function rememberedSource(open: Resolution<unknown>, context: Context): Source | null {
  const source = readNote<Source>(context.home, questionOf(open));
  // A note holds no credentials, and the override may.
  return source?.kind === 'git' && open.override?.kind === 'git'
    ? { ...source, url: open.override.url }
    : source;
}

function certainSource(open: Resolution<null>, context: Context): Source | null {
  const { override, project } = open;
  const own = project?.source ?? null;
  if (override === null) return own;
  if (override.kind === CRATES_IO) return override;
  if (override.kind === 'path') return { ...override, version: null };
  const rev = override.rev?.toLowerCase() ?? '';
  if (!/^[0-9a-f]{7,40}$/.test(rev)) return null;
  if (own?.kind === 'git' && own.commit.startsWith(rev)) return { ...own, url: override.url };
  if (rev.length === 40) return { kind: 'git', url: override.url, commit: rev, version: null };
  const remembered = rememberedSource(open, context);
  return remembered?.kind === 'git' && remembered.commit.startsWith(rev) ? remembered : null;
}

/** Starts nothing, writes nothing and says nothing. */
export function resolveFromFiles(request: Request, context: Context): Resolution<Source | null> {
  const project = projectOf(request, context);
  const named = overrideFor(request, project);
  const open = { source: null, project, override: named && normalised(named, context) };
  return { ...open, source: certainSource(open, context) };
}

/** What the user should know of the project's files, and of a source that is not spirv-std's. */
export function warnOfResolution(
  { source, project, override }: Resolution<Source | null>,
  request: Request,
  context: Context,
): void {
  if (project === null) return;
  if (request.source === null) project.warnings.forEach((message) => warn(context, message));
  const own = project.source;
  if (!override || !source || (own && revisionOf(own) === revisionOf(source))) return;
  const theirs = own ? describeSource(own) : 'a Rust-GPU that is not locked';
  warn(context, `overridden to ${describeSource(source)}, but spirv-std comes from ${theirs}`);
}

async function askGitOrCargo(
  open: Resolution<unknown>,
  request: Request,
  checkouts: Checkouts,
  context: Context,
): Promise<Resolution> {
  if (open.override?.kind === 'git') {
    const { source } = await checkouts.ofRevision(open.override.url, open.override.rev);
    return { ...open, source };
  }
  const cargo = Cargo.modern(namedToolchain(request, context), context);
  const project = await askCargo(
    request.crate,
    requireProject(open, request, context),
    cargo,
    context,
  );
  return { ...open, source: project.source, project };
}

/** Settles what the files left open. */
export async function resolveExactly(
  open: Resolution<Source | null>,
  request: Request,
  checkouts: Checkouts,
  context: Context,
): Promise<Resolution> {
  warnOfResolution(open, request, context);
  if (open.source) return { ...open, source: open.source };
  const resolution = await askGitOrCargo(open, request, checkouts, context).catch((error) => {
    const source = context.offline && hasCode(error, 'offline') && rememberedSource(open, context);
    if (!source) throw error;
    warn(context, `offline, so taking ${describeSource(source)} as the last install found it`);
    return { ...open, source };
  });
  await writeNote(questionOf(open), sourceToStore(resolution.source), context);
  warnOfResolution(resolution, request, context);
  return resolution;
}

/** For work that needs the crate although a source is named: reading again throws the reason. */
export function requireProject(
  { project }: Resolution<unknown>,
  request: Request,
  context: Context,
): Project {
  return project ?? readOrPoint(request, context);
}

export async function requirePin(
  source: Source,
  request: Request,
  checkouts: Checkouts,
  context: Context,
): Promise<Pin> {
  const { pin } =
    knownFacts(source, context) ?? (await checkouts.of(source, namedToolchain(request, context)));
  if (pin !== null) return pin;
  throw new RgpuError(
    'pin-unreadable',
    `${describeSource(source)} names no toolchain in its build.rs or rust-toolchain file`,
    'name the nightly that it needs with --toolchain',
  );
}

function warnOrRefuseOpenSource(
  { project, override }: Resolution<unknown>,
  context: Context,
): void {
  // A git URL or a path is an answer of sorts. A range of versions, or less, is none.
  const kind = (override ?? project?.known)?.kind ?? CRATES_IO;
  if (kind === CRATES_IO) {
    const message = `the files do not say which Rust-GPU this is: ${project?.uncertainty}`;
    const hint = 'run this without --offline to ask cargo, or commit an up-to-date Cargo.lock';
    throw new RgpuError('unresolved', message, hint);
  }
  warn(
    context,
    override ? 'only git can tell which commit is meant' : `not settled: ${project?.uncertainty}`,
  );
}

/** What the command `resolve` answers. Offline it starts no process, and may leave parts null. */
export async function resolveWithPin(
  request: Request,
  context: Context,
): Promise<Resolution<Source | null> & { pin: Pin | null }> {
  checkLayout(context.home);
  let resolution = resolveFromFiles(request, context);
  let pin: Pin | undefined;
  if (context.offline) {
    warnOfResolution(resolution, request, context);
  } else {
    await using checkouts = new Checkouts(context);
    const exact = (resolution = await resolveExactly(resolution, request, checkouts, context));
    pin = await requirePin(exact.source, request, checkouts, context);
  }
  const { source } = resolution;
  const isAbsent = source?.kind === 'path' && !isFolder(source.path);
  if (isAbsent) warn(context, `the Rust-GPU checkout ${source.path} does not exist`);
  if (!source) warnOrRefuseOpenSource(resolution, context);
  const facts = source && !isAbsent ? knownFacts(source, context) : null;
  return {
    ...resolution,
    source: source && withVersion(source, facts?.version),
    pin: pin ?? facts?.pin ?? null,
  };
}
