// The public projects of the test data, as copies that a test may change.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Sandbox, testData } from './sandbox';

const CORPUS = testData('corpus');

function readRows() {
  const lines = readFileSync(join(CORPUS, 'expected.tsv'), 'utf8').trim().split('\n');
  const [header, ...rows] = lines.map((line) => line.split('\t'));
  return rows.map((row) => Object.fromEntries(header!.map((name, at) => [name, row[at]!])));
}

export const corpusRows = CORPUS ? readRows() : [];
export const folderOf = (row: Record<string, string>) => join(CORPUS, row.repo!.replace('/', '+'));

/** Copies a project into a git repository in the sandbox. `dir` is its shader crate. */
export function copyOfProject(row: Record<string, string>, box: Sandbox) {
  const root = box.path('corpus', row.repo!);
  cpSync(folderOf(row), root, { recursive: true });
  box.git(root, 'init', '--quiet');
  return { root, dir: join(root, row.crate_dir!) };
}
