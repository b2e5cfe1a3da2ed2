// Mistakes that the crate's Rust files show. This skims them, and knows nothing of macros.
import { dirname, join } from 'node:path';
import { isFile, readText } from '../support/read';
import { inTurn, shown } from './advice';
import { libraryOf } from './manifests';
import type { ShaderUnderCheck, Problem } from './shader-under-check';

const COMMENT_OR_LITERAL =
  /\/\/.*|\/\*[^]*?(?:\*\/|$)|\br(#*)"[^]*?(?:"\1|$)|"(?:\\[^]|[^"\\])*"?|'(?:\\.|[^'\\])'/g;
/** What `#[spirv(…)]` starts with on an entry point. */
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

interface Skimmed {
  /** For each entry point, the modules around it that are not `pub`. */
  entryPoints: PrivateModule[][];
  /** Every name in a `pub use`, through which an entry point may be public after all. */
  exported: Set<string>;
}

/** With the lines where they were. */
function codeOf(file: string): string {
  return (readText(file) ?? '').replace(COMMENT_OR_LITERAL, (text) => text.replace(/.+/g, ' '));
}

function skim(
  file: string,
  folder: string,
  around: PrivateModule[],
  into: Skimmed,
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
      // One behind a `cfg` may not be compiled at all.
      const isPrivate = visibility?.trim() !== 'pub' && cfg === undefined;
      const line = (): number => code.slice(0, index).split('\n').length;
      const inner = {
        folder: join(scope.folder, name),
        around: isPrivate ? [...scope.around, { name, file, line: line() }] : scope.around,
      };
      const own = [`${inner.folder}.rs`, join(inner.folder, 'mod.rs')];
      const next = token.endsWith(';') && depth < MAX_DEPTH && own.find(isFile);
      if (token.endsWith('{')) scopes.push(inner);
      else if (next) skim(next, inner.folder, inner.around, into, depth + 1);
    }
  }
}

export function privateModules({ own, subject, context }: ShaderUnderCheck): Problem[] {
  const root = libraryOf(own);
  if (root === null || (subject.request.mode ?? 'build') !== 'build') return [];
  const skimmed: Skimmed = { entryPoints: [], exported: new Set() };
  skim(root, dirname(root), [], skimmed);
  const hidden = skimmed.entryPoints.filter(
    (around) => around.length > 0 && !around.some(({ name }) => skimmed.exported.has(name)),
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
      message: `${what} left out of ${own.name}: every \`mod\` around one must be \`pub\``,
      hint: inTurn(steps),
      failure: hidden.length === skimmed.entryPoints.length ? 'likely' : 'possible',
    },
  ];
}

/** Null when the file mentions `no_std`, under whatever condition. */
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
