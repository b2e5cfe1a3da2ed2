// Reads a Rust-GPU revision's pin: the nightly and the components that its backend needs. Only the
// revision's own files can tell, so a pin is never guessed from a version number or from the user's
// project. registry/releases.json holds the pins that were read from published releases.
import { join, relative } from 'node:path';
import * as v from 'valibot';
import table from '../../../registry/releases.json';
import { readNote } from '../../cache/notes';
import { type Pin, isChannelName } from '../../model/compiler';
import { BACKEND_CRATE, CRATES_IO, type Source, revisionOf } from '../../model/source';
import type { Context } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { isFile, isFolder, readText } from '../../support/read';

const RELEASES: Record<string, Omit<Pin, 'from'>> = table.releases;
const USUAL_COMPONENTS = ['rust-src', 'rustc-dev', 'llvm-tools-preview'];

/** What a Rust-GPU revision's own files say about it. */
export interface RevisionFacts {
  pin: Pin | null;
  version: string | null;
}

const STORED_FACTS: v.GenericSchema<unknown, RevisionFacts> = v.object({
  pin: v.nullable(
    v.object({
      channel: v.string(),
      commit: v.nullable(v.string()),
      components: v.array(v.string()),
      from: v.string(),
    }),
  ),
  version: v.nullish(v.string(), null),
});

/**
 * Reads the pin from `text`, which is a rust-toolchain file or the backend's `build.rs`. That build
 * script holds the text of a rust-toolchain file in a raw string literal.
 */
export function parsePin(text: string, from: string): Pin | null {
  const channel =
    /^(?:.*r#")?\s*channel\s*=\s*["']([^"'\n]*)["']/m.exec(text)?.[1] ??
    // The oldest toolchain files hold nothing but the channel's name.
    text.trim();
  if (!isChannelName(channel)) return null;
  const listed = /^\s*components\s*=\s*\[([^\]]*)\]/m.exec(text)?.[1];
  return {
    channel,
    commit: /^\s*#\s*commit_hash\s*=\s*([0-9a-f]{40})/m.exec(text)?.[1] ?? null,
    components: listed === undefined ? USUAL_COMPONENTS : (listed.match(/\w[\w-]*/g) ?? []),
    from,
  };
}

/** The folder of the backend's crate. `root` is a Rust-GPU checkout or the published crate. */
export function backendCrateIn(root: string): string {
  const nested = [join(root, 'crates', BACKEND_CRATE), join(root, BACKEND_CRATE)];
  const found = nested.find((folder) => isFile(join(folder, 'Cargo.toml')));
  if (found !== undefined) return found;
  const ownName = new RegExp(`^name\\s*=\\s*"${BACKEND_CRATE}"`, 'm');
  if (ownName.test(readText(join(root, 'Cargo.toml')) ?? '')) return root;
  throw new RgpuError(
    'source-unavailable',
    isFolder(root)
      ? `${root} is not Rust-GPU: it has no crates/${BACKEND_CRATE}`
      : `the Rust-GPU checkout ${root} does not exist`,
    'name the root of a whole Rust-GPU repository, with its submodules checked out',
  );
}

export function readRevision(root: string): RevisionFacts {
  const crate = backendCrateIn(root);
  const files = [
    join(crate, 'build.rs'),
    join(root, 'rust-toolchain.toml'),
    join(root, 'rust-toolchain'),
  ];
  const pins = files.map((file) =>
    parsePin(readText(file) ?? '', relative(root, file).replaceAll('\\', '/')),
  );
  const versionIn = (folder: string): string | undefined =>
    /^\[(?:workspace\.)?package\](?:\r?\n(?!\[).*)*?\r?\nversion\s*=\s*"(.+?)"/m.exec(
      readText(join(folder, 'Cargo.toml')) ?? '',
    )?.[1];
  return { pin: pins.find(Boolean) ?? null, version: versionIn(crate) ?? versionIn(root) ?? null };
}

/** The name under which the cache saves this source's `RevisionFacts` once it has been fetched. */
export function factsQuestion(source: Source): string {
  return `the pin of ${revisionOf(source)}`;
}

/**
 * The source's pin and version, from a local checkout's files, registry/releases.json or the cache.
 * Null when the source must be fetched first.
 */
export function knownFacts(source: Source, context: Context): RevisionFacts | null {
  if (source.kind === 'path') return readRevision(source.path);
  const release = source.kind === CRATES_IO ? RELEASES[source.version] : undefined;
  if (release)
    return { pin: { ...release, from: 'the list of releases' }, version: source.version };
  return readNote(context.home, factsQuestion(source), STORED_FACTS);
}
