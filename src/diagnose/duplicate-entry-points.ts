// Finds shader entry points that have the same name and stage. If their parameters are alike too,
// Rust-GPU's linker silently keeps only one, so the finished SPIR-V module cannot show the mistake.
// We therefore read the crate's object file, which the backend leaves beside the module and which
// has every entry point. Unlike the sources, it holds what was compiled, after macros and `cfg`.
import { readFileSync } from 'node:fs';
import { join, parse } from 'node:path';
import { entryStubs, functionsBehind } from '../spirv/entry-functions';
import { groupBy } from '../support/group';
import { listFolder, statOf } from '../support/read';
import type { Problem } from './shader-under-check';

type Cause = Omit<Problem, 'failure'>;

/** Returns null unless some of `entryPoints` have the same name and stage. */
export function duplicatesAmong<T extends { name: string; stage: string }>(
  entryPoints: T[],
  functionsOf: (duplicates: T[]) => string[] = () => [],
): Cause | null {
  const groups = [...groupBy(entryPoints, ({ name, stage }) => `${stage} ${name}`).values()];
  const lines = groups.flatMap((group) => {
    const [first, second] = group;
    if (!first || !second) return [];
    const paths = functionsOf(group).map((path) => `\`${path}\``);
    const functions = paths.length > 0 ? `: ${paths.sort().join(' and ')}` : '';
    return `${group.length} ${first.stage} entry points are named \`${first.name}\`${functions}`;
  });
  if (lines.length === 0) return null;
  return {
    diagnosis: 'duplicate-entry-point',
    message: lines.sort().join('\n  '),
    hint: 'give each function a different `entry_point_name` in its #[spirv(…)] attribute',
  };
}

/**
 * Returns the object file from rustc's last run on `crate`. The file's name varies with features
 * and flags, and the backend removes none, so `folders` may also hold older ones.
 */
export function latestObject(folders: string[], crate: string): string | undefined {
  const timeOf = (path: string): number => statOf(path)?.mtimeMs ?? 0;
  const isObject = (name: string): boolean =>
    name.startsWith(`${crate}.`) && name.endsWith('.rcgu.o');
  return folders
    .flatMap((folder) =>
      listFolder(folder)
        .filter(isObject)
        .map((name) => join(folder, name)),
    )
    .sort((a, b) => timeOf(b) - timeOf(a))[0];
}

/** Reports the duplicate entry points of `crate`, whose object file rustc wrote to `folder`. */
export function duplicatesInObject(folder: string, crate: string): Cause | null {
  const path = latestObject([folder], crate);
  if (path === undefined) return null;
  const object = readFileSync(path);
  return duplicatesAmong(entryStubs(object), (stubs) => functionsBehind(stubs, object));
}

/**
 * Reports duplicates that made the compile fail, which happens if their parameters differ. The
 * error in `output` is spirv-val's and names no Rust function, so the object file is read too.
 */
export function duplicatesInFailedCompile(output: string): Cause | null {
  if (!output.includes('Entry points cannot share the same name')) return null;
  const module = /note: module `(.+)`/.exec(output)?.[1];
  if (module === undefined) return null;
  const { dir, name } = parse(module);
  return duplicatesInObject(dir, name);
}
