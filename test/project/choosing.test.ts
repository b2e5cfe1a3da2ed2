import { copyFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { lockedTree, readProject } from '../../src/project/project';
import { under } from '../support/stand-in';
import { crate, sharedWorld, uses, workspace } from './world';

const world = sharedWorld();
const offline = { offline: true };
const path = (name: string) => ({ path: `../${name}` });
const renamed = (version: string, more = {}) => ({ package: 'spirv-std', version, ...more });

describe('one package', () => {
  test('is resolved by the CLI, with the chain, from a folder inside it', async () => {
    const dir = world.lockedProject(crate('shader', { dependencies: { shading: '1' } }));
    const report = await world.json(['resolve', '--offline'], { cwd: join(dir, 'src') });
    expect(report.source).toMatchObject({ kind: 'registry', version: '0.9.0' });
    expect(report.chain).toEqual(['shader 0.1.0', 'shading 1.0.0', 'spirv-std 0.9.0']);
  });

  test('takes its normal dependency, not the dev or build one', async () => {
    const toml = {
      ...uses('0.9'),
      'dev-dependencies': { older: renamed('0.8') },
      'build-dependencies': { oldest: renamed('0.6') },
    };
    const outcome = await world.resolve(world.lockedProject(crate('shader', toml)));
    expect(outcome).toMatchObject({
      source: { version: '0.9.0' },
      warnings: '',
      askedCargo: false,
    });
  });

  test('prefers its direct dependency, and warns of the other', async () => {
    const dir = world.lockedProject(crate('shader', uses('0.9', { 'old-shading': '1' })));
    const { source, warnings } = await world.resolve(dir, offline);
    expect(source?.version).toBe('0.9.0');
    expect(warnings).toContain('shader 0.1.0 -> old-shading 1.0.0 -> spirv-std 0.8.0');
  });

  test('fails with both chains when it reaches two and names neither', async () => {
    const dependencies = { shading: '1', 'old-shading': '1' };
    const { error } = await world.resolve(world.lockedProject(crate('shader', { dependencies })));
    expect(error?.code).toBe('ambiguous-source');
    expect(error?.message).toContain('shader 0.1.0 -> shading 1.0.0 -> spirv-std 0.9.0');
    expect(error?.message).toContain('shader 0.1.0 -> old-shading 1.0.0 -> spirv-std 0.8.0');
  });

  test("asks cargo when a locked edge may be another crate's build dependency", async () => {
    const dir = world.lockedProject(crate('shader', { dependencies: { shading: '1', tool: '1' } }));
    expect((await world.resolve(dir, offline)).source?.version ?? null).not.toBe('0.8.0');
    expect(await world.resolve(dir)).toMatchObject({
      source: { version: '0.9.0' },
      askedCargo: true,
    });
  });

  test('ignores a feature that only another member switches on', async () => {
    const dir = world.lockedProject(
      workspace({
        shader: { dependencies: { shading: '1', switchable: '1' } },
        app: { dependencies: { switchable: { version: '1', features: ['spirv-std'] } } },
      }),
    );
    expect((await world.resolve(join(dir, 'shader'))).source?.version).toBe('0.9.0');
  });

  test('takes the dependency for the SPIR-V target', async () => {
    const target = {
      'cfg(not(target_arch = "spirv"))': uses('0.9'),
      'cfg(any(target_arch = "spirv", windows))': uses('0.8'),
    };
    const outcome = await world.resolve(world.lockedProject(crate('shader', { target })), offline);
    expect(outcome).toMatchObject({ source: { version: '0.8.0' }, warnings: '' });
  });

  test('warns when spirv-std is only for other targets', async () => {
    const dir = world.lockedProject(crate('shader', { target: { 'cfg(unix)': uses('0.9') } }));
    expect((await world.resolve(dir, offline)).warnings).toContain('only on other targets');
  });

  test('does not count what a procedural macro uses', async () => {
    const dir = world.lockedProject(
      workspace({
        shader: { dependencies: { macros: path('macros'), shading: '1' } },
        macros: { lib: { 'proc-macro': true }, ...uses('0.8') },
      }),
    );
    expect((await world.resolve(join(dir, 'shader'), offline)).source?.version).toBe('0.9.0');
  });

  test.for([
    [{}, '0.8.0'],
    [{ default_features: false, features: ['new'] }, '0.9.0'],
  ] as const)('follows the features in the settings %j', async ([build, version]) => {
    const optional = { optional: true };
    const toml = {
      package: { metadata: { 'rust-gpu': { build } } },
      features: { default: ['old'], old: ['dep:v8'], new: ['dep:v9'] },
      dependencies: { v8: renamed('0.8', optional), v9: renamed('0.9', optional) },
    };
    const outcome = await world.resolve(world.lockedProject(crate('shader', toml)), offline);
    expect(outcome.source?.version).toBe(version);
  });

  test('names the root of a checkout that it reaches through a link', async () => {
    const dir = world.project(
      under('shädér one', crate('shader', uses(path('link/crates/spirv-std')))),
    );
    symlinkSync(world.checkout, join(dir, 'link'), 'junction');
    symlinkSync(join(dir, 'shädér one'), join(dir, 'alias'), 'junction');
    const { source } = await world.resolve(join(dir, 'alias'), offline);
    expect(source).toMatchObject({ kind: 'path', path: world.checkout, version: '0.9.0' });
  });

  test('lists the locked packages behind its normal dependencies', () => {
    const toml = { dependencies: { shading: '1' }, 'dev-dependencies': { plain: '1' } };
    const dir = world.lockedProject(crate('shader', toml));
    const context = { env: world.env, cwd: dir };
    const project = readProject({ dir }, context);
    expect(lockedTree(project, 'shader', context)).toEqual([
      { name: 'shading', version: '1.0.0' },
      { name: 'spirv-std', version: '0.9.0' },
    ]);
  });
});

describe('a workspace root', () => {
  const split = workspace({ sky: uses('0.9'), sea: uses('0.8'), app: {} });

  test('lists the shader members when they disagree', async () => {
    const { error } = await world.resolve(world.lockedProject(split), offline);
    expect(error).toMatchObject({ code: 'ambiguous-source', hint: expect.stringContaining('-p') });
    expect(error?.message).toMatch(
      /sky 0.1.0 -> spirv-std 0.9.0\n {2}sea 0.1.0 -> spirv-std 0.8.0$/,
    );
  });

  test('takes the package that -p names, or lists those there are', async () => {
    const dir = world.lockedProject(split);
    expect((await world.json(['resolve', dir, '-p', 'sea'])).source.version).toBe('0.8.0');
    const { error } = await world.resolve(dir, { package: 'land' });
    expect(error).toMatchObject({
      code: 'package-not-found',
      hint: expect.stringContaining('sky, sea, app'),
    });
  });

  test('has cargo rule out a member whose dependencies are not locked', async () => {
    const dir = world.project(
      workspace({ sky: uses('=0.9.0'), app: { dependencies: { tool: '1' } } }),
    );
    expect(await world.resolve(dir)).toMatchObject({
      source: { version: '0.9.0' },
      askedCargo: true,
    });
  });

  test("ignores a member's stray lockfile, but not an excluded package's", async () => {
    const files = workspace(
      { inside: uses('0.6') },
      { workspace: { members: ['**/in*'], exclude: ['inner'] } },
    );
    const dir = world.project({ ...files, ...under('inner', crate('inner', uses('0.6'))) });
    world.cargo(dir, 'generate-lockfile');
    world.lockEarlier(join(dir, 'inner'));
    copyFileSync(join(dir, 'inner', 'Cargo.lock'), join(dir, 'inside', 'Cargo.lock'));
    expect((await world.resolve(join(dir, 'inside'), offline)).source?.version).toBe('0.6.1');
    expect((await world.resolve(join(dir, 'inner'), offline)).source?.version).toBe('0.6.0');
  });

  test('may lie beside a member that points at it', async () => {
    const root = { workspace: { members: ['../shader'], dependencies: { 'spirv-std': '0.6' } } };
    const shader = crate('shader', {
      package: { workspace: '../root' },
      ...uses({ workspace: true }),
    });
    const dir = world.project({
      ...under('root', workspace({}, root)),
      ...under('shader', shader),
    });
    expect((await world.resolve(join(dir, 'shader'))).source?.version).toBe('0.6.1');
    world.lockEarlier(join(dir, 'root'));
    expect((await world.resolve(join(dir, 'shader'))).source?.version).toBe('0.6.0');
  });
});

describe("cargo-gpu's settings", () => {
  const settings = (install: object, build = {}) => ({
    metadata: { 'rust-gpu': { install, build } },
  });

  test("of the package override the workspace's, with dashes or underscores", async () => {
    const shared = { 'spirv-builder-source': world.url, 'spirv-builder-version': 'main' };
    const own = settings({ spirv_builder_version: 'v1' }, { output_dir: '../out' });
    const dir = world.lockedProject(
      workspace({ shader: { package: own, ...uses('0.9') } }, { workspace: settings(shared) }),
    );
    expect((await world.resolve(dir)).source?.commit).toBe(world.commits.first);
    const [shader] = readProject({ dir }, { env: world.env, cwd: dir }).packages;
    expect(shader?.settings.build).toEqual({ 'output-dir': join(dir, 'out') });
  });

  test('must agree between the members', async () => {
    const member = (version: string) => ({
      package: settings({ 'spirv-builder-version': version }),
      ...uses('0.9'),
    });
    const dir = world.lockedProject(workspace({ sky: member('0.9.0'), sea: member('0.8.0') }));
    expect((await world.resolve(dir)).error?.message).toMatch(/sky: .*0\.9\.0\n.*sea: .*0\.8\.0/);
  });

  test.for([9, 'main', ''])('refuse %j as a release', async (version) => {
    const toml = { package: settings({ 'spirv-builder-version': version }), ...uses('=0.9.0') };
    const { error } = await world.resolve(world.project(crate('shader', toml)));
    expect(error).toMatchObject({
      code: 'settings-invalid',
      message: expect.stringContaining('Cargo.toml'),
    });
  });
});
