// Gathers the remedies for a compile that failed because the code uses Rust that shaders do not
// support, or that needs another import in a shader.
import { resolve } from 'node:path';
import { groupBy } from '../support/group';
import type { CompilerMessage } from '../toolchain/cargo-output';
import { inTurn, shown } from './advice';
import { parseCallChain } from './call-chain';
import { insteadOf } from './constructs';
import type { Problem, ShaderUnderCheck } from './shader-under-check';
import type { Transcript } from './transcript';

/** The remedies for errors that rustc reports itself, or that have no chain of callers. */
const OTHER_ERRORS: [RegExp, string][] = [
  [
    /^error.*intrinsic raw_eq must be overridden/,
    'compare arrays element by element, and not with `==` or `!=`',
  ],
  [/^error: module has recursion/, 'write the recursive function as a loop'],
  [
    /^error.*: cannot find macro `(e?print(ln)?|dbg)`/,
    'print with `spirv_std::debug_printfln!`, as docs/debugging.md shows',
  ],
  [
    /^error.*: (cannot find (type|macro)|.*undeclared type) `(Vec|vec|Box|String|format)`/,
    'use an array or a storage buffer, since a shader has no heap',
  ],
];

/** Matches rustc's suggestion to import `Float`, with the file and line that it is meant for. */
const FLOAT_IMPORT =
  /^error\[E0599\][^]*--> (.+):\d+:\d+$[^]*?^ *(\d+) \+ +(use (?:spirv_std::)?num_traits::Float;)/m;

/**
 * Returns the steps that bring `sqrt`, `sin` and the like into scope. They are methods of `std`, so
 * the import is needed only for SPIR-V, and would be reported as unused on the host.
 */
function floatImports({ errors }: Transcript, { subject, context }: ShaderUnderCheck): string[] {
  const imports = errors.flatMap(({ rendered, crate }) => {
    const [, file, line, use] = (crate.isLocal && FLOAT_IMPORT.exec(rendered)) || [];
    return file === undefined ? [] : { file, line: Number(line), use };
  });
  // Later lines come first, so that following one step does not move the line of the next.
  return imports
    .sort((a, b) => b.line - a.line)
    .map(({ file, line, use }) => {
      const path = shown(resolve(subject.project.workspaceRoot, file), context);
      return `add this above ${path}:${line}:\n  #[cfg(target_arch = "spirv")]\n  ${use}`;
    });
}

export function unsupportedRust(
  transcript: Transcript,
  checked: ShaderUnderCheck,
): Omit<Problem, 'failure'> | null {
  const { own, subject, context } = checked;
  const byLine = [...transcript.errorsByLine().values()];
  const located = byLine.flatMap((chains) => {
    const [instead, use] = [insteadOf(chains), chains[0]?.use];
    if (!instead || !use) return [];
    const path = shown(resolve(subject.project.workspaceRoot, use.file), context);
    return { instead, place: `${path}:${use.line}` };
  });
  const rewrites = [...groupBy(located, ({ instead }) => instead)].map(
    ([instead, all]) => `rewrite ${all.map(({ place }) => place).join(', ')}:\n  ${instead}`,
  );
  const others = OTHER_ERRORS.flatMap(([pattern, remedy]) =>
    transcript.errors.some((it) => it.crate.isLocal && pattern.test(it.rendered)) ? remedy : [],
  );
  const steps = [...rewrites, ...others, ...floatImports(transcript, checked)];
  if (steps.length === 0) return null;
  const patterns = [FLOAT_IMPORT, ...OTHER_ERRORS.map(([pattern]) => pattern)];
  // Errors with a chain of callers are accounted for by `located`.
  const isExplained = ({ rendered }: CompilerMessage): boolean =>
    patterns.some((it) => it.test(rendered)) || parseCallChain(rendered) !== null;
  if (located.length < byLine.length || !transcript.errors.every(isExplained))
    steps.push('fix the other errors above');
  // An internal compiler error starts with a place in the backend's source, which is of no use here.
  const first = /^error.*/
    .exec(transcript.errors[0]?.rendered ?? '')?.[0]
    .replace(/internal compiler error: \S+ /, '');
  return {
    diagnosis: 'unsupported-rust',
    message: `${own.name} uses Rust that is not available in a shader\n  ${first}`,
    hint: inTurn(steps),
  };
}
