// Identifies a backend, and derives the names under which the cache stores it.

import { shortHash } from '../support/hash';
import { type Compiler, releaseOf } from './compiler';
import { CRATES_IO, type Source, revisionOf } from './source';

/** Whether a backend has SPIRV-Tools compiled in, or runs the programs installed on `PATH`. */
export type Tools = 'compiled' | 'installed';

/** Everything that makes one backend differ from another. The compiler determines the host. */
export interface BackendId {
  source: Source;
  compiler: Compiler;
  tools: Tools;
}

/** How a backend got into the cache: compiled here, downloaded, or copied from a given file. */
export type Origin = 'built' | 'prebuilt' | 'file';

function fileSafe(text: string): string {
  return text.replace(/[^\w.-]/g, '_').slice(0, 24);
}

export function compilerId(compiler: Compiler): string {
  const hash = shortHash(compiler.version, compiler.driver, compiler.machine);
  return `${fileSafe(releaseOf(compiler))}-${hash.slice(0, 8)}`;
}

export function sourceLabel(source: Source): string {
  if (source.kind === CRATES_IO) return fileSafe(source.version);
  return source.kind === 'git' ? `git-${source.commit.slice(0, 8)}` : 'path';
}

export function keyOf({ source, compiler, tools }: BackendId): string {
  const { version, driver, machine } = compiler;
  return `${sourceLabel(source)}-${shortHash(revisionOf(source), version, driver, machine, tools)}`;
}

/** The way in which a backend was compiled. docs/building.md describes both recipes. */
export type RecipeName = 'fast' | 'plain';
