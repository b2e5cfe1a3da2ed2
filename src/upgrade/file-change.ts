// The old and the new text of a file that an upgrade changes.
import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { withoutCredentials } from '../model/source';
import type { ManifestEdit } from '../project/edit/manifest-edit';
import { editToml } from '../project/edit/toml-editor';
import { groupBy } from '../support/group';

export interface FileChange {
  path: string;
  before: string;
  after: string;
}

/** Returns the text as the TOML reader takes it: with LF line ends and no byte-order mark. */
export function plainText(text: string): string {
  return text.replace(/^\uFEFF/, '').replaceAll('\r\n', '\n');
}

/** Works out what the edits make of their files, and writes nothing. */
export async function changesFrom(edits: ManifestEdit[]): Promise<FileChange[]> {
  const changes: FileChange[] = [];
  for (const [path, own] of groupBy(edits, (it) => it.path)) {
    const before = readFileSync(path, 'utf8');
    changes.push({ path, before, after: await editToml(before, path, own) });
  }
  return changes;
}

/** Returns a unified diff, whose paths start from `top` as those of `git diff` do. */
export async function diffOf({ path, before, after }: FileChange, top: string): Promise<string> {
  const { FILE_HEADERS_ONLY, createTwoFilesPatch } = await import('diff');
  const name = relative(top, path).replaceAll('\\', '/');
  const options = { context: 3, headerOptions: FILE_HEADERS_ONLY };
  return withoutCredentials(
    createTwoFilesPatch(`a/${name}`, `b/${name}`, before, after, undefined, undefined, options),
  );
}
