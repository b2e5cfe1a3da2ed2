import { shortHash } from '../support/hash';
import { type Compiler, releaseOf } from './compiler';
import { CRATES_IO, type Source, revisionOf } from './source';

/** Where a backend's SPIRV-Tools come from. */
export type Tools = 'compiled' | 'installed';

/** Everything that makes backends differ. The compiler implies the host. */
export interface BackendId {
  source: Source;
  compiler: Compiler;
  tools: Tools;
}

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

/** How a backend was compiled. docs/building.md describes both recipes. */
export type RecipeName = 'fast' | 'plain';
