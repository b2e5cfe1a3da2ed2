import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { type Artifact, parseManifest } from '../../src/prebuilt/formats';
import { runProgram } from '../support/daemons';
import { RELEASE, editManifest, readManifest, usePacked } from '../support/packed';
import { requirePrograms } from '../support/programs';
import { machineRust } from '../support/rust';
import { ROOT } from '../support/sandbox';
import { files, isArchive, serve } from '../support/web';

const packed = usePacked();
const SCHEMA = join(ROOT, 'manifest.schema.json');
const SHIPPED = join(ROOT, 'registry', 'manifest.json');

describe.concurrent('the schema', () => {
  test('is what the run-time check generates', async () => {
    const fresh = join(packed.newFolder(), 'schema.json');
    await runProgram('node', [join(ROOT, 'scripts', 'write-schema.mjs'), fresh]);
    expect(readFileSync(SCHEMA, 'utf8'), 'run scripts/write-schema.mjs').toBe(
      readFileSync(fresh, 'utf8'),
    );
  });

  test('leads an independent validator to the same verdicts as ours', async (t) => {
    requirePrograms(t, 'check-jsonschema');
    const variant = (change: object) =>
      join(
        editManifest(packed.copy(), (it) => Object.assign(it, change)),
        'manifest.json',
      );
    const git = { kind: 'git', commit: 'a'.repeat(40) };
    const good = [SHIPPED, ...[{}, { glibc: null }, { source: git }, { later: 1 }].map(variant)];
    const bad = [
      ...[{ sha256: 'AB' }, { size: 0 }, { size: 1.5 }, { tools: 'other' }, { glibc: 2.28 }],
      ...[{ url: undefined }, { host: 'a\u001b' }, { source: { ...git, commit: 'main' } }],
    ].map(variant);
    const args = ['--schemafile', SCHEMA, '--output-format', 'json', ...good, ...bad];
    const report = JSON.parse(await runProgram('check-jsonschema', args).catch((it) => it.stdout));
    const refused = new Set(report.errors.map((error: { filename: string }) => error.filename));
    expect(refused).toEqual(new Set(bad));
    for (const file of good) parseManifest(readFileSync(file, 'utf8'), file);
    for (const file of bad)
      expect(() => parseManifest(readFileSync(file, 'utf8'), file)).toThrow(/not valid/);
  });
});

describe.concurrent('a manifest from a newer release', () => {
  test('may have unknown fields, which survive a merge', async (t) => {
    const folder = editManifest(packed.copy(), (artifact, manifest) => {
      manifest.mirrors = artifact.zstd = artifact.compiler.llvm = artifact.source.note = ['later'];
    });
    await packed.installs((await serve(t, files(folder))).url);
    const before = readManifest(editManifest(folder, (it) => (it.host = 'another-host')));
    await packed.box.json(['pack', ...RELEASE, '--out', folder]);
    expect(readManifest(folder).mirrors).toEqual(['later']);
    expect(readManifest(folder).artifacts).toContainEqual(before.artifacts[0]);
  });

  test('of an unknown format is refused with advice, and not overwritten', async (t) => {
    const folder = packed.newFolder();
    const text = '{ "formatVersion": 2, "shelves": {} }';
    writeFileSync(join(folder, 'manifest.json'), text);
    const { error } = await packed.stops('registry-too-new', (await serve(t, files(folder))).url);
    expect(error!.hint).toMatch(/upgrade/);
    expect((await packed.box.failure(['pack', ...RELEASE, '--out', folder])).code).toBe(
      'registry-too-new',
    );
    expect(readFileSync(join(folder, 'manifest.json'), 'utf8')).toBe(text);
  });
});

describe.concurrent('choosing an artifact', () => {
  test.for<[string, (artifact: Artifact) => unknown, RegExp]>([
    ['source', (it) => (it.source.version = '0.99.1'), /no backend of Rust-GPU 0\.99\.0/],
    [
      'build of the compiler',
      (it) => (it.compiler.driver = 'other.so'),
      /with other\.so, but not for rustc/,
    ],
    ['host', (it) => (it.host = 'other-host'), /for other-host, but not for/],
    ['kind of tools', (it) => (it.tools = 'installed'), /installed tools, but not for compiled/],
  ])('one for another %s is skipped, with the reason', async ([, edit, reason]) => {
    const folder = editManifest(packed.copy(), edit);
    const { error } = await packed.fails('no-prebuilt', folder, { tools: 'compiled' });
    expect(error!.message).toMatch(reason);
  });

  test('one that needs a newer glibc is not downloaded, and the backend is built', async (t) => {
    t.skip(!machineRust.host.endsWith('linux-gnu'), 'this system has no glibc');
    const site = await serve(t, files(editManifest(packed.copy(), (it) => (it.glibc = '2.100'))));
    const { backend, said } = await packed.install(site.url, { noBuild: false });
    expect(backend?.origin, said).toBe('built');
    expect(said).toMatch(/needs glibc 2\.100, and this system has 2\.\d+/);
    expect(site.requests.filter(isArchive)).toEqual([]);
  });

  test('the first registry that has it is used, whether it is a relative path or a file: URL', async (t) => {
    const later = await serve(t, files(packed.folder));
    await packed.installs(['missing', 'registry', later.url]);
    await packed.installs([pathToFileURL(packed.folder).href, later.url]);
    expect(later.requests).toEqual([]);
  });

  test('without a registry, the default one is asked', async () => {
    expect((await packed.fails('no-prebuilt', [])).error!.message).toMatch(/the default registry/);
  });
});
