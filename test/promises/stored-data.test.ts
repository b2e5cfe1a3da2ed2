// Stored data opens in every later release: a release writes it, and today's build uses it.
import { appendFileSync, existsSync, readFileSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type TestContext, describe, expect, test } from 'vitest';
import { project } from '../cargo-gpu/scene';
import { dockerConfig, startDockerRegistry, storedLogin } from '../support/daemons';
import { requirePrograms } from '../support/programs';
import { programOf } from '../support/rust';
import { sandbox } from '../support/sandbox';
import { RELEASE_FLAGS, writeScript } from '../support/scenes';
import { gitDependency, shaderBox } from '../support/shader-box';
import { emptyCrate } from '../support/stand-in';
import { RELEASES, released, releasesSince } from './releases';
import {
  TARGET,
  compilations,
  digestOf,
  filesIn,
  forgetInstalls,
  makeKeys,
  publishBackendWithCxx,
  traced,
  untouchedBox,
} from './scenes';

const INSTALL = ['install', 'shader', '--target', TARGET];

/**
 * Has the release compile the stand-in backend and a `core`, and copy the backend to the sysroot.
 */
async function cacheOf(commit: string, context: TestContext) {
  requirePrograms(context, 'strace');
  const { box, calls } = await untouchedBox(context);
  const old = { cli: released(commit).cli };
  const { report, commands } = await traced(box, INSTALL, old);
  // This proves that a trace shows compiling, which later assertions rely on.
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
  test('serves its backend, core and sysroot copy with no download or compile', async (context) => {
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

describe.for(releasesSince('d776f52'))('what else %s stored', (commit) => {
  const byRelease = () => ({ cli: released(commit).cli });
  const damage = (folder: string, ending: string) => {
    const names = readdirSync(folder, { recursive: true }) as string[];
    appendFileSync(
      join(
        folder,
        names.find((name) => name.endsWith(ending))!,
      ),
      'damage',
    );
  };

  test('a compiled SPIRV-Tools is listed, verified, kept by prune and linked again', async (context) => {
    requirePrograms(context, 'c++', 'ar');
    const box = sandbox();
    const compiledFiles = publishBackendWithCxx(box, released(commit));
    const { backend } = await box.json(['install', ...RELEASE_FLAGS], byRelease());
    const { libraries } = await box.json(['list'], byRelease());
    expect(libraries).toHaveLength(1);
    const [{ key, path }] = libraries;
    const [before, compiledByRelease] = [filesIn(path), compiledFiles()];

    expect((await box.json(['list'])).libraries).toMatchObject(libraries);
    expect(await box.json(['verify'])).toMatchObject({
      ok: true,
      libraries: [{ key, problems: [] }],
    });
    await box.json(['prune']);
    expect((await box.json(['which', ...RELEASE_FLAGS])).backend).toMatchObject(backend);
    await box.json(['install', ...RELEASE_FLAGS, '--rebuild-codegen']);
    expect([filesIn(path), compiledFiles()]).toEqual([before, compiledByRelease]);

    damage(path, '.a');
    expect((await box.failure(['verify'])).code).toBe('cache-damaged');
  });

  // Today's builds pass rustc other flags, so they cannot reuse these dependencies.
  test('compiled dependencies are listed, verified, kept by prune and uninstalled', async (context) => {
    const { box } = await shaderBox(context);
    const build = (crate: string) => ['build', crate, ...RELEASE_FLAGS, '-o', join(crate, 'out')];
    const crate = gitDependency(box);
    await box.json(build(crate('first')), byRelease());
    const area = join(box.home, 'dependencies');
    const folder = join(area, readdirSync(area)[0]!);
    const before = filesIn(folder);
    const [{ dependenciesSize }] = (await box.json(['list'], byRelease())).entries;
    expect(dependenciesSize).toBeGreaterThan(0);

    expect((await box.json(['list'])).entries).toMatchObject([{ dependenciesSize }]);
    expect(await box.json(['verify'])).toMatchObject({ ok: true, entries: [{ problems: [] }] });
    await box.json(['prune']);
    expect(filesIn(folder)).toEqual(before);
    await box.json(build(crate('second')));
    await box.json(build(box.path('first')));

    damage(folder, '.rlib');
    expect((await box.failure(['verify'])).code).toBe('cache-damaged');
    await box.json(['uninstall', '--all']);
    expect(existsSync(folder)).toBe(false);
  });

  test('the record of an output folder still says which modules may be removed', async (context) => {
    const { box } = await shaderBox(context);
    const build = ['build', 'shader', '--multimodule', '--output-dir', 'out'];
    const modules = () => readdirSync(box.path('out')).filter((name) => name.endsWith('.spv'));
    await box.json(build, byRelease());
    expect(modules()).toEqual(['main_fs.spv', 'sky-main_vs.spv']);

    await box.json(['prune']);
    // Without the manifest, only the record tells our modules from the user's own.
    rmSync(box.path('out', 'manifest.json'));
    box.write({ 'shader/src/lib.rs': '// entry main_fs\n', 'out/users.spv': 'not ours' });
    await box.json(build);
    expect(modules()).toEqual(['main_fs.spv', 'users.spv']);
  });

  test('the record of an output folder moves into that folder, for every crate in it', async (context) => {
    const { box } = await shaderBox(context);
    const build = (crate: string) => ['build', crate, '--multimodule', '--output-dir', 'out'];
    const modules = () => readdirSync(box.path('out')).filter((name) => name.endsWith('.spv'));
    const sea = emptyCrate('sea', '0.1.0', '[dependencies]\nspirv-std = "=0.99.0"');
    box.write({ ...sea, 'src/lib.rs': '// entry waves' }, 'sea');
    for (const crate of ['shader', 'sea']) await box.json(build(crate), byRelease());
    await box.json(build('shader'));

    const notes = join(box.home, 'outputs');
    renameSync(notes, box.path('notes'));
    box.write({ 'sea/src/lib.rs': '// entry foam' });
    await box.json(build('sea'));
    expect(modules()).toEqual(['foam.spv', 'main_fs.spv', 'sky-main_vs.spv']);

    renameSync(box.path('notes'), notes);
    rmSync(box.path('out'), { recursive: true });
    expect((await box.json(['prune'])).removed).toMatchObject([
      { reason: expect.stringContaining('output folder') },
    ]);
  });

  test("the copy in cargo-gpu's cache is still known as ours", async () => {
    const { box, toolchain, folder, copy } = project();
    const dylib = box.standInDylib('file', programOf(toolchain, 'rustc'));
    await box.json(['install', 'game', '--from-file', dylib], byRelease());
    const before = filesIn(folder);

    const which = ['which', 'game'];
    expect(await box.json(which)).toMatchObject(await box.json(which, byRelease()));
    expect((await box.json(['install', 'game'])).backend.cargoGpuPath).toBe(copy);
    expect((await box.json(['list'])).entries).toMatchObject([{ cargoGpuPaths: [copy] }]);
    expect((await box.json(['verify'])).ok).toBe(true);
    await box.json(['prune']);
    expect(filesIn(folder)).toEqual(before);
    await box.json(['uninstall', 'game']);
    expect(existsSync(copy)).toBe(false);
  });

  test.for([
    ['removed', []],
    ['replaced, and then removed', [['shim']]],
  ])('the shim can be %s, which brings back the real cargo-gpu', async ([, commands]) => {
    const box = sandbox();
    writeScript(box.path('cargo/bin/cargo-gpu'), 'echo real');
    const version = () => box.cargo(box.root, 'gpu', '--version');
    await box.json(['shim', '--force'], byRelease());
    for (const args of commands) await box.json(args);
    expect(version()).toContain('rgpu-toolchain');

    await box.json(['shim', '--remove']);
    expect([version(), readdirSync(box.path('cargo/bin'))]).toEqual(['real\n', ['cargo-gpu']]);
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
      expect(report.backend, registry).toMatchObject({
        ...backend,
        origin: 'prebuilt',
        signer: expect.any(String),
      });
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
