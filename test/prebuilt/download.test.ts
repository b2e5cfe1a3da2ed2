import { once } from 'node:events';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { freePort } from '../support/daemons';
import { RELEASE, editManifest, usePacked } from '../support/packed';
import {
  type Handler,
  answer,
  bytes,
  files,
  inTurn,
  isArchive,
  partOf,
  serve,
  withArchive,
} from '../support/web';

const packed = usePacked();
const PORTAL = answer(200, { 'content-type': 'text/html' }, '<!DOCTYPE html><title>Log in</title>');

const whole: Handler = (request, response) => bytes(packed.archive)(request, response);
const third = () => Math.floor(packed.archive.length / 3);

function partly(then: 'cut' | 'stall'): Handler {
  return (request, response) => partOf(packed.archive, third(), then)(request, response);
}

describe.concurrent('an interrupted download', () => {
  const ignoresRange: Handler = (_, response) => response.end(packed.archive);
  const closesCleanly: Handler = ({ socket }) =>
    socket.end(
      Buffer.concat([Buffer.from('HTTP/1.0 200 OK\r\n\r\n'), packed.archive.subarray(0, third())]),
    );
  const otherBytes: Handler = (request, response) =>
    bytes(Buffer.alloc(packed.archive.length))(request, response);
  const otherRange: Handler = (request, response) => {
    const altered = Object.create(request, { headers: { value: { range: 'bytes=7-' } } });
    whole(altered, response);
  };

  test.for<[string, Handler[], boolean[]]>([
    ['is cut', [partly('cut'), whole], [false, true]],
    ['stalls', [partly('stall'), whole], [false, true]],
    ['ends early with no stated length', [closesCleanly, whole], [false, true]],
    ['meets a server that ignores Range', [partly('cut'), ignoresRange], [false, true]],
    ['meets a 416', [partly('cut'), answer(416), whole], [false, true, false]],
    ['is resumed at another offset', [partly('cut'), otherRange, whole], [false, true, false]],
    ['is resumed with other bytes', [partly('cut'), otherBytes, whole], [false, true, false]],
  ])('ends with the right bytes when it %s', async ([, turns, ranged], t) => {
    const site = await serve(t, withArchive(packed.folder, inTurn(...turns)));
    await packed.installs(site.url, { env: { RGPU_HTTP_TIMEOUT: '2' } });
    const ranges = site.requests.filter(isArchive).map(({ headers }) => headers.range);
    expect(ranges).toEqual(ranged.map((it) => (it ? `bytes=${third()}-` : undefined)));
  });

  test('goes on past the retry limit while it advances, and shows its progress', async (t) => {
    const { length } = packed.archive;
    const inPieces: Handler = ({ headers }, response) => {
      const start = Number(/\d+/.exec(headers.range ?? '0'));
      const piece = packed.archive.subarray(start, start + third());
      const range = `bytes ${start}-${start + piece.length - 1}/${length}`;
      response.writeHead(206, { 'content-range': range }).end(piece);
    };
    const site = await serve(t, withArchive(packed.folder, inPieces));
    const { events } = await packed.installs(site.url, { env: { RGPU_HTTP_RETRIES: '1' } });
    expect(events).toContainEqual(
      expect.objectContaining({ unit: 'bytes', done: length, total: length }),
    );
  });

  test('is given up when it never advances', async (t) => {
    const site = await serve(t, withArchive(packed.folder, partly('cut')));
    const { said } = await packed.fails('no-prebuilt', site.url, {
      env: { RGPU_HTTP_RETRIES: '1' },
    });
    expect(said).toMatch(/gave up after 2 tries/);
  });

  test.for(['SIGINT', 'SIGKILL'] as const)(
    'does not hinder the next run after %s',
    async (signal, t) => {
      const site = await serve(t, withArchive(packed.folder, inTurn(partly('stall'), whole)));
      const env = { RGPU_HOME: packed.newFolder() };
      const args = ['install', ...RELEASE, '--no-build', '--no-sysroot', '--registry', site.url];
      const { child, done } = packed.box.start(args, { env });
      while (!site.requests.some(isArchive)) await once(site.server, 'request');
      child.kill(signal);
      expect((await done).status).not.toBe(0);
      expect(packed.box.entries(env.RGPU_HOME)).toEqual([]);
      if (signal === 'SIGINT') expect(site.requests.filter(isArchive)).toHaveLength(1);

      expect((await packed.box.json(args, { env })).backend.origin).toBe('prebuilt');
      expect(readdirSync(join(env.RGPU_HOME, 'tmp'))).toEqual([]);
      expect(readdirSync(join(env.RGPU_HOME, 'locks'))).toEqual([]);
    },
  );
});

