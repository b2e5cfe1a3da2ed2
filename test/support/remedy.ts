// Carries out the steps in an error's hint literally, as a user with an editor and a shell would. A
// test then builds again, which proves that the hint works.
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { expect } from 'vitest';
import { CLI, type RunOptions, type Sandbox } from './sandbox';
import { writeScript } from './scenes';

function editLines(path: string, edit: (lines: string[]) => void) {
  const lines = readFileSync(path, 'utf8').split('\n');
  edit(lines);
  writeFileSync(path, lines.join('\n'));
}

const isEntry = (line: string, key: string) => line.trim().startsWith(`${key} =`);

function setUnder(lines: string[], header: string, entry: string) {
  if (!lines.some((line) => line.trim() === header)) lines.push(header);
  const start = lines.findIndex((line) => line.trim() === header) + 1;
  const length = [...lines.slice(start), '['].findIndex((line) => line.trim().startsWith('['));
  const at = lines.slice(start, start + length).findIndex((it) => isEntry(it, entry.split(' ')[0]));
  lines.splice(start + Math.max(at, 0), at < 0 ? 0 : 1, entry);
}

export async function follow(box: Sandbox, hint: string, { cwd = box.root, env }: RunOptions = {}) {
  const at = (path: string) => resolve(cwd, path);
  const shell = (command: string) => {
    writeScript(box.path('bin/rgpu-toolchain'), `exec '${process.execPath}' '${CLI}' "$@"`);
    const PATH = [box.path('bin'), resolve(box.toolchain, 'bin'), box.env.PATH].join(delimiter);
    return box.program('sh', ['-c', command], { cwd, env: { PATH, ...env } });
  };
  const kinds: [RegExp, (...parts: string[]) => unknown][] = [
    [/run `(.+)`/g, shell],
    [
      /set this under (\[.+\]) in (.+):((?:\n {2}.+)+)/g,
      (header, file, entries) =>
        editLines(at(file), (lines) => {
          for (const entry of entries.trim().split('\n  ')) setUnder(lines, header, entry);
        }),
    ],
    [
      /move `(.+)` in (.+) to this table:\n {2}(.+)/g,
      (key, file, header) =>
        editLines(at(file), (lines) => {
          const [entry] = lines.splice(
            lines.findIndex((line) => isEntry(line, key)),
            1,
          );
          setUnder(lines, header, entry.trim());
        }),
    ],
    [
      /write `pub (mod \w+)` at (.+):(\d+)/g,
      (declaration, file, line) =>
        editLines(at(file), (lines) => {
          const old = new RegExp(`(pub\\(\\w+\\) )?${declaration}`);
          lines[Number(line) - 1] = lines[Number(line) - 1].replace(old, `pub ${declaration}`);
        }),
    ],
    [
      /add this as the first line of (.+):\n {2}(.+)/g,
      (file, first) => editLines(at(file), (lines) => lines.unshift(first)),
    ],
    [
      /add this above (.+):(\d+):((?:\n {2}.+)+)/g,
      (file, line, added) =>
        editLines(at(file), (lines) => lines.splice(Number(line) - 1, 0, added.trim())),
    ],
    [/rename (.+) to (.+)/g, (from, to) => renameSync(at(from), at(to))],
  ];
  const steps = kinds
    .flatMap(([pattern, take]) => [...hint.matchAll(pattern)].map((match) => ({ match, take })))
    .sort((a, b) => a.match.index - b.match.index);
  expect(steps, `no step to follow in: ${hint}`).not.toEqual([]);
  for (const { match, take } of steps) await take(...match.slice(1));
}

/**
 * Requires that the command fails with `diagnosis`, in a short message whose last part is the hint.
 */
export async function diagnosed(
  box: Sandbox,
  args: string[],
  diagnosis: string,
  options?: RunOptions,
) {
  const error = await box.failure(args, options);
  expect(error, error.stderr).toMatchObject({ diagnosis, status: 1 });
  expect(error.stderr.split('\n').length, error.stderr).toBeLessThan(60);
  expect(error.stderr.endsWith(`hint: ${error.hint}\n`), error.stderr).toBe(true);
  return error;
}

/** Runs `doctor` and returns its finding for `diagnosis`, which may be an error or a warning. */
export async function findingOf(
  box: Sandbox,
  args: string[],
  diagnosis: string,
  options?: RunOptions,
) {
  const { status, stdout } = await box.run(['doctor', ...args, '--json'], options);
  const finding = JSON.parse(stdout).findings.findLast((it) => it.diagnosis === diagnosis);
  expect(finding, stdout).toBeDefined();
  expect(status).toBe(finding.status === 'error' ? 1 : 0);
  return finding;
}
