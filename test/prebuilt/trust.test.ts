import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/daemons';
import { RELEASE, archiveIn, replaceArchive, usePacked } from '../support/packed';
import { requirePrograms } from '../support/programs';
import { answer, files, isArchive, serve, withArchive } from '../support/web';

const packed = usePacked();

describe.concurrent('a wrong digest stops the install', () => {
  test.for<[string, (archive: Buffer) => Buffer]>([
    ['one byte differs', (it) => Buffer.from(it).fill(it[100]! ^ 1, 100, 101)],
    ['the file is shorter', (it) => it.subarray(0, -1)],
    ['the file is empty', () => Buffer.alloc(0)],
    ['the file is longer', (it) => Buffer.concat([it, it])],
  ])('when %s', async ([, spoil], t) => {
    const folder = packed.copy();
    const spoiled = spoil(packed.archive);
    writeFileSync(archiveIn(folder), spoiled);
    const chunked = withArchive(folder, answer(200, { 'transfer-encoding': 'chunked' }, spoiled));
    const sites = [await serve(t, files(folder)), await serve(t, chunked)];
    for (const registry of [folder, ...sites.map(({ url }) => url)]) {
      await packed.stops('digest-mismatch', registry);
    }
  });
});

describe.concurrent('signatures', () => {
  test('minisign accepts what pack signs, and the signature is reproducible', async (t) => {
    requirePrograms(t, 'minisign');
    const key = await packed.newKey();
    const signatures = [];
    for (const out of [packed.newFolder(), packed.newFolder()]) {
      await packed.box.json(['pack', ...RELEASE, '--out', out, '--sign', key.secret]);
      await runProgram('minisign', ['-V', '-p', key.file, '-m', archiveIn(out)]);
      signatures.push(readFileSync(`${archiveIn(out)}.minisig`, 'utf8'));
    }
    expect(signatures[0]).toBe(signatures[1]);
    expect(signatures[0]).not.toMatch(/timestamp|rgpu-/);
  });

  test.for([[], ['-l'], ['-t', 'geprüft\t✓']])(
    'what `minisign -S %s` signs is accepted',
    async (flags, t) => {
      requirePrograms(t, 'minisign');
      const key = await packed.newKey();
      await packed.installs(await packed.signed(key.secret, ...flags), { trustedKeys: [key.file] });
    },
  );

  test('a missing, forged or borrowed signature stops the install', async (t) => {
    requirePrograms(t, 'minisign');
    const key = await packed.newKey();
    const good = await packed.signed(key.secret);
    const edited = (edit: (text: string) => string) => {
      const folder = packed.copy(good);
      const file = `${archiveIn(folder)}.minisig`;
      writeFileSync(file, edit(readFileSync(file, 'utf8')));
      return folder;
    };
    const recompressed = gzipSync(gunzipSync(packed.archive), { level: 1 });
    const cases: [string, RegExp][] = [
      [packed.folder, /has no signature/],
      [replaceArchive(packed.copy(good), recompressed), /is wrong/],
      [replaceArchive(await packed.signed(key.secret, '-l'), recompressed), /is wrong/],
      [edited((text) => text.replace('timestamp:', 'timestamp:1')), /is wrong/],
      [edited((text) => text.trim().replace(/.*$/, '')), /is wrong/],
      [edited(() => '<html>'), /not a minisign signature/],
    ];
    for (const [folder, cause] of cases) {
      const site = await serve(t, files(folder));
      const options = { trustedKeys: [key.text], noBuild: false };
      const { error } = await packed.fails('signature-invalid', [site.url, good], options);
      expect(error!.message).toMatch(cause);
    }
    await packed.stops('signature-invalid', packed.folder, { trustedKeys: [key.text] });
  });

  test('a new key fails with advice until it is trusted too', async (t) => {
    requirePrograms(t, 'minisign');
    const [old, fresh] = [await packed.newKey(), await packed.newKey()];
    const site = await serve(t, files(await packed.signed(fresh.secret)));
    const { error } = await packed.stops('signature-invalid', site.url, {
      trustedKeys: [old.text],
    });
    const [, id] = /public key 0*(\w+)/.exec(readFileSync(fresh.file, 'utf8'))!;
    expect(error!.message).toMatch(new RegExp(`unknown key\n.*${id}`));
    expect(error!.hint).toMatch(/--trusted-key/);
    expect(site.requests.filter(isArchive)).toEqual([]);

    await packed.installs(site.url, { env: { RGPU_TRUSTED_KEYS: `${old.text},${fresh.file}` } });
  });

  test('anything but a public key is refused, and a secret key is not shown', async (t) => {
    requirePrograms(t, 'minisign');
    const key = await packed.newKey();
    const secretText = readFileSync(key.secret, 'utf8').split('\n')[1]!;
    for (const given of [key.text.slice(1), 'missing.pub', packed.folder, key.secret, secretText]) {
      const { said } = await packed.stops('key-invalid', packed.folder, { trustedKeys: [given] });
      expect(said).not.toContain(secretText);
    }
  });

  test('nothing is packed when signing fails', async (t) => {
    requirePrograms(t, 'minisign');
    const key = await packed.newKey();
    const out = packed.newFolder();
    const pack = (sign: string, env = {}) =>
      packed.box.failure(['pack', ...RELEASE, '--out', out, '--sign', sign], { env });
    expect((await pack(key.file)).code).toBe('sign-failed');
    expect((await pack('missing.key')).code).toBe('sign-failed');
    expect((await pack(key.secret, { PATH: out })).code).toBe('program-missing');
    expect(existsSync(`${out}/manifest.json`)).toBe(false);
  });
});
