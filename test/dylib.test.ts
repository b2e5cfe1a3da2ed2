import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { compress } from 'snappyjs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { MalformedDylib } from '../src/dylib/bytes';
import { parseMetadata } from '../src/dylib/metadata';
import { parseDylib } from '../src/dylib/read-dylib';
import { inspect } from '../src/index';
import { platform } from '../src/support/platform';
import { requireThat } from './support/programs';
import { machineRust } from './support/rust';
import { Sandbox, testData } from './support/sandbox';

const SAMPLES = testData('dylibs');
const VERSION = 'rustc 1.70.0 (90c541806 2023-05-31)';
let box: Sandbox;
let dylibs: Buffer[];

beforeAll(() => {
  box = new Sandbox();
  const samples = SAMPLES ? readdirSync(SAMPLES).filter((name) => !name.endsWith('.tsv')) : [];
  dylibs = [box.standInDylib(), ...samples.map((name) => join(SAMPLES, name))].map((it) =>
    readFileSync(it),
  );
});
afterAll(() => box.dispose());

/**
 * Returns null if the bytes are refused with a proper error. Reads are counted, to catch endless
 * loops.
 */
function parse(buffer: Buffer) {
  let requested = 0;
  const read = (offset: number, length: number) => {
    expect((requested += length)).toBeLessThan(4 * buffer.length + 256);
    return buffer.subarray(offset, offset + length);
  };
  try {
    return parseDylib({ size: buffer.length, read });
  } catch (error) {
    if (error instanceof MalformedDylib) return null;
    throw error;
  }
}

function section(version: number, isCompressed: boolean, text = VERSION) {
  const header = Buffer.from(`rust\0\0\0${String.fromCharCode(version)}`, 'latin1');
  const length = text.length < 128 ? [text.length] : [(text.length & 127) | 128, text.length >> 7];
  let payload = Buffer.concat([
    header,
    Buffer.alloc(version < 9 ? 4 : 8),
    Buffer.from(length),
    Buffer.from(text),
  ]);
  if (isCompressed) {
    const block = compress(payload);
    const frame = Buffer.alloc(8);
    frame.writeUIntLE(block.length + 4, 1, 3);
    payload = Buffer.concat([Buffer.from('\xff\x06\0\0sNaPpY', 'latin1'), frame, block]);
  }
  return Buffer.concat([header, Buffer.alloc(version < 7 ? 0 : version < 9 ? 4 : 8), payload]);
}

test('reads real ELF, Mach-O and PE dylibs of four compilers', async (context) => {
  requireThat(context, SAMPLES, 'needs the dylibs of RGPU_TEST_DATA');
  const rows = readFileSync(join(SAMPLES, 'expected.tsv'), 'utf8').trim().split('\n').slice(1);
  expect(rows).toHaveLength(dylibs.length - 1);
  for (const [file, rustcVersion, metadata] of rows.map((row) => row.split('\t'))) {
    expect(await inspect(join(SAMPLES, file))).toMatchObject({
      rustcVersion,
      metadataVersion: Number(metadata),
    });
  }
});

test("prints the version in rustc's own driver", async () => {
  const folder = join(machineRust.sysroot, platform.dylibFolder);
  const driver = join(
    folder,
    readdirSync(folder).find((name) => /rustc_driver-\w+\.(so|dylib|dll)$/.test(name)),
  );
  expect((await box.run(['inspect', driver])).stdout).toBe(`${machineRust.version}\n`);
  expect(await box.json(['inspect', driver])).toMatchObject({ rustcVersion: machineRust.version });
});

test.each([
  [5, true],
  [6, true],
  [7, true],
  [7, false],
  [8, true],
  [8, false],
  [9, false],
  [10, false],
])('reads metadata version %i, compressed: %s', (version, isCompressed) => {
  expect(parseMetadata(section(version, isCompressed))).toEqual({
    rustcVersion: VERSION,
    metadataVersion: version,
  });
});

test('reads a version string whose length takes two bytes', () => {
  const long = `${VERSION} (${'x'.repeat(200)})`;
  expect(parseMetadata(section(10, false, long)).rustcVersion).toBe(long);
});

test('refuses a Snappy block that claims gigabytes', () => {
  const bomb = section(6, true);
  bomb.set([0xff, 0xff, 0xff, 0xff, 0x07], 26);
  expect(() => parseMetadata(bomb)).toThrow(/damaged/);
});

test('a dylib cut anywhere is refused', () => {
  fc.assert(
    fc.property(fc.nat(), fc.nat(), (which, at) => {
      const dylib = dylibs[which % dylibs.length];
      expect(parse(dylib.subarray(0, at % dylib.length))).toBeNull();
    }),
    { seed: 1, numRuns: 2000 },
  );
});

test('an altered dylib is read or refused, with bounded work', () => {
  const places = fc.constantFrom('start', 'end', 'metadata');
  const edit = fc.tuple(places, fc.nat(1200), fc.oneof(fc.nat(255), fc.constantFrom(0, 255)));
  let refused = 0;
  fc.assert(
    fc.property(fc.nat(), fc.array(edit, { minLength: 1, maxLength: 40 }), (which, edits) => {
      const dylib = Buffer.from(dylibs[which % dylibs.length]);
      const metadata = dylib.indexOf('rust\0\0\0');
      for (const [place, at, byte] of edits) {
        dylib[{ start: at, end: dylib.length - 1 - at, metadata: metadata + (at % 80) }[place]] =
          byte;
      }
      const info = parse(dylib);
      if (info) expect(info.rustcVersion).toMatch(/^rustc \d[ -~]+$/);
      else refused++;
    }),
    { seed: 2, numRuns: 3000 },
  );
  expect(refused).toBeGreaterThan(300);
});

test.each([
  ['a text file', () => join(box.write({ 'text.so': 'hello' }), 'text.so'), 'not-a-rust-dylib'],
  ['an empty file', () => join(box.write({ 'empty.so': '' }), 'empty.so'), 'not-a-rust-dylib'],
  ['a program of another language', () => process.execPath, 'not-a-rust-dylib'],
  ['a folder', () => box.root, 'io'],
  ['a missing file', () => box.path('absent.so'), 'io'],
])('%s gets an error with a remedy', async (_, file, code) => {
  expect(await box.failure(['inspect', file()])).toMatchObject({ code, status: 1 });
});
