import { appendFileSync, existsSync, readFileSync, renameSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { machineRust } from '../support/rust';
import { sandbox, snapshot } from '../support/sandbox';
import { RELEASE_FLAGS, gate, markOf } from '../support/scenes';
import { emptyCrate, lockfileText, standInCheckout, standInCrate } from '../support/stand-in';

const urlOf = (path: string) => pathToFileURL(path).href;
const gitDependency = (path: string, more = '') =>
  `{ git = ${JSON.stringify(urlOf(path))}${more} }`;

describe('a release', () => {
  test('that is known has its pin without cargo, a toolchain or a cache', async () => {
    const box = sandbox();
    const env = { PATH: '', RGPU_TOOLCHAIN: undefined };
    expect((await box.json(['resolve', '--rust-gpu', '0.9.0'], { env })).toolchain).toEqual({
      channel: 'nightly-2023-05-27',
      commit: '1a5f8bce74ee432f7cc3aa131bc3d6920e06de10',
      sysroot: null,
    });
    expect(existsSync(box.home)).toBe(false);
  });

  test('newer than any we know has its pin read from its source, once', async () => {
    const box = sandbox().publish({ channel: 'nightly-2031-02-03' });
    expect(
      (await box.json(['resolve', ...RELEASE_FLAGS, '--offline'])).toolchain.channel,
    ).toBeNull();
    expect((await box.json(['resolve', ...RELEASE_FLAGS])).toolchain.channel).toBe(
      'nightly-2031-02-03',
    );
    expect((await box.json(['resolve', ...RELEASE_FLAGS, '--offline'])).toolchain.channel).toBe(
      'nightly-2031-02-03',
    );
  });

  test.for([
    ['with a lockfile is built under it', true],
    ['without one is resolved for its compiler', false],
  ])('%s', async ([, isLocked]) => {
    const box = sandbox();
    const broken = { 'src/lib.rs': 'compile_error!("too new");' };
    box.publishCrate('helper', '1.0.0');
    box.publishCrate('helper', '1.1.0', {
      ...emptyCrate('helper', '1.1.0', isLocked ? '' : 'rust-version = "1.999"'),
      ...broken,
    });
    const source = 'source = "registry+https://github.com/rust-lang/crates.io-index"';
    const lock = lockfileText(
      ['helper', '1.0.0', source],
      ['rustc_codegen_spirv', '0.99.0', 'dependencies = [\n "helper",\n]'],
    );
    const files = standInCrate({ dependencies: 'helper = "1"', lockfile: false });
    box.publishCrate('rustc_codegen_spirv', '0.99.0', {
      ...files,
      ...(isLocked && { 'Cargo.lock': lock }),
    });
    expect((await box.json(['install', ...RELEASE_FLAGS])).backend.origin).toBe('built');
  });
});

describe('a git source', () => {
  test('is built at the locked commit with the pin of that commit, though its branch has moved', async () => {
    const box = sandbox();
    const commit = box.commit('repo', {
      version: '0.9.0',
      mark: 'locked',
      channel: 'nightly-2029-05-05',
    });
    const crate = box.shaderCrate('shader', gitDependency(box.path('repo'), ', branch = "main"'));
    box.write({ 'rust-toolchain.toml': '[toolchain]\nchannel = "nightly-2020-01-01"\n' }, 'shader');
    box.commit('repo', { version: '0.9.0', mark: 'later', channel: 'nightly-2029-06-06' });

    const resolved = await box.json(['resolve', crate]);
    expect(resolved).toMatchObject({
      source: { kind: 'git', commit, version: '0.9.0' },
      toolchain: { channel: 'nightly-2029-05-05' },
    });
    // The clone in cargo's home has the commit, so the install works without the repository.
    renameSync(box.path('repo'), box.path('gone'));
    const { backend } = await box.json(['install', crate, '--offline']);
    expect(markOf(backend.path)).toBe('locked');
  });

  test('by commit, short commit, tag, branch or any spelling of its URL is one entry', async () => {
    const box = sandbox();
    const commit = box.commit('repo.git', { mark: 'tagged' });
    const repo = box.path('repo.git');
    box.git(repo, 'tag', '--annotate', '--message=v1', 'v1');
    box.git(repo, 'branch', 'feature/x');
    box.commit('repo.git', { mark: 'later' });
    for (const flags of [
      ['--git', urlOf(repo), '--rev', commit],
      ['--git', `${urlOf(repo)}/`, '--rev', commit.slice(0, 8)],
      ['--git', 'repo.git', '--rev', 'v1'],
      ['--spirv-builder-source', urlOf(box.path('repo')), '--spirv-builder-version', 'feature/x'],
    ]) {
      const { source, backend } = await box.json(['install', ...flags]);
      expect([source.commit, markOf(backend.path)]).toEqual([commit, 'tagged']);
      expect((await box.json(['which', ...flags])).backend.path).toBe(backend.path);
    }
    expect(box.entries()).toHaveLength(1);
    expect((await box.failure(['install', '--git', repo, '--rev', 'absent'])).code).toBe(
      'source-unavailable',
    );
  });

  test('follows its branch when nothing locks it, and reuses the compiled dependencies', async () => {
    const box = sandbox();
    const runs = gate(box);
    runs.open();
    box.publishCrate('slow', '1.0.0', {
      ...emptyCrate('slow', '1.0.0'),
      'build.rs': `fn main() { ${runs.buildScript} }`,
    });
    const revision = (mark: string) =>
      box.commit('repo', { mark, dependencies: 'slow = "1"', lockfile: false });
    const crate = box.write(
      emptyCrate(
        'shader',
        '0.1.0',
        `[dependencies]\nspirv-std = ${gitDependency(box.path('repo'))}`,
      ),
      'shader',
    );
    for (const mark of ['first', 'second']) {
      const commit = revision(mark);
      const { stdout, stderr } = await box.run(['install', crate, '--json']);
      const { source, backend } = JSON.parse(stdout);
      expect([source.commit, markOf(backend.path)]).toEqual([commit, mark]);
      expect(stderr).toContain('warning: there is no Cargo.lock');
      expect((await box.json(['which', crate])).backend.path).toBe(backend.path);
    }
    expect(runs.pids()).toHaveLength(1);
    expect(existsSync(join(crate, 'Cargo.lock'))).toBe(false);
  });

  test.for([
    ['a bare name', 'nightly-2021-01-01\n'],
    ['TOML', '# pinned\n[toolchain]\nchannel = "nightly-2021-01-01"\ncomponents = ["rust-src"]\n'],
  ])('that is old has its pin in rust-toolchain, as %s', async ([, text]) => {
    const box = sandbox();
    box.commit(
      'repo',
      {},
      { 'crates/rustc_codegen_spirv/build.rs': 'fn main() {}', 'rust-toolchain': text },
    );
    const { pin } = await box.json(['resolve', '--git', box.path('repo')]);
    expect(pin).toMatchObject({
      channel: 'nightly-2021-01-01',
      commit: null,
      from: 'rust-toolchain',
    });
  });

  test("is fetched with the user's git settings, and its credentials are never shown or stored", async () => {
    const box = sandbox();
    const commit = box.commit('repo');
    const url = 'https://someone:hunter2@example.invalid/rust-gpu';
    appendFileSync(
      box.path('user/.gitconfig'),
      `[url "${urlOf(box.path('repo'))}"]\ninsteadOf = ${url}\n`,
    );
    const { stdout, stderr } = await box.run([
      'install',
      '--git',
      url,
      '--rev',
      'main',
      '--json',
      '-v',
    ]);
    expect(JSON.parse(stdout).source).toMatchObject({
      commit,
      url: 'https://example.invalid/rust-gpu',
    });
    const stored = snapshot(box.home)
      .map((line) => line.split(' ')[0])
      .filter((name) => /^(backends|notes).*json$/.test(name));
    expect(stored).toHaveLength(3);
    expect(
      stdout + stderr + stored.map((name) => readFileSync(join(box.home, name))).join(),
    ).not.toContain('hunter2');
  });

  test("named in cargo-gpu's settings overrides spirv-std's, with a warning", async () => {
    const box = sandbox().publish();
    const commit = box.commit('repo', { mark: 'override' });
    const settings = `[package.metadata.rust-gpu.install]\nspirv-builder-source = "${urlOf(box.path('repo'))}"\nspirv-builder-version = "${commit}"`;
    const { stdout, stderr } = await box.run([
      'install',
      '--shader-crate',
      box.shaderCrate('shader', undefined, settings),
      '--json',
    ]);
    expect(markOf(JSON.parse(stdout).backend.path)).toBe('override');
    expect(stderr).toMatch(/warning: overridden to .*, but spirv-std comes from Rust-GPU 0\.99\.0/);
  });
});

describe('a checkout', () => {
  test.for([true, false])(
    'is followed through edits in one entry, and left untouched (lockfile: %s)',
    async (lockfile) => {
      const box = sandbox();
      const checkout = box.write(standInCheckout({ mark: 'before', lockfile }), 'rust gpu');
      const crate = box.shaderCrate('shader', '{ path = "../rust gpu/crates/spirv-std" }');
      const untouched = snapshot(checkout);
      const { source, backend } = await box.json(['install', crate]);
      expect([source.kind, source.path, markOf(backend.path)]).toEqual([
        'path',
        checkout,
        'before',
      ]);
      expect(snapshot(checkout)).toEqual(untouched);

      const entry = snapshot(box.entries()[0]);
      // A checkout without a lockfile is built from a fresh copy, which cargo treats as changed.
      if (lockfile) {
        const again = await box.run(['install', '--path', checkout, '-v']);
        expect([again.status, again.stderr.includes('Compiling')]).toEqual([0, false]);
        expect(snapshot(box.entries()[0])).toEqual(entry);
      }

      box.write(
        { 'crates/rustc_codegen_spirv/src/lib.rs': standInCrate({ mark: 'after' })['src/lib.rs'] },
        'rust gpu',
      );
      await box.json(['install', crate]);
      expect([backend.path, backend.sysrootPath].map((it) => markOf(it))).toEqual([
        'after',
        'after',
      ]);
      expect(box.entries()).toHaveLength(1);
    },
  );

  test('with old file times is not mistaken for the revision built before it', async () => {
    const box = sandbox();
    box.commit('repo', { mark: 'git' });
    await box.json(['install', '--git', box.path('repo')]);
    const files = standInCheckout({ mark: 'path' });
    const checkout = box.write(files, 'checkout');
    for (const name of Object.keys(files)) utimesSync(join(checkout, name), 1e9, 1e9);
    expect(markOf((await box.json(['install', '--path', checkout])).backend.path)).toBe('path');
  });
});

test('two revisions on one nightly build at the same time, each its own backend', async () => {
  const box = sandbox();
  const builds = gate(box);
  const versions = ['0.99.1', '0.99.2'];
  for (const version of versions) box.publish({ version, buildScript: builds.buildScript });
  const running = versions.map((version) => box.json(['install', '--rust-gpu', version]));
  await builds.reached(2);
  builds.open();
  const reports = await Promise.all(running);
  expect(reports.map(({ backend }) => markOf(backend.path))).toEqual(versions);
  expect(reports[0].toolchain.commit).toBe(machineRust.commit);
});

test.for([
  ['lockfile', 4, '2021', /Cargo\.lock has format version 4.*nightly-2023-05-27/],
  ['edition', 3, '2024', /Cargo\.toml has edition 2024.*nightly-2023-05-27/],
])(
  'a %s too new for the pinned nightly is named before anything is installed',
  async ([, format, edition, message]) => {
    const box = sandbox().publish({ version: '0.9.0' });
    const crate = box.shaderCrate('shader', '"=0.9.0"');
    const edit = (name, from, to) =>
      box.write({ [name]: readFileSync(join(crate, name), 'utf8').replace(from, to) }, 'shader');
    edit('Cargo.lock', /^version = \d$/m, `version = ${format}`);
    edit('Cargo.toml', '2021', edition);
    const error = await box.failure(['install', crate], { env: { RGPU_TOOLCHAIN: undefined } });
    expect(error).toMatchObject({
      code: 'project-too-new',
      message: expect.stringMatching(message),
    });
  },
);
