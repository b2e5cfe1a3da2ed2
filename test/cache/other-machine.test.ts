// A cache that CI restores may have been filled on a machine with a newer C library.
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { BACKEND_FILE, sandbox } from '../support/sandbox';
import { RELEASE_FLAGS } from '../support/scenes';

const libc = () => /\/.*\/libc\.so\.6$/m.exec(readFileSync('/proc/self/maps', 'utf8'))?.[0];

beforeEach(({ skip }) =>
  skip(process.platform !== 'linux' || !libc(), 'only glibc has symbol versions'),
);

function withVersionRenamed(file: string, from: RegExp, to: string) {
  const text = readFileSync(file, 'latin1');
  expect(text).toMatch(from);
  return Buffer.from(text.replace(from, to), 'latin1');
}

test('a backend that needs a newer glibc is a miss, and install replaces it', async () => {
  const box = sandbox().publish();
  const { path } = (await box.json(['install', ...RELEASE_FLAGS, '--no-sysroot'])).backend;
  const newer = withVersionRenamed(path, /\0GLIBC_2\.\d\d\0/, '\0GLIBC_2.99\0');
  const receiptFile = join(dirname(path), 'receipt.json');
  const receipt = JSON.parse(readFileSync(receiptFile, 'utf8'));
  receipt.files[BACKEND_FILE].sha256 = createHash('sha256').update(newer).digest('hex');
  writeFileSync(path, newer);
  for (const library of Object.keys(receipt.system)) receipt.system[library] += 4096;
  writeFileSync(receiptFile, JSON.stringify(receipt));

  expect(await box.failure(['which', ...RELEASE_FLAGS])).toMatchObject({
    status: 3,
    stderr: expect.stringContaining('this machine lacks GLIBC_2.99'),
  });
  await box.json(['install', ...RELEASE_FLAGS]);
  expect((await box.json(['which', ...RELEASE_FLAGS])).backend.path).toBe(path);
  expect((await box.json(['verify'])).entries).toMatchObject([{ wasLoaded: true, problems: [] }]);
});

test('the key for CI differs between C libraries, but not between their folders', async () => {
  const box = sandbox();
  const keyWith = async (folder: string, library: Buffer) => {
    const env = { LD_LIBRARY_PATH: box.write({ 'libc.so.6': library }, folder) };
    return (await box.json(['cache-key', ...RELEASE_FLAGS], { env })).key;
  };
  const own = (await box.json(['cache-key', ...RELEASE_FLAGS])).key;
  expect(await keyWith('same', readFileSync(libc()!))).toBe(own);
  // This version can be renamed safely, because no program in this test needs its few functions.
  const other = withVersionRenamed(libc()!, /\0GLIBC_2\.23\0/, '\0GLIBC_2.99\0');
  expect(await keyWith('other', other)).not.toBe(own);
});