test('installs that start together download once', async (t) => {
  const site = await serve(t, files(packed.folder));
  const env = { RGPU_HOME: packed.newFolder() };
  const args = ['install', ...RELEASE, '--no-build', '--no-sysroot', '--registry', site.url];
  await Promise.all([1, 2, 3, 4].map(() => packed.box.json(args, { env })));
  expect(site.requests.filter(isArchive)).toHaveLength(1);
});

describe.concurrent('a failing server', () => {
  test('is waited for as long as Retry-After says', async (t) => {
    const times: number[] = [];
    const site = await serve(t, inTurn(answer(429, { 'retry-after': '1' }), files(packed.folder)));
    site.server.on('request', () => times.push(performance.now()));
    await packed.installs(site.url);
    expect(times[1]! - times[0]!).toBeGreaterThan(990);
  });

  test.for(['3600', 'Fri, 01 Jan 2100 00:00:00 GMT'])(
    'is not waited for until %s',
    async (until, t) => {
      const site = await serve(t, answer(429, { 'retry-after': until }));
      const { said } = await packed.fails('no-prebuilt', site.url);
      expect(said).toMatch(/429 Too Many Requests, and asks for a wait/);
      expect(site.requests).toHaveLength(1);
    },
  );

  test('is tried again after a 5xx', async (t) => {
    const archive = inTurn(answer(502), whole);
    const site = await serve(t, inTurn(answer(503), withArchive(packed.folder, archive)));
    await packed.installs(site.url);
  });

  test('is skipped for the next, each with its cause', async (t) => {
    const failing = await serve(t, answer(500));
    const others = [
      PORTAL,
      answer(404),
      answer(403),
      answer(302, { location: '/again' }),
      () => {},
    ];
    const sites = await Promise.all(others.map((handler) => serve(t, handler)));
    const closed = `http://127.0.0.1:${await freePort()}`;
    const lost = await serve(t, withArchive(packed.folder, answer(404)));
    const all = [failing.url, ...sites.map(({ url }) => url), closed, lost.url, packed.folder];
    const env = { RGPU_HTTP_RETRIES: '0', RGPU_HTTP_TIMEOUT: '2' };
    const { said } = await packed.installs(all, { env });
    const causes = [/500 Internal/, /captive portal/, /no manifest/, /403.*RGPU_REGISTRY_TOKEN/];
    causes.push(/redirects more than 10/, /timed out/, /ECONNREFUSED/, /\.tar\.gz answered 404/);
    expect(said.split('\n').filter((line) => line.startsWith('skipping'))).toEqual(
      causes.map((cause) => expect.stringMatching(cause)),
    );
  });

  test("is named as a captive portal when its page takes the archive's place", async (t) => {
    const site = await serve(t, withArchive(packed.folder, PORTAL));
    expect((await packed.stops('digest-mismatch', site.url)).said).toMatch(/captive portal/);
  });

  test('may call its files gzip-encoded', async (t) => {
    const encoded = { 'content-encoding': 'gzip' };
    const manifest = gzipSync(readFileSync(join(packed.folder, 'manifest.json')));
    const site = await serve(
      t,
      inTurn(answer(200, encoded, manifest), answer(200, encoded, packed.archive)),
    );
    await packed.installs(site.url);
  });
});

describe.concurrent('limits', () => {
  const endless: Handler = (_, response) => {
    const more = () => response.write(Buffer.alloc(1 << 16, ' '), (error) => error || more());
    more();
  };

  test('an endless manifest is refused', async (t) => {
    const { said } = await packed.stops('too-large', (await serve(t, endless)).url);
    expect(said).toMatch(/limit of 4 MiB/);
  });

  test('an endless archive is dropped at its stated size', async (t) => {
    await packed.stops(
      'digest-mismatch',
      (await serve(t, withArchive(packed.folder, endless))).url,
    );
  });

  test.for(['size', 'unpackedSize'])(
    'an artifact whose %s is too large is not fetched',
    async (field, t) => {
      const site = await serve(
        t,
        files(editManifest(packed.copy(), (it) => (it[field] = 2 ** 32))),
      );
      await packed.stops('too-large', site.url);
      expect(site.requests.filter(isArchive)).toEqual([]);
    },
  );

  test('a timeout that is not a number is a usage error', async (t) => {
    const site = await serve(t, files(packed.folder));
    await packed.stops('usage', site.url, { env: { RGPU_HTTP_TIMEOUT: 'soon' } });
  });
});
