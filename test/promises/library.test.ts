// Programs written against a release keep working: those that import the library.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, onTestFinished, test } from 'vitest';
import { compareDeclarations } from './declarations';
import { type Build, RELEASES, released, today } from './releases';

/**
 * Lists the exports in a separate Node, whose `import` sees only names that it can parse from the
 * bundle.
 */
function exportsOf({ library }: Build) {
  const script = `
    const list = (how, all) => Object.entries(all).map(([name, it]) => [how, name, typeof it].join(' '));
    import(${JSON.stringify(pathToFileURL(library))}).then((imported) => console.log(JSON.stringify(
      [...list('import', imported), ...list('require', require(${JSON.stringify(library)}))])));`;
  return JSON.parse(execFileSync(process.execPath, ['-e', script], { encoding: 'utf8' }));
}

/**
 * Writes today's type declarations, which the build before the tests skips because they are slow.
 */
function todaysDeclarations() {
  if (!existsSync(today.declarations)) {
    execFileSync(process.execPath, ['scripts/write-types.mjs'], { cwd: today.root });
  }
  return today.declarations;
}

describe.for(RELEASES)('the library of %s', (commit) => {
  test('keeps its programs and entry points', () => {
    const { bin, exports } = released(commit).manifest;
    for (const name of Object.keys(bin)) {
      expect(existsSync(join(today.root, today.manifest.bin[name] ?? name)), name).toBe(true);
    }
    expect(Object.keys(today.manifest.exports)).toEqual(
      expect.arrayContaining(Object.keys(exports)),
    );
  });

  test('keeps every export, for import and for require', () => {
    const [old, now] = [exportsOf(released(commit)), exportsOf(today)];
    expect(old).toContain('import install function');
    expect(old.filter((it: string) => !now.includes(it))).toEqual([]);
  });

  test('keeps every type, option, field of a result and error code', () => {
    const { declarations } = released(commit);
    const { names, breaks } = compareDeclarations(declarations, todaysDeclarations());
    expect(names).toEqual(expect.arrayContaining(['install', 'BuildOptions', 'ErrorCode']));
    expect(breaks).toEqual([]);
  });
});

test('comparing declarations tells breaks from additions', () => {
  const folder = mkdtempSync(join(tmpdir(), 'rgpu-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const write = (name: string, text: string) => {
    writeFileSync(join(folder, name), text);
    return join(folder, name);
  };
  const old = write(
    'old.d.ts',
    `export type Dropped = string;
    export type Code = 'a' | 'b';
    export function grown(options: { a?: 'x'; on(event: { type: 'a' }): void }): { code: 'a' };
    export function takes(options: { a?: string; b?: string; c?: 'x' | 'y' }): void;
    export function gives(): Promise<{ list: { a: string; b: number; c: string }[] }>;
    type Table = { a: { kept: string; lost: string } };
    export function looksUp<Key extends keyof Table>(key: Key): Table[Key];
    export {};`,
  );
  const now = write(
    'new.d.ts',
    `export type Code = 'a' | 'c';
    export function grown(
      options: { a?: 'x' | 'y'; b?: 1; on(event: { type: 'a' } | { type: 'b' }): void },
      more?: string,
    ): { code: 'a' | 'b'; more: string };
    export function takes(options: { b: string; c?: 'x'; d: string }, more: string): void;
    export function gives(): Promise<{ list: { b: string; c: string | null }[] }>;
    type Table = { a: { kept: string } };
    export function looksUp<Key extends keyof Table>(key: Key): Table[Key];
    export {};`,
  );
  expect(compareDeclarations(old, now).breaks.sort()).toEqual([
    'Code can no longer be "b"',
    'Dropped is gone',
    'gives()[].list[].a is gone',
    'gives()[].list[].b can no longer be number',
    'gives()[].list[].b may now be string',
    'gives()[].list[].c may now be null',
    'looksUp().lost is gone',
    'takes(more) is now required',
    'takes(options).a is gone',
    'takes(options).b can no longer be undefined',
    'takes(options).c can no longer be "y"',
    'takes(options).d is now required',
  ]);
});
