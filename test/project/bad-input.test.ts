import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { type Files, under } from '../support/stand-in';
import { crate, sharedWorld, uses, workspace } from './world';

const world = sharedWorld();
const shader = crate('shader', uses('0.6'));
const manifest = shader['Cargo.toml'] as string;
const lockfile = readFileSync(join(world.lockedProject(shader), 'Cargo.lock'), 'utf8');

describe.for([
  ['Cargo.toml', 'manifest-invalid'],
  ['Cargo.lock', 'lockfile-invalid'],
] as const)('%s', ([name, code]) => {
  function savedAs(encode: (text: string) => string | Buffer) {
    const dir = world.project({ ...shader, 'Cargo.lock': lockfile });
    const path = join(dir, name);
    writeFileSync(path, encode(`# Zoë\n${readFileSync(path, 'utf8')}`));
    return { dir, path };
  }

  test.for([
    ['accents', (text: string) => text],
    ['a byte-order mark', (text: string) => `\uFEFF${text}`],
    ['CRLF', (text: string) => text.replaceAll('\n', '\r\n')],
    [
      'other quotes and spacing',
      (text: string) => text.replaceAll('"', "'").replaceAll(' = ', '='),
    ],
    ['no last line end', (text: string) => text.trimEnd()],
  ] as const)("with %s gives cargo's answer", async ([, encode]) => {
    const { dir } = savedAs(encode);
    expect(await world.resolve(dir)).toMatchObject({ source: { version: '0.6.0' }, warnings: '' });
    expect(world.cargo(dir, 'tree')).toContain('spirv-std v0.6.0');
  });

  test.for([
    ['UTF-16', (text: string) => Buffer.from(`\uFEFF${text}`, 'utf16le'), /UTF-16/],
    ['unmarked UTF-16', (text: string) => Buffer.from(text, 'utf16le').swap16(), /UTF-16/],
    ['Latin-1', (text: string) => Buffer.from(text, 'latin1'), /not UTF-8: line 1 /],
    ['CR alone', (text: string) => text.replaceAll('\n', '\r'), /LF or CRLF/],
    ['a merge conflict', (text: string) => `<<<<<<< HEAD\n${text}`, /line 1[^]*merge conflict/],
  ] as const)('with %s is refused as by cargo, with the cause', async ([, encode, cause]) => {
    const { dir, path } = savedAs(encode);
    const { error } = await world.resolve(dir);
    expect(error).toMatchObject({ code, message: expect.stringContaining(path) });
    expect(`${error?.message} ${error?.hint}`).toMatch(cause);
    expect(() => world.cargo(dir, 'tree')).toThrow(name);
  });

  test('is refused when it is huge or nested without end', async () => {
    const nested = savedAs((text) => `deep = ${'['.repeat(100_000)}\n${text}`);
    expect((await world.resolve(nested.dir)).error?.code).toBe('too-large');
    truncateSync(nested.path, 33 * 2 ** 20);
    expect((await world.resolve(nested.dir)).error?.message).toContain('32 MiB');
  });
});

const cases: [string, Files, string, RegExp][] = [
  ['an empty folder', {}, 'no-crate', /no Cargo.toml/],
  ['a crate without spirv-std', crate('app'), 'no-spirv-std', /app .* does not depend/],
  [
    'spirv-std for tests only',
    crate('app', { 'dev-dependencies': { 'spirv-std': '0.9' } }),
    'no-spirv-std',
    /app/,
  ],
  [
    'unlocked dependencies without spirv-std',
    crate('app', { dependencies: { plain: '1' } }),
    'no-spirv-std',
    /app/,
  ],
  ['a workspace without shaders', workspace({ one: {}, two: {} }), 'no-spirv-std', /no member/],
  ['an empty manifest', { 'Cargo.toml': '' }, 'manifest-invalid', /no \[package\]/],
  ['an empty name', crate('', uses('=0.9.0')), 'manifest-invalid', /package.name/],
  ['a package without a name', { 'Cargo.toml': '[package]' }, 'manifest-invalid', /package.name/],
  [
    "npm's kind of requirement",
    crate('app', uses('0.8 || 0.9')),
    'manifest-invalid',
    /0.8 \|\| 0.9/,
  ],
  ['a number for a requirement', crate('app', uses(0.9)), 'manifest-invalid', /neither a string/],
  [
    'inheriting from nowhere',
    crate('app', uses({ workspace: true })),
    'manifest-invalid',
    /inherited/,
  ],
  [
    'a broken cargo config',
    { ...shader, '.cargo/config.toml': '[' },
    'manifest-invalid',
    /config.toml/,
  ],
  [
    'a lockfile of the future',
    { ...shader, 'Cargo.lock': 'version = 9\n' },
    'lockfile-invalid',
    /version 9/,
  ],
  [
    'a nameless locked package',
    { ...shader, 'Cargo.lock': '[[package]]\n' },
    'lockfile-invalid',
    /lacks its name/,
  ],
  ['a path to nowhere', crate('app', uses({ path: 'gone' })), 'unresolved', /gone.*does not exist/],
  [
    'spirv-std from another registry',
    crate('app', uses({ version: '=0.9.0', registry: 'ours' })),
    'unresolved',
    /registry ours/,
  ],
];

test.for(cases)('%s gets its own error, with a remedy', async ([, files, code, message]) => {
  const { error } = await world.resolve(world.project(files));
  expect(error).toMatchObject({
    code,
    message: expect.stringMatching(message),
    hint: expect.stringMatching(/\w/),
  });
});

test('a package that its workspace does not list is refused, as by cargo', async () => {
  const dir = join(world.project({ ...workspace({}), ...under('stray', shader) }), 'stray');
  expect(await world.failure(['resolve', dir])).toMatchObject({
    code: 'manifest-invalid',
    status: 1,
  });
  expect(() => world.cargo(dir, 'tree')).toThrow("believes it's in a workspace");
});

test('a lockfile that is truncated at any point never gives a wrong version', async () => {
  const dir = world.project({ 'Cargo.toml': manifest });
  for (let length = 0; length < lockfile.length; length += 3) {
    writeFileSync(join(dir, 'Cargo.lock'), lockfile.slice(0, length));
    const { source, error } = await world.resolve(dir, { offline: true });
    expect([null, '0.6.0', 'lockfile-invalid', 'unresolved']).toContain(
      error?.code ?? source?.version,
    );
  }
});
