// Checks for mistakes in the crate's Rust source. The files are scanned with regular expressions
// instead of being parsed, so code that macros generate is not seen.
import { dirname, join } from 'node:path';
import { withoutCommentsAndLiterals } from '../project/rust-code';
import { isFile, readText } from '../support/read';
import { inTurn, shown } from './advice';
import { libraryOf } from './manifests';
import type { ShaderUnderCheck, Problem } from './shader-under-check';

/** Matches the first argument of a `#[spirv(…)]` attribute that marks an entry point. */
export const STAGE =
  /(?:vertex|fragment|compute|geometry|tessellation_\w+|(?:task|mesh)_\w+|ray_generation|intersection|any_hit|closest_hit|miss|callable)\b/;
const TOKEN = new RegExp(
  String.raw`(?<cfg>#\[cfg\([^\]]*\]\s*)?(?<visibility>\bpub\s*(?:\([^)]*\)\s*)?)?\bmod\s+(?<name>\w+)\s*[;{]|\bspirv\s*\(\s*${STAGE.source}|[{}]`,
  'g',
);
const MAX_DEPTH = 32;

interface PrivateModule {
  name: string;
  file: string;
  line: number;
}

interface SourceScan {
  /** For each entry point, the enclosing modules that are not `pub`. */
  entryPoints: PrivateModule[][];
  /** Every name in a `pub use`. A re-export can make an entry point in a private module public. */
  exported: Set<string>;
}

/** Reads a file with its comments and literals blanked out. Line numbers are preserved. */
function codeOf(file: string): string {
  return withoutCommentsAndLiterals(readText(file) ?? '');
}

/**
 * Records the entry points and re-exports of `file` and its submodules in `into`. `folder` holds
 * the files of those submodules, and `around` lists the private modules that enclose `file`.
 */
function scanModule(
  file: string,
  folder: string,
  around: PrivateModule[],
  into: SourceScan,
  depth = 0,
): void {
  const code = codeOf(file);
  for (const path of code.match(/\bpub\s+use\b[^;]*/g) ?? [])
    for (const name of path.match(/\w+/g) ?? []) into.exported.add(name);
  const outermost = { folder, around };
  const scopes = [outermost];
  for (const { 0: token, index, groups: { cfg, visibility, name } = {} } of code.matchAll(TOKEN)) {
    const scope = scopes.at(-1) ?? outermost;
    if (token === '{') scopes.push(scope);
    else if (token === '}') scopes.pop();
    else if (name === undefined) into.entryPoints.push(scope.around);
    else {
      // A module with a `#[cfg]` attribute may not be compiled, so it is never reported as private.
      const isPrivate = visibility?.trim() !== 'pub' && cfg === undefined;
      const line = (): number => code.slice(0, index).split('\n').length;
      const inner = {
        folder: join(scope.folder, name),
        around: isPrivate ? [...scope.around, { name, file, line: line() }] : scope.around,
      };
      const own = [`${inner.folder}.rs`, join(inner.folder, 'mod.rs')];
      const next = token.endsWith(';') && depth < MAX_DEPTH && own.find(isFile);
      if (token.endsWith('{')) scopes.push(inner);
      else if (next) scanModule(next, inner.folder, inner.around, into, depth + 1);
    }
  }
}

/** Reports entry points inside modules that are not `pub`, which the backend silently omits. */
export function privateModules({ own, subject, context }: ShaderUnderCheck): Problem[] {
  const root = libraryOf(own);
  if (root === null || (subject.request.mode ?? 'build') !== 'build') return [];
  const found: SourceScan = { entryPoints: [], exported: new Set() };
  scanModule(root, dirname(root), [], found);
  const hidden = found.entryPoints.filter(
    (around) => around.length > 0 && !around.some(({ name }) => found.exported.has(name)),
  );
  const modules = [...new Set(hidden.flat())];
  if (modules.length === 0) return [];
  const steps = modules.map(
    ({ name, file, line }) => `write \`pub mod ${name}\` at ${shown(file, context)}:${line}`,
  );
  const what = hidden.length === 1 ? 'an entry point is' : `${hidden.length} entry points are`;
  return [
    {
      diagnosis: 'private-module',
      message: `${what} left out of ${own.name}: every \`mod\` around an entry point must be \`pub\``,
      hint: inTurn(steps),
      failure: hidden.length === found.entryPoints.length ? 'likely' : 'possible',
    },
  ];
}

/** Reports a crate root without `no_std`. Any mention of it counts, even inside a `cfg_attr`. */
export function lacksNoStd(
  name: string,
  root: string,
  { context }: ShaderUnderCheck,
): Problem | null {
  if (/\bno_(std|core)\b/.test(codeOf(root))) return null;
  return {
    diagnosis: 'missing-no-std',
    message: `${name} uses \`std\`, which does not exist for SPIR-V`,
    hint: `add this as the first line of ${shown(root, context)}:\n  #![cfg_attr(target_arch = "spirv", no_std)]`,
    failure: 'certain',
  };
}

export function missingNoStd(checked: ShaderUnderCheck): Problem[] {
  const { own, context } = checked;
  const root = libraryOf(own);
  if (root === null || context.env.RUSTGPU_RUSTFLAGS?.includes('no_std')) return [];
  const problem = /\bspirv_std\b/.test(codeOf(root)) && lacksNoStd(own.name, root, checked);
  return problem ? [problem] : [];
}
