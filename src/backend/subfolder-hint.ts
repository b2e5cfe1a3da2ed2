// When a command finds no shader crate, the user may have run it in a folder above one. This file
// searches the subfolders, so that the error can name the crates.
import { join, relative } from 'node:path';
import type { Context } from '../support/context';
import { RgpuError, hasCode } from '../support/errors';
import { isFolder, isInside, listFolder, readText } from '../support/read';

const MAX_DEPTH = 3;
const MAX_FOLDERS = 2000;
const MAX_SHOWN = 10;
const SKIPPED = /^(\.|(target|node_modules|vendor|src)$)/;
const USES_SPIRV_STD = /^\s*(\[.*dependencies\.)?["']?spirv[-_]std["']?\s*[=.\]]/m;

function shaderCratesBelow(top: string): string[] {
  const found: string[] = [];
  const queue = [{ dir: top, depth: 0 }];
  for (const { dir, depth } of queue) {
    try {
      const manifest = depth > 0 ? readText(join(dir, 'Cargo.toml')) : null;
      if (manifest?.includes('[package]') && USES_SPIRV_STD.test(manifest)) found.push(dir);
      for (const name of depth < MAX_DEPTH ? listFolder(dir) : []) {
        if (queue.length >= MAX_FOLDERS) break;
        const below = join(dir, name);
        if (!SKIPPED.test(name) && isFolder(below)) queue.push({ dir: below, depth: depth + 1 });
      }
    } catch {
      // A folder that we may not read is skipped, since the search only improves a hint.
    }
  }
  return found;
}

/**
 * If `error` says that no shader crate was found, returns it with a hint that lists the shader
 * crates below `dir`. Any other error is returned as it is, as is one with no crates to list.
 */
function withCratesBelow(error: unknown, dir: string, { cwd }: Context): unknown {
  if (!(error instanceof RgpuError) || !hasCode(error, 'no-crate', 'no-spirv-std')) return error;
  const found = shaderCratesBelow(dir).map((it) => (isInside(it, cwd) ? relative(cwd, it) : it));
  if (found.length === 0) return error;
  const names = [...found.slice(0, MAX_SHOWN), ...(found.length > MAX_SHOWN ? ['…'] : [])];
  const which = found.length === 1 ? 'this shader crate' : 'one of these shader crates';
  const hint = `name ${which} after the command, or run it there:\n  ${names.join('\n  ')}`;
  return new RgpuError(error.code, error.message, hint, { diagnosis: 'crate-below' });
}

/**
 * Runs `read`, which looks for a shader crate at or above `dir`. If it finds none, the error that
 * it throws gets a hint that lists the shader crates below `dir`.
 */
export function withSubfolderHint<T>(dir: string, context: Context, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw withCratesBelow(error, dir, context);
  }
}
