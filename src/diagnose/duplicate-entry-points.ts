// Finds entry points with the same name and stage. If their parameters are alike too, the backend's
// linker keeps one and says nothing, so the finished module cannot show the mistake. The crate's
// object file, which the backend leaves beside the module, has them all. Unlike the sources, it
// holds exactly what was compiled, after macros and `cfg`.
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
 * The object file from rustc's last run on the library `crate`. An object's name varies with
 * features and flags, and the backend removes none, so older ones may lie beside it.
 */
function latestObject(folder: string, crate: string): string | undefined {
  const timeOf = (path: string): number => statOf(path)?.mtimeMs ?? 0;
  return listFolder(folder)
    .filter((name) => name.startsWith(`${crate}.`) && name.endsWith('.rcgu.o'))
    .map((name) => join(folder, name))
    .sort((a, b) => timeOf(b) - timeOf(a))[0];
}

/** The duplicates in the library `crate`, whose files rustc wrote to `folder`. */
export function duplicatesInObject(folder: string, crate: string): Cause | null {
  const path = latestObject(folder, crate);
  if (path === undefined) return null;
  const object = readFileSync(path);
  return duplicatesAmong(entryStubs(object), (stubs) => functionsBehind(stubs, object));
}

/** Duplicates whose parameters differ are refused by spirv-val, whose `output` names no function. */
export function duplicatesInFailedCompile(output: string): Cause | null {
  if (!output.includes('Entry points cannot share the same name')) return null;
  const module = /note: module `(.+)`/.exec(output)?.[1];
  if (module === undefined) return null;
  const { dir, name } = parse(module);
  return duplicatesInObject(dir, name);
}
