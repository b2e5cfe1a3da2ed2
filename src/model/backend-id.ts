// Identifies one build of Rust-GPU's codegen backend, and derives its names in our cache.

import { shortHash } from '../support/hash';
import { type Compiler, releaseOf } from './compiler';
import { CRATES_IO, type Source, revisionOf } from './source';

/** Whether a backend has SPIRV-Tools compiled in, or runs the programs installed on `PATH`. */
export type Tools = 'compiled' | 'installed';

/**
 * Everything that makes one backend differ from another. There is no field for the host platform,
 * because `compiler` implies it.
 */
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

/**
 * How a backend was compiled. `plain` is an ordinary `cargo build --release`, and `fast` takes
 * shortcuts that shorten the build. docs/building.md describes both.
 */
export type RecipeName = 'fast' | 'plain';
