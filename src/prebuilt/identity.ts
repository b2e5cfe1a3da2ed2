// Identifies a prebuilt backend across machines, and derives its OCI tag and archive name.

import { createHash } from 'node:crypto';
import type { Tools } from '../model/backend-id';
import { type Compiler, isSameCompiler } from '../model/compiler';
import { CRATES_IO, type Source } from '../model/source';

export const NAME_PREFIX = 'rust-gpu-';

/**
 * A version of Rust-GPU: a crates.io release or a git commit. The git URL is left out, because it
 * may be private and does not affect the backend.
 */
export type Revision =
  { kind: typeof CRATES_IO; version: string } | { kind: 'git'; commit: string };

/** Everything that must match for a prebuilt backend to be usable in place of a local build. */
export interface PrebuiltId {
  source: Revision;
  compiler: Compiler;
  host: string;
  tools: Tools;
}

/** Returns a source's revision, or null for a local checkout, which has no stable identity. */
export function sharedRevision(source: Source): Revision | null {
  if (source.kind === 'path') return null;
  if (source.kind === 'git') return { kind: 'git', commit: source.commit };
  return { kind: CRATES_IO, version: source.version };
}

function revisionText(source: Revision): string {
  return source.kind === 'git' ? source.commit : source.version;
}

function shortRevision(source: Revision): string {
  return source.kind === 'git' ? source.commit.slice(0, 10) : source.version;
}

/** Returns the most significant field in which two ids differ, or null if they are the same. */
export function difference(a: PrebuiltId, b: PrebuiltId): keyof PrebuiltId | null {
  if (a.source.kind !== b.source.kind) return 'source';
  if (revisionText(a.source) !== revisionText(b.source)) return 'source';
  if (a.host !== b.host) return 'host';
  if (!isSameCompiler(a.compiler, b.compiler)) return 'compiler';
  return a.tools === b.tools ? null : 'tools';
}

export function describePart(identity: PrebuiltId, part: keyof PrebuiltId): string {
  if (part === 'source') return `Rust-GPU ${shortRevision(identity.source)}`;
  if (part === 'compiler') return `${identity.compiler.version} with ${identity.compiler.driver}`;
  return part === 'host' ? identity.host : `${identity.tools} tools`;
}

/**
 * Returns the backend's tag in an OCI repository, which is also the start of its archive's file
 * name. An install computes the tag to find the backend, so a change to this function would hide
 * the backends that have already been published.
 */
export function nameOf({ source, compiler, host, tools }: PrebuiltId): string {
  const { version, driver, machine } = compiler;
  const parts = [source.kind, revisionText(source), version, driver, machine, host, tools];
  const hash = createHash('sha256').update(parts.join('\n')).digest('hex').slice(0, 16);
  const readable = `${NAME_PREFIX}${shortRevision(source)}-${host}-${tools}`.replace(
    /[^\w.-]/g,
    '_',
  );
  return `${readable.slice(0, 110)}-${hash}`;
}
