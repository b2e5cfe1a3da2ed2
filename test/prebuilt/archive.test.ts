import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { Header, type HeaderData, extract } from 'tar';
import { type TestContext, beforeAll, describe, expect, test } from 'vitest';
import { runProgram } from '../support/daemons';
import {
  archiveIn,
  editManifest,
  readManifest,
  replaceArchive,
  usePacked,
} from '../support/packed';
import { requirePrograms } from '../support/programs';
import { BACKEND_FILE } from '../support/sandbox';
import { files, serve } from '../support/web';

const packed = usePacked();
type Member = HeaderData & { body?: Buffer };
let unpacked: string;
let label: Member & { body: Buffer };

beforeAll(async () => {
  unpacked = packed.newFolder();
  await extract({ file: archiveIn(packed.folder), cwd: unpacked });
  label = { path: 'backend.json', body: readFileSync(join(unpacked, 'backend.json')) };
});

function tarOf(...members: Member[]) {
  const blocks = members.flatMap(({ body = Buffer.alloc(0), ...fields }) => {
    const header = Buffer.alloc(512);
    new Header({ type: 'File', size: body.length, ...fields }).encode(header);
    return [header, body, Buffer.alloc(-body.length & 511)];
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}

async function refuses(t: TestContext, archive: Buffer, cause: RegExp, more = {}) {
  const site = await serve(t, files(replaceArchive(packed.copy(), archive, more)));
  const { error } = await packed.stops('archive-invalid', site.url);
  expect(error!.message).toMatch(cause);
}

describe.concurrent('a tar archive with the right digest', () => {
  const body = Buffer.from('x');

  test('is accepted when another tar made it', async (t) => {
    requirePrograms(t, 'tar');
    const folder = packed.copy();
    await runProgram('tar', ['-czf', archiveIn(folder), '-C', unpacked, '.']);
    await packed.installs(replaceArchive(folder, readFileSync(archiveIn(folder))));
  });

  test.for<[string, Member[], RegExp]>([
    ['a symbolic link', [{ path: 'a', type: 'SymbolicLink', linkpath: '..' }], /holds a link/],
    ['a hard link', [{ path: 'a', type: 'Link', linkpath: 'backend.json' }], /holds a link/],
    ['a pipe', [{ path: 'a', type: 'FIFO' }], /special file/],
    ['a sparse file', [{ path: 'a', type: 'SparseFile', body }], /special file/],
    ['a Windows path', [{ path: 'a\\..\\..\\b', body }], /leaves its folder/],
    ['a Windows device', [{ path: 'cores/NUL.rlib', body }], /not portable/],
    ['a name twice', [{ path: './backend.json', body }], /repeats the name/],
    ['a name in two cases', [{ path: 'Backend.JSON', body }], /repeats the name/],
    ['a file as a folder', [{ path: 'backend.json/a', body }], /repeats the name/],
    [
      'too many entries',
      Array.from({ length: 1000 }, (_, n) => ({ path: `${n}`, type: 'Directory' })),
      /limit of 1000/,
    ],
    ['more than its stated size', [{ path: 'a', size: 2 ** 32 }], /past its stated size/],
    ['less than its stated size', [], /cut short/],
  ])('is refused when it holds %s', ([, members, cause], t) =>
    refuses(t, gzipSync(tarOf(label, ...members)), cause),
  );

  test('writes nothing outside its folder', async (t) => {
    const outside = packed.box.path('outside');
    for (const path of [outside, `${'../'.repeat(5)}outside`]) {
      await refuses(t, gzipSync(tarOf(label, { path, body })), /leaves its folder/);
    }
    expect(existsSync(outside)).toBe(false);
  });

  test.for<[string, () => Buffer, RegExp]>([
    ['is cut short', () => packed.archive.subarray(0, packed.archive.length >> 1), /cut short/],
    ['lacks only its checksum', () => packed.archive.subarray(0, -8), /cut short/],
    ['was cut before compression', () => gzipSync(tarOf(label).subarray(0, 600)), /cut short/],
    [
      'trails megabytes of zeros',
      () => gzipSync(Buffer.concat([tarOf(label), Buffer.alloc(2e7)])),
      /past its stated/,
    ],
    ['is compressed twice', () => gzipSync(packed.archive), /twice/],
    ['is zstd', () => Buffer.from('28b52ffd00000000', 'hex'), /neither/],
    ['has zstd inside', () => gzipSync(Buffer.alloc(2048, '28b52ffd', 'hex')), /damaged/],
  ])('is refused when it %s', ([, archive, cause], t) => refuses(t, archive(), cause));

  test('is refused without its label or its dylib', async (t) => {
    await refuses(t, gzipSync(tarOf({ path: BACKEND_FILE, body })), /no backend\.json/, {
      unpackedSize: 1,
    });
    await refuses(t, gzipSync(tarOf(label)), /has no \w+_spirv/, {
      unpackedSize: label.body.length,
    });
  });

  test('cannot be relabelled by its manifest', async () => {
    const source = { kind: 'registry', version: '0.98.0' } as const;
    const asOther = editManifest(packed.copy(), (it) => (it.source = source));
    const { said } = await packed.stops('archive-invalid', asOther, { rustGpu: source.version });
    expect(said).toMatch(/manifest says: Rust-GPU 0\.98\.0\n.*archive says: +Rust-GPU 0\.99\.0/);
  });

  /** Makes an archive that has the packed backend.json but another dylib. */
  function holding(dylib: Buffer) {
    const archive = gzipSync(tarOf(label, { path: BACKEND_FILE, body: dylib }), { level: 1 });
    return replaceArchive(packed.copy(), archive, {
      unpackedSize: label.body.length + dylib.length,
    });
  }

  test('stops the install when another compiler built its dylib', async () => {
    const { version } = readManifest(packed.folder).artifacts[0]!.compiler;
    const text = readFileSync(packed.dylib, 'latin1').replaceAll(
      version,
      version.replace('1.', '9.'),
    );
    await packed.stops('compiler-mismatch', holding(Buffer.from(text, 'latin1')));
  });

  test('is skipped for a build when its dylib does not load', async (t) => {
    const dylib = packed.box.standInDylib('hollow', undefined, 'pub fn nothing() {}');
    const site = await serve(t, files(holding(readFileSync(dylib))));
    const { backend, said } = await packed.install(site.url, { noBuild: false });
    expect(backend?.origin, said).toBe('built');
    expect(said).toMatch(/skipping .*cannot load[^]*__rustc_codegen_backend/);
  });
});

describe.concurrent('a zip archive with the right digest', () => {
  async function zipOf(t: TestContext, ...more: string[]) {
    requirePrograms(t, 'zip');
    const cwd = packed.copy(unpacked);
    symlinkSync('backend.json', join(cwd, 'link'));
    packed.box.write({ 'backend.jsoX': '', 'ab-c': '' }, cwd.slice(packed.box.root.length));
    await runProgram('zip', ['-qy0', 'out.zip', 'backend.json', BACKEND_FILE, ...more], { cwd });
    return readFileSync(join(cwd, 'out.zip'));
  }
  const replacing = (zip: Buffer, from: string, to: string) =>
    Buffer.from(zip.toString('latin1').replaceAll(from, to), 'latin1');

  test('is accepted when another zip made it', async (t) => {
    await packed.installs(replaceArchive(packed.copy(), await zipOf(t)));
  });

  test('is refused when it is unsafe or damaged', async (t) => {
    const zip = await zipOf(t, 'backend.jsoX', 'ab-c');
    await refuses(t, await zipOf(t, 'link'), /holds a link/);
    await refuses(t, replacing(zip, 'backend.jsoX', 'backend.json'), /repeats the name/);
    await refuses(t, replacing(zip, 'ab-c', '../c'), /invalid relative path/);
    await refuses(t, replacing(zip, 'mark:packed', 'mark:hacked'), /fails its checksum/);
    await refuses(t, zip.subarray(0, -100), /cut short/);
    await refuses(t, zip, /past its stated size/, { unpackedSize: 1000 });
  });
});
