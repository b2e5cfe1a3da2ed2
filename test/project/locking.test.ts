import { readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { stringify } from 'smol-toml';
import { describe, expect, test } from 'vitest';
import { readProject } from '../../src/project/project';
import { snapshot } from '../support/sandbox';
import { type Files, under } from '../support/stand-in';
import { crate, edit, sharedWorld, uses, workspace } from './world';

const world = sharedWorld();
const { url, forkUrl, commits } = world;
const offline = { offline: true };
const patch = (entry: object) => ({ patch: { 'crates-io': { 'spirv-std': entry } } });

function changed(before: Files, after: Files) {
  return world.write(after, relative(world.root, world.lockedProject(before)));
}

describe('with a lockfile', () => {
  test.for([
    ['a release', '0.10.0-alpha.1', { version: '0.10.0-alpha.1' }],
    ['a branch', { git: url, branch: 'feature/next' }, { url, commit: commits.first }],
    ['a short revision', { git: url, rev: commits.tip.slice(0, 7) }, { commit: commits.tip }],
  ] as const)('%s stays as locked', async ([, dependency, source]) => {
    const outcome = await world.resolve(world.lockedProject(crate('shader', uses(dependency))));
    expect(outcome).toMatchObject({ source, warnings: '', askedCargo: false });
  });

  test('another spelling of the URL is the same source', async () => {
    const dir = changed(
      crate('shader', uses({ git: url })),
      crate('shader', uses({ git: `${url}.git/` })),
    );
    expect(await world.resolve(dir, offline)).toMatchObject({
      source: { commit: commits.first },
      warnings: '',
    });
  });

  test.for([1, 2, 3])('format %i is read as cargo reads it', async (format) => {
    const dir = world.lockedProject(crate('shader', uses('0.6', { plain: '1' })));
    const source = '(registry+https://github.com/rust-lang/crates.io-index)';
    edit(join(dir, 'Cargo.lock'), (text) => {
      const numbered = text.replace('version = 4\n', format === 3 ? 'version = 3\n' : '');
      if (format > 1) return numbered;
      const long = numbered
        .replace(' "plain",', ` "plain 1.0.0 ${source}",`)
        .replace(' "spirv-std",', ` "spirv-std 0.6.0 ${source}",`);
      return `${long}\n[metadata]\n"checksum plain 1.0.0 ${source}" = "<none>"\n`;
    });
    expect(await world.resolve(dir)).toMatchObject({
      source: { version: '0.6.0' },
      askedCargo: false,
    });
    expect(readProject({ dir }, { env: world.env, cwd: dir }).lockfile.version).toBe(format);
    expect(world.cargo(dir, 'tree')).toContain('spirv-std v0.6.0');
  });

  test.for(['manifest', 'config', 'included config', 'replace'])(
    'a fork in the %s is followed',
    async (where) => {
      const fork = { git: forkUrl };
      const own = { manifest: patch(fork), replace: { replace: { 'spirv-std@0.9.0': fork } } }[
        where
      ];
      const dir = world.lockedProject({
        ...crate('shader', { dependencies: { shading: '1' }, ...own }),
        '.cargo/config.toml': stringify(
          { config: patch(fork), 'included config': { include: ['more.toml'] } }[where] ?? {},
        ),
        '.cargo/more.toml': stringify(patch(fork)),
      });
      expect(await world.resolve(dir, offline)).toMatchObject({
        source: { commit: commits.fork },
        warnings: '',
      });
    },
  );

  test('a patch of another version is skipped', async () => {
    const dir = world.lockedProject(
      crate('shader', { ...uses('0.8'), ...patch({ git: forkUrl }) }),
    );
    expect(await world.resolve(dir, offline)).toMatchObject({
      source: { version: '0.8.0' },
      warnings: '',
    });
  });

  test('`paths` in the config is followed, though no lockfile records it', async () => {
    const config = { '.cargo/config.toml': stringify({ paths: [world.localSpirvStd] }) };
    const dir = world.lockedProject({ ...crate('shader', uses('=0.9.0')), ...config });
    expect((await world.resolve(dir)).source).toMatchObject({ kind: 'path', path: world.checkout });
  });
});

describe('with no lockfile', () => {
  test.for([
    ['an exact version', '=0.6.0', { version: '0.6.0' }],
    ['a full commit', { git: url, rev: commits.first }, { commit: commits.first }],
    ['a path', { path: world.localSpirvStd }, { path: world.checkout }],
  ] as const)('%s settles the source, with a warning', async ([, dependency, source]) => {
    const outcome = await world.resolve(
      world.project(crate('shader', uses(dependency, { plain: '1' }))),
    );
    expect(outcome).toMatchObject({ source, askedCargo: false });
    expect(outcome.warnings).toContain('there is no Cargo.lock');
  });

  test('a tag has no commit offline, and the right one online', async () => {
    const dir = world.project(crate('shader', uses({ git: url, tag: 'v1' })));
    expect((await world.resolve(dir, offline)).source).toMatchObject({
      kind: 'git',
      url,
      commit: null,
    });
    expect((await world.resolve(dir)).source?.commit).toBe(commits.first);
  });

  test('cargo is asked without a trace in the project, whatever its config says', async () => {
    const build = {
      target: ['spirv-unknown-vulkan1.2'],
      rustflags: ['-Zcodegen-backend=spirv'],
      'target-dir': 'out',
      'build-dir': 'work',
    };
    const toml = {
      package: { links: 'shader', 'default-run': 'viewer' },
      dependencies: { tool: '1', needs: { package: 'needs-newer', version: '1' } },
    };
    const dir = world.project({
      ...crate('shader', toml),
      'build.rs': '',
      'src/bin/viewer.rs': '',
      '.cargo/config.toml': stringify({ build, resolver: { 'lockfile-path': 'locks/Cargo.lock' } }),
    });
    const before = snapshot(dir);
    expect((await world.json(['resolve', dir])).source.version).toBe('0.6.1');
    expect(snapshot(dir)).toEqual(before);
  });

  test("a config's patch may point at a member", async () => {
    const dir = world.project({
      ...workspace(
        { shader: { dependencies: { shading: '1' } } },
        { workspace: { members: ['*r', 'shading'] } },
      ),
      ...under('shading', crate('shading', uses('0.6'), '1.0.0')),
      '.cargo/config.toml': stringify({ patch: { 'crates-io': { shading: { path: 'shading' } } } }),
    });
    expect((await world.resolve(join(dir, 'shader'))).source?.version).toBe('0.6.1');
  });

  test("cargo's refusal is passed on, with the project's own paths", async () => {
    const dir = world.project(crate('shader', uses('0.77')));
    const { error } = await world.resolve(dir);
    expect(error?.code).toBe('unresolved');
    expect(error?.message).toContain('spirv-std = "^0.77"');
    expect(error?.message).toContain(`shader v0.1.0 (${dir})`);
  });
});

describe('with a lockfile that is out of date', () => {
  const shader = (toml: object) => crate('shader', { ...toml });
  const transitive = { dependencies: { shading: '1' } };
  const fork = patch({ git: forkUrl });

  test.for([
    ['a new requirement', shader(uses('0.8')), shader(uses('0.6')), { version: '0.6.1' }],
    [
      'a new branch',
      shader(uses({ git: url })),
      shader(uses({ git: url, branch: 'feature/next' })),
      { commit: commits.next },
    ],
    [
      'a new patch',
      shader(uses('=0.9.0')),
      shader({ ...uses('=0.9.0'), ...fork }),
      { commit: commits.fork },
    ],
    [
      'a new patch behind another crate',
      shader(transitive),
      shader({ ...transitive, ...fork }),
      { commit: commits.fork },
    ],
    [
      'a removed patch behind another crate',
      shader({ ...transitive, ...fork }),
      shader(transitive),
      { kind: 'registry' },
    ],
    [
      'an unrelated new dependency',
      shader(uses('0.6')),
      shader(uses('0.6', { plain: '1' })),
      { version: '0.6.0' },
    ],
    [
      "another member's new dependency",
      workspace({ shader: uses('0.6'), app: {} }),
      workspace({ shader: uses('0.6'), app: { dependencies: { 'needs-newer': '1' } } }),
      { version: '0.6.1' },
    ],
  ] as const)(
    '%s gives what cargo would lock, with a warning',
    async ([, before, after, source]) => {
      const dir = changed(before, after);
      const locked = readFileSync(join(dir, 'Cargo.lock'), 'utf8');
      const outcome = await world.resolve(dir, { package: 'shader' });
      expect(outcome.source).toMatchObject(source);
      expect(outcome.warnings).toMatch(/Cargo\.lock (does not match|predates)/);
      expect(readFileSync(join(dir, 'Cargo.lock'), 'utf8')).toBe(locked);
    },
  );

  test('the old version is not reported offline', async () => {
    const dir = changed(shader(uses('0.8')), shader(uses('0.6')));
    expect((await world.resolve(dir, offline)).source?.version ?? null).not.toBe('0.8.0');
  });
});
