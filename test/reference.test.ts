import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, sandbox } from './support/sandbox';

const read = (path: string) => readFileSync(path, 'utf8');
const reference = () => read(join(ROOT, 'docs', 'commands.md'));
const matches = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map((it) => it[1]!);

function filesIn(folder: string, ending: string) {
  return (readdirSync(join(ROOT, folder), { recursive: true }) as string[])
    .filter((name) => name.endsWith(ending))
    .map((name) => join(ROOT, folder, name));
}

function writeReference(...args: string[]) {
  const script = join(ROOT, 'scripts', 'write-reference.mjs');
  return spawnSync(process.execPath, [script, ...args], { encoding: 'utf8' });
}

/** Returns a page without its code blocks, whose text could be mistaken for links or headings. */
const proseOf = (page: string) => read(page).replace(/^```[^]*?^```/gm, '');

function anchorsOf(page: string) {
  return matches(proseOf(page), /^#+ (.*)/gm).map((title) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

function isBroken(page: string, link: string) {
  const [path, anchor] = link.split('#');
  const target = path ? join(dirname(page), decodeURI(path)) : page;
  if (!existsSync(target)) return true;
  return anchor !== undefined && target.endsWith('.md') && !anchorsOf(target).includes(anchor);
}

test('the generated pages are up to date', () => {
  expect(writeReference('--check')).toMatchObject({ status: 0, stderr: '' });
});

test('--check names a page that has drifted, and leaves it alone', () => {
  const folder = sandbox().write({ 'errors.md': read(join(ROOT, 'docs', 'errors.md')) }, 'docs');
  const [page, drifted] = [join(folder, 'commands.md'), reference().replace('--json', '--yaml')];
  writeFileSync(page, drifted);
  const { status, stderr } = writeReference('--check', folder);
  expect([status, stderr]).toEqual([1, expect.stringContaining(`out of date: ${page}\n`)]);
  expect(read(page)).toBe(drifted);
});

test('the reference lists exactly the variables of ours that src/ names', () => {
  const source = filesIn('src', '.ts').map(read).join('\n');
  const named = new Set(matches(source, /\b((?:RGPU|RUSTGPU)_[A-Z_]+)\b/g));
  // RGPU_END is not a variable: it ends a multi-line value in $GITHUB_ENV.
  named.delete('RGPU_END');
  expect(named).toContain('RGPU_HOME');
  const listed = matches(reference(), /^\| `((?:RGPU|RUSTGPU)_\w+)`/gm);
  expect(listed.sort()).toEqual([...named].sort());
});

test('relative links lead to files and headings', () => {
  const top = readdirSync(ROOT).filter((name) => name.endsWith('.md'));
  const pages = [...top.map((name) => join(ROOT, name)), ...filesIn('docs', '.md')];
  const links = pages.flatMap((page) =>
    matches(proseOf(page), /\]\((?!\w+:)([^)\s]+)\)/g).map((link) => ({ page, link })),
  );
  expect(links).not.toEqual([]);
  expect(links.filter(({ page, link }) => isBroken(page, link))).toEqual([]);
});
