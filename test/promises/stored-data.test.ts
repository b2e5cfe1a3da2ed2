// Stored data opens in every later release: a release writes it, and today's build uses it.
import { appendFileSync, existsSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type TestContext, describe, expect, test } from 'vitest';
import { dockerConfig, startDockerRegistry, storedLogin } from '../support/daemons';
import { requirePrograms } from '../support/programs';
import { RELEASES, released } from './releases';
import {
  TARGET,
  compilations,
  digestOf,
  filesIn,
  forgetInstalls,
  makeKeys,
  traced,
  untouchedBox,
} from './scenes';

const INSTALL = ['install', 'shader', '--target', TARGET];

/** The release compiles the stand-in and a `core`, and fills the slot. */
async function cacheOf(commit: string, context: TestContext) {
  requirePrograms(context, 'strace');
  const { box, calls } = await untouchedBox(context);
  const old = { cli: released(commit).cli };
  const { report, commands } = await traced(box, INSTALL, old);
  // So a trace does show compiling where there is some.
  expect(compilations(commands).join('\n')).toMatch(/--crate-name rustc_codegen_spirv/);
  expect(calls('build')).toHaveLength(1);
  const { backend } = report;
  const { rustflags } = await box.json(['env', 'shader'], old);
  const core = sysrootIn(rustflags);
  const stored = () => filesIn(dirname(backend.path), core, dirname(backend.sysrootPath));
  return { box, calls, old, backend, core, stored };
}

function sysrootIn(rustflags: string[]) {
  return /--sysroot[=\n](.+)/.exec(rustflags.join('\n'))![1]!;
}

describe.for(RELEASES)('the cache of %s', (commit) => {
  test('serves its entry, core and slot with no download or compile', async (context) => {
    const { box, calls, backend, core, stored } = await cacheOf(commit, context);
    const before = stored();

    for (const args of [['which', 'shader'], ['install', 'shader'], INSTALL]) {
      const run = await traced(box, args);
      expect(run, args.join(' ')).toMatchObject({
        report: { backend },
        commands: [],
        connections: [],
      });
    }
    const built = await traced(box, ['build', 'shader', '--output-dir', 'out']);
    expect(built.connections).toEqual([]);
    expect(compilations(built.commands)).toEqual([expect.stringMatching(/^cargo rustc /)]);
    const { rustflags } = calls('rustc').at(-1)!;
    expect(rustflags).toContain(`-Zcodegen-backend=${backend.path}`);
    expect(sysrootIn(rustflags)).toBe(core);
    expect(stored()).toEqual(before);
  });

  test('is listed, verified and uninstalled', async (context) => {
    const { box, old, backend, core } = await cacheOf(commit, context);
    const listing = await box.json(['list'], old);
    expect(listing.entries).toMatchObject([
      { targets: [TARGET], sysrootPath: backend.sysrootPath },
    ]);
    expect(await box.json(['list'])).toMatchObject(listing);
    expect(await box.json(['verify'])).toMatchObject({
      ok: true,
      entries: [{ key: backend.key, problems: [], wasLoaded: true }],
    });

    const libraries = join(core, 'lib', 'rustlib', TARGET, 'lib');
    appendFileSync(join(libraries, readdirSync(libraries)[0]!), 'damage');
    expect(await box.failure(['verify'])).toMatchObject({ code: 'cache-damaged' });

    const { removed } = await box.json(['uninstall', 'shader']);
    expect(removed).toContainEqual(expect.objectContaining({ key: backend.key }));
    expect([backend.path, core, backend.sysrootPath].filter(existsSync)).toEqual([]);
  });

  test.for([
    ['as the release left it', false],
    ["after today's build has added to it", true],
  ])('loses only its build folders and logs to prune, %s', async ([, isAddedTo], context) => {
    const { box, old, backend, stored } = await cacheOf(commit, context);
    // Only a failed build leaves its log.
    box.publish({ version: '0.97.0', buildScript: 'not Rust' });
    await box.failure(['install', '--rust-gpu', '0.97.0'], old);
    const before = stored();
    const leftovers = ['build', 'logs'].flatMap((area) => {
      const names = readdirSync(join(box.home, area));
      expect(names, area).not.toEqual([]);
      return names.map((name) => join(box.home, area, name));
    });
    if (isAddedTo) {
      const adopt = ['--rust-gpu', '0.98.0', '--from-file', backend.path, '--no-sysroot'];
      box.publish({ version: '0.98.0' });
      await box.json(['install', ...adopt]);
    }
    await box.json(['prune']);
    expect(leftovers.filter(existsSync)).toEqual([]);
    expect(stored()).toEqual(before);
  });
});

describe.for(RELEASES)('the signed registries of %s', (commit) => {
  test('give their backend and core with no compile, to those who trust the key', async (context) => {
    requirePrograms(context, 'minisign', 'docker-registry', 'htpasswd');
    const { box, calls, old, backend } = await cacheOf(commit, context);
    const digest = digestOf(backend.path);
    const key = await makeKeys(box, 'team');
    const otherKey = await makeKeys(box, 'other');
    const server = await startDockerRegistry(box.path('oci'), 'ci', 'sesame');
    context.onTestFinished(server.stop);
    const login = storedLogin(server.host, 'ci', 'sesame');
    Object.assign(box.env, dockerConfig(box.path('docker'), login));
    const [folder, oci] = [box.path('registry'), `oci://${server.host}/team/backends`];
    const pack = ['pack', 'shader', '--out', folder, '--sign', 'team.key'];
    await box.json(pack, old);
    await box.json(['publish', folder, oci], old);
    const stored = () => filesIn(folder, box.path('oci', 'storage'));
    const before = stored();

    for (const registry of [folder, oci]) {
      forgetInstalls(box);
      const install = [...INSTALL, '--registry', registry, '--trusted-key'];
      expect(await box.failure([...install, otherKey, '--no-build'])).toMatchObject({
        code: 'signature-invalid',
      });
      const { report, commands, connections } = await traced(box, [...install, key]);
      expect(report.backend, registry).toMatchObject({ ...backend, origin: 'prebuilt' });
      expect(digestOf(report.backend.path)).toBe(digest);
      expect(digestOf(report.backend.sysrootPath)).toBe(digest);
      expect(compilations(commands)).toEqual([]);
      const ports = new Set(connections.map((it) => /htons\((\d+)\)/.exec(it)![1]));
      expect([...ports]).toEqual(registry === oci ? [server.host.split(':')[1]] : []);

      rmSync(box.path('out'), { recursive: true, force: true });
      const { files } = await box.json(['build', 'shader', '--output-dir', 'out']);
      expect(files.filter((file: string) => readFileSync(file).length > 0)).not.toEqual([]);
      expect(calls('build'), 'builds of core, with that of the release').toHaveLength(1);
    }
    expect(stored()).toEqual(before);
  });
});
