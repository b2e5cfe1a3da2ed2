import {
  mkdirSync,
  readFileSync,
  readdirSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { createContext } from '../../src/api/request';
import type { BackendFiles } from '../../src/prebuilt/archive/layout';
import { checkRegistry } from '../../src/prebuilt/check-registry';
import { fetchPrebuilt } from '../../src/prebuilt/fetch-prebuilt';
import { packBackend } from '../../src/prebuilt/pack';
import { runProgram } from '../support/daemons';
import { RELEASE, archiveIn, editManifest, readManifest, usePacked } from '../support/packed';
import { requirePrograms } from '../support/programs';
import { answer, serve } from '../support/web';

const packed = usePacked();
const context = createContext({ env: {} });

describe.concurrent('pack', () => {
  test('gives the same bytes from another cache at another time, in a flat folder', async () => {
    const { home, backend } = await packed.installs(packed.folder);
    utimesSync(backend!.path, 1e9, 1e9);
    const out = join(packed.newFolder(), 'new folder');
    await packed.box.json(['pack', ...RELEASE, '--out', out], { env: { RGPU_HOME: home } });
    expect(readManifest(out)).toEqual(readManifest(packed.folder));
    expect(readManifest(out).artifacts[0]!.sourceIsClaimed).toBe(true);
    expect(readdirSync(out).sort()).toEqual(['manifest.json', basename(archiveIn(out))]);
  });

  test('states the glibc that readelf finds', async (t) => {
    t.skip(process.platform !== 'linux', 'only Linux has glibc');
    requirePrograms(t, 'readelf');
    const needs = await runProgram('readelf', ['--version-info', packed.dylib]);
    const minors = [...needs.matchAll(/Name: GLIBC_2\.(\d+)\S*\s+Flags: none/g)].map((it) =>
      Number(it[1]),
    );
    expect(readManifest(packed.folder).artifacts[0]!.glibc).toBe(`2.${Math.max(...minors)}`);
  });

  test("serves a commit under any URL, and keeps the packer's URL out", async () => {
    const { box } = packed;
    const rev = box.commit('private-fork');
    box.git(box.root, 'clone', '--quiet', 'private-fork', 'mirror');
    const source = ['--git', pathToFileURL(box.path('private-fork')).href, '--rev', rev];
    const [env, out] = [{ RGPU_HOME: packed.newFolder() }, packed.newFolder()];
    await box.json(['install', ...source, '--from-file', packed.dylib, '--no-sysroot'], { env });
    await box.json(['pack', ...source, '--out', out], { env });
    const contents = gunzipSync(readFileSync(archiveIn(out))) + JSON.stringify(readManifest(out));
    expect(contents.includes('private-fork')).toBe(false);
    await packed.installs(out, { git: pathToFileURL(box.path('mirror')).href, rev });
  });

  // The CLI cannot make a backend for another host, so these tests call the module directly.
  function backendFor(host: string, more: Partial<BackendFiles> = {}): BackendFiles {
    const { compiler } = readManifest(packed.folder).artifacts[0]!;
    const source = { kind: 'registry', version: '0.9.0' } as const;
    return {
      source,
      compiler,
      host,
      tools: 'compiled',
      sourceIsClaimed: false,
      dylib: packed.dylib,
      cores: [],
      ...more,
    };
  }

  test.for([
    ['x86_64-pc-windows-msvc', '.zip', 'unzip', '-Z1', 'rustc_codegen_spirv.dll'],
    ['aarch64-apple-darwin', '.tar.gz', 'tar', '-tf', 'librustc_codegen_spirv.dylib'],
  ] as const)(
    'for %s writes a %s that carries its cores',
    async ([host, suffix, lister, flag, dylib], t) => {
      requirePrograms(t, lister);
      const core = packed.newFolder();
      const rlib = `lib/${'long-'.repeat(25)}.rlib`;
      mkdirSync(join(core, 'lib'));
      writeFileSync(join(core, rlib), 'core');
      symlinkSync(packed.dylib, join(core, 'link'));
      const files = backendFor(host, { cores: [{ name: 'vulkan1.2-abc', folder: core }] });
      const out = packed.newFolder();
      const { archive, sha256 } = await packBackend(files, { out }, context);
      expect(archive.endsWith(suffix)).toBe(true);
      expect((await packBackend(files, { out }, context)).sha256).toBe(sha256);
      const names = (await runProgram(lister, [flag, archive])).trim().split('\n');
      expect(names).toEqual(['backend.json', dylib, `cores/vulkan1.2-abc/${rlib}`]);

      const toolchain = {
        name: null,
        sysroot: '',
        rustc: '',
        commit: null,
        compiler: files.compiler,
        host,
      };
      const request = {
        source: files.source,
        toolchain,
        tools: [files.tools],
        registries: [out],
        trustedKeys: [],
      };
      const fetched = await fetchPrebuilt(
        { ...request, scratch: packed.newFolder() },
        async ({ dylib, cores: [first] }) => [
          readFileSync(dylib).equals(readFileSync(packed.dylib)),
          first!.name,
          readFileSync(join(first!.folder, rlib), 'utf8'),
        ],
        context,
      );
      expect(fetched).toEqual({ accepted: [true, 'vulkan1.2-abc', 'core'] });
    },
  );

  test('refuses a local checkout', async () => {
    const files = backendFor('any', {
      source: { kind: 'path', path: packed.box.root, version: null },
    });
    await expect(packBackend(files, { out: packed.newFolder() }, context)).rejects.toMatchObject({
      code: 'publish-failed',
      hint: expect.stringContaining('--git'),
    });
  });
});

describe.concurrent('sharing a folder', () => {
  test('loses no artifact when many pack and publish at once', async () => {
    const out = packed.newFolder();
    const hosts = ['a', 'b', 'c', 'd', 'e', 'f'];
    const folders = hosts.map((host) => editManifest(packed.copy(), (it) => (it.host = host)));
    await Promise.all([
      ...folders.map((folder) => packed.box.json(['publish', folder, out])),
      ...[1, 2].map(() => packed.box.json(['pack', ...RELEASE, '--out', out])),
    ]);
    const urls = readManifest(out).artifacts.map(({ url }) => url);
    expect(urls).toHaveLength(hosts.length + 1);
    expect(readdirSync(out).sort()).toEqual(['manifest.json', ...urls].sort());
    await packed.installs(out);
  });

  test('refuses a damaged archive, a web site and a folder that is not a registry', async (t) => {
    const [damaged, out] = [packed.copy(), packed.newFolder()];
    writeFileSync(archiveIn(damaged), Buffer.from(packed.archive).reverse());
    const site = await serve(t, answer(500));
    const codeOf = async (...args: string[]) =>
      (await packed.box.failure(['publish', ...args])).code;
    expect(await codeOf(damaged, out)).toBe('digest-mismatch');
    expect(await codeOf(damaged, `oci://${site.host}/backends`)).toBe('digest-mismatch');
    expect(await codeOf(packed.folder, site.url)).toBe('publish-failed');
    expect(await codeOf(packed.folder, packed.dylib)).toBe('publish-failed');
    expect(await codeOf(out, packed.newFolder())).toBe('registry-invalid');
    expect([...readdirSync(out), ...site.requests]).toEqual([]);
  });

  test("takes a server's name for a folder only when told to", async () => {
    const cwd = packed.newFolder();
    for (const place of ['host.invalid/team/backends', 'localhost:9/backends']) {
      for (const args of [
        ['publish', packed.folder, place],
        ['pack', ...RELEASE, '--out', place],
        ['install', ...RELEASE, '--no-sysroot', '--push', place],
      ]) {
        const { hint } = await packed.box.failure(args, { cwd });
        expect(hint).toContain(`oci://${place} for an OCI repository, or ./${place}`);
      }
    }
    expect(readdirSync(cwd)).toEqual([]);
    const { said } = await packed.fails('no-prebuilt', 'host.invalid/team', { cwd });
    expect(said).toContain('oci://host.invalid/team');
    await packed.box.json(['publish', packed.folder, './host.invalid/team'], { cwd });
    await packed.box.json(['publish', packed.folder, 'host.invalid/team'], { cwd });
    await packed.installs('host.invalid/team', { cwd });
  });

  test('refuses a deeply nested manifest, and leaves its folder as it is', async () => {
    const out = packed.newFolder();
    const nested = '['.repeat(100_000) + ']'.repeat(100_000);
    writeFileSync(join(out, 'manifest.json'), `{"formatVersion":1,"artifacts":[],"x":${nested}}`);
    for (const args of [
      ['pack', ...RELEASE, '--out', out],
      ['publish', packed.folder, out],
    ]) {
      expect(await packed.box.failure(args)).toMatchObject({
        code: 'registry-invalid',
        message: expect.stringContaining('nested deeper'),
      });
    }
    expect(readdirSync(out)).toEqual(['manifest.json']);
  });

  test('with --push, the first job builds and the next downloads', async (t) => {
    requirePrograms(t, 'minisign');
    const key = await packed.newKey();
    const place = join(packed.newFolder(), 'shared');
    const share = [
      '--registry',
      place,
      '--trusted-key',
      key.text,
      '--push',
      place,
      '--sign',
      key.secret,
    ];
    const job = () =>
      packed.box.json(['install', ...RELEASE, '--no-sysroot', ...share], {
        env: { RGPU_HOME: packed.newFolder() },
      });
    const [first, second] = [(await job()).backend, (await job()).backend];
    expect([first.origin, second.origin]).toEqual(['built', 'prebuilt']);
    expect(readFileSync(second.path).equals(readFileSync(first.path))).toBe(true);
  });

  test('--push fails before the build on a web site or a missing key', async (t) => {
    const site = await serve(t, answer(500));
    await packed.fails('publish-failed', [], { noBuild: false, push: site.url });
    await packed.fails('sign-failed', [], {
      noBuild: false,
      push: packed.newFolder(),
      sign: 'missing.key',
    });
  });

  test('a check describes a registry, or says what is wrong with it', async (t) => {
    expect(await checkRegistry(packed.folder, [], context)).toMatch(
      /1 backend, no signature required/,
    );
    const codeFor = (location: string) =>
      checkRegistry(location, [], context).catch((it) => it.code);
    expect(await codeFor(packed.box.path('missing'))).toBe('registry-invalid');
    expect(await codeFor((await serve(t, answer(401))).url)).toBe('registry-denied');
  });
});
