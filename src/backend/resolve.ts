// Decides which Rust-GPU source a command is about: a release, a git commit or a local checkout.
// The request (the command's options) and the project's files are usually enough. When they are
// not, git or cargo is asked, and the answer is saved in the cache in a small file, called a note.
// A source's pin is the nightly toolchain that it asks for.
import { resolve } from 'node:path';
import { STORED_SOURCE } from '../cache/entry';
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

/**
 * A project and its Rust-GPU source. A `Resolution<Source | null>` is partial: it was made from
 * files alone, and its source is null if only git or cargo can tell.
 */
export interface Resolution<Exact = Source> {
  source: Exact;
  /** Null when the request names a source, and no crate could be read. */
  project: Project | null;
  /**
   * A Rust-GPU source to use instead of the one that the crate's spirv-std comes from. It is named
   * by the request, or by the `metadata.rust-gpu.install` table in Cargo.toml.
   */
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

function readProjectWithHint({ crate }: Request, context: Context): Project {
  return withSubfolderHint(crate.dir, context, () => readProject(crate, context));
}

function projectOf(request: Request, context: Context): Project | null {
  const { crate, source } = request;
  try {
    // A request that names a source needs no crate, so subfolders are not searched for one.
    return source === null ? readProjectWithHint(request, context) : readProject(crate, context);
  } catch (error) {
    // When the request names a source, the crate is read only to warn of a mismatch.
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

/**
 * The name of the note for this resolution. For a git override it is made from the URL and the
 * revision. Otherwise it is made from the packages' names and a hash of the project's files.
 */
function questionOf({ project, override }: Resolution<unknown>): string {
  if (override?.kind === 'git') return `${override.rev} of ${withoutCredentials(override.url)}`;
  const { inputs = [], packages = [] } = project ?? {};
  const contents = inputs.map((path) => readText(path) ?? '');
  return `the source of ${packages.map((it) => it.name).join(', ')} (${shortHash(...contents)})`;
}

/** The source that git last gave for this override, or that cargo gave for these project files. */
export function rememberedSource(partial: Resolution<unknown>, context: Context): Source | null {
  const source = readNote(context.home, questionOf(partial), STORED_SOURCE);
  // Credentials are stripped from a note's URL, so the override's URL is used for fetching.
  return source?.kind === 'git' && partial.override?.kind === 'git'
    ? { ...source, url: partial.override.url }
    : source;
}

/** The exact source, if it can be known without asking git or cargo. */
function certainSource(partial: Resolution<null>, context: Context): Source | null {
  const { override, project } = partial;
  const own = project?.source ?? null;
  if (override === null) return own;
  if (override.kind === CRATES_IO) return override;
  if (override.kind === 'path') return { ...override, version: null };
  const rev = override.rev?.toLowerCase() ?? '';
  if (!/^[0-9a-f]{7,40}$/.test(rev)) return null;
  if (own?.kind === 'git' && own.commit.startsWith(rev)) return { ...own, url: override.url };
  if (rev.length === 40) return { kind: 'git', url: override.url, commit: rev, version: null };
  const remembered = rememberedSource(partial, context);
  return remembered?.kind === 'git' && remembered.commit.startsWith(rev) ? remembered : null;
}

/** Resolves as far as files allow. It starts no process, writes no file and gives no warning. */
export function resolveFromFiles(request: Request, context: Context): Resolution<Source | null> {
  const project = projectOf(request, context);
  const named = overrideFor(request, project);
  const partial = { source: null, project, override: named && normalised(named, context) };
  return { ...partial, source: certainSource(partial, context) };
}

/**
 * Warns of problems in the project's files, and of an override that names another Rust-GPU than the
 * one that spirv-std comes from.
 */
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
  partial: Resolution<unknown>,
  request: Request,
  checkouts: Checkouts,
  context: Context,
): Promise<Resolution> {
  if (partial.override?.kind === 'git') {
    const { source } = await checkouts.ofRevision(partial.override.url, partial.override.rev);
    return { ...partial, source };
  }
  const cargo = Cargo.modern(namedToolchain(request, context), context);
  const project = await askCargo(
    request.crate,
    requireProject(partial, request, context),
    cargo,
    context,
  );
  return { ...partial, source: project.source, project };
}

/** Completes a partial resolution by asking git or cargo, and saves their answer as a note. */
export async function resolveExactly(
  partial: Resolution<Source | null>,
  request: Request,
  checkouts: Checkouts,
  context: Context,
): Promise<Resolution> {
  warnOfResolution(partial, request, context);
  if (partial.source) return { ...partial, source: partial.source };
  const resolution = await askGitOrCargo(partial, request, checkouts, context).catch((error) => {
    const source =
      context.offline && hasCode(error, 'offline') && rememberedSource(partial, context);
    if (!source) throw error;
    warn(context, `offline, so taking ${describeSource(source)} as the last install found it`);
    return { ...partial, source };
  });
  await writeNote(questionOf(partial), sourceToStore(resolution.source), context);
  warnOfResolution(resolution, request, context);
  return resolution;
}

/**
 * Returns the project, for work that cannot do without one. `resolveFromFiles` ignores an
 * unreadable project when the request names a source. In that case this reads the project again, in
 * order to throw the error that was ignored.
 */
export function requireProject(
  { project }: Resolution<unknown>,
  request: Request,
  context: Context,
): Project {
  return project ?? readProjectWithHint(request, context);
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

function warnOrRefuseUnknownSource(
  { project, override }: Resolution<unknown>,
  context: Context,
): void {
  // The exact source is unknown. A git URL or a path is still worth reporting, so it gets only a
  // warning. For crates.io no more than a range of versions is known, which is an error.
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

/** The result of the command `resolve`. Offline, the source and the pin may remain unknown. */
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
  if (!source) warnOrRefuseUnknownSource(resolution, context);
  const facts = source && !isAbsent ? knownFacts(source, context) : null;
  return {
    ...resolution,
    source: source && withVersion(source, facts?.version),
    pin: pin ?? facts?.pin ?? null,
  };
}
