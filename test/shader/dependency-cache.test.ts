// Real cargo compiles these crates for the host, and so checks what the cache restores.
import {
  appendFileSync,
  existsSync,
  readFileSync,
  readdirSync,
  rmSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { prune, verify } from '../../src/index';
import type { Sandbox } from '../support/sandbox';
import { FAULTS, RELEASE_FLAGS } from '../support/scenes';
import { gitDependency, shaderBox } from '../support/shader-box';
import { emptyCrate } from '../support/stand-in';

const buildArgs = (crate: string) => ['build', crate, ...RELEASE_FLAGS, '-o', join(crate, 'out')];
const filesIn = (folder: string) =>
  existsSync(folder)
    ? (readdirSync(folder, { recursive: true }) as string[]).map((it) => join(folder, it))
    : [];
const sets = (box: Sandbox) =>
  existsSync(box.path('cache/dependencies')) ? readdirSync(box.path('cache/dependencies')) : [];

/** Builds, and returns the packages that cargo compiled. */
async function compiled(box: Sandbox, crate: string, flags: string[] = [], env = {}) {
  const { status, stderr } = await box.run([...buildArgs(crate), ...flags], { env });
  expect(status, stderr).toBe(0);
  return [...stderr.matchAll(/Compiling (\S+)/g)].map(([, name]) => name).sort();
}

test("another project compiles only its own crates, and the cache holds none of a user's", async (context) => {
  const { box } = await shaderBox(context);
  const crate = gitDependency(box);
  expect(await compiled(box, crate('one'))).toEqual(['shader', 'spirv-std', 'words']);
  expect(await compiled(box, crate('two'))).toEqual(['shader', 'spirv-std']);
  expect(await compiled(box, box.path('two'))).toEqual([]);
  expect(sets(box)).toHaveLength(1);
  expect(
    filesIn(box.path('cache/dependencies')).filter((it) => /shader|spirv.std/.test(it)),
  ).toEqual([]);

  // The same name and version, from another commit.
  expect(await compiled(box, gitDependency(box, '2')('three'))).toContain('words');
  expect(await compiled(box, crate('off'), ['--no-dependency-cache'])).toContain('words');
  expect(await compiled(box, crate('also-off'), [], { RGPU_DEPENDENCY_CACHE: 'off' })).toContain(
    'words',
  );
});

test('an edit to a downloaded package counts after a clean, and so does taking it back', async (context) => {
  const { box } = await shaderBox(context);
  const crate = gitDependency(box);
  await compiled(box, crate('one'));
  const script = filesIn(box.path('cargo/git/checkouts')).find((it) => it.endsWith('build.rs'))!;
  const text = readFileSync(script, 'utf8');
  writeFileSync(script, text.replace('= 1;', '= 7;'));
  expect(await compiled(box, crate('edited', '7'))).toContain('words');
  writeFileSync(script, text);
  // cargo keeps its build of the edit, which must not be stored under the hash of these sources.
  utimesSync(script, new Date(), new Date(Date.now() + 5000));
  rmSync(box.path('cache/dependencies'), { recursive: true });
  expect(await compiled(box, box.path('edited'))).toEqual([]);
  expect(await compiled(box, crate('restored'))).toContain('words');
});

test.for([
  ['is vendored', ''],
  ['depends on a patched package', '[patch.crates-io]\nbase = { path = "../base" }'],
  ["reads a project's file", ''],
])('nothing is kept when a dependency %s', async ([kind, tail], context) => {
  const { box } = await shaderBox(context);
  const crate = gitDependency(box)('one');
  const repository = box.path('words-1');
  box.publishCrate('base', '1.0.0');
  box.write(emptyCrate('base', '1.0.0'), 'base');
  const outside = JSON.stringify(join(crate, 'Cargo.toml'));
  if (kind.startsWith('reads'))
    appendFileSync(
      join(repository, 'src/lib.rs'),
      `pub const TEXT: &str = include_str!(${outside});`,
    );
  else appendFileSync(join(repository, 'Cargo.toml'), '\n[dependencies]\nbase = "1"');
  box.git(repository, 'commit', '--quiet', '--all', '--message=more');
  appendFileSync(join(crate, 'Cargo.toml'), `\n${tail}`);
  expect(await compiled(box, crate)).toContain('words');
  expect(sets(box)).toEqual([]);
});

test('a damaged set is never used, and list, verify, prune and uninstall know the sets', async (context) => {
  const { box } = await shaderBox(context);
  const crate = gitDependency(box);
  const damage = () => {
    const file = filesIn(box.path('cache/dependencies')).find((it) => it.endsWith('.rlib'))!;
    writeFileSync(file, readFileSync(file).fill(0));
  };
  await compiled(box, crate('one'));
  damage();
  expect(await compiled(box, crate('two'))).toContain('words');
  await box.json(['verify']);
  const [{ size, dependenciesSize }] = (await box.json(['list'])).entries;
  expect(dependenciesSize).toBeGreaterThan(1000);

  damage();
  expect((await box.run(['verify'])).stdout).toContain('compiled dependencies');
  await box.json(['verify', '--repair']);
  expect(sets(box)).toEqual([]);

  await compiled(box, crate('three'));
  const { removed } = await box.json(['prune', '--max-size', String(size + 100_000)]);
  expect(removed).toMatchObject([{ key: null, reason: 'over the size limit' }]);
  await compiled(box, crate('four'));
  expect(sets(box)).toHaveLength(1);
  await box.json(['uninstall', '--all']);
  expect(sets(box)).toEqual([]);
});

test('past its size limit the cache drops the set that was unused for longest', async (context) => {
  const { box } = await shaderBox(context);
  const [first, second] = ['1', '2'].map((word) => gitDependency(box, word));
  await compiled(box, first('one'));
  const [old] = sets(box);
  const limit = String(Math.round((await box.json(['list'])).entries[0].dependenciesSize * 1.5));
  await compiled(box, second('two'), [], { RGPU_DEPENDENCY_CACHE: limit });
  expect(sets(box)).toEqual([expect.not.stringContaining(old)]);

  const env = { RGPU_DEPENDENCY_CACHE: 'large' };
  expect((await box.failure(buildArgs('two'), { env })).hint).toContain('500MB');
  await compiled(box, box.path('two'), [], { RGPU_DEPENDENCY_CACHE: '500MB' });
});

test.for(['storing', 'restoring'])(
  'after a kill while %s dependencies, the next build succeeds',
  { timeout: 900_000 },
  async (kind, context) => {
    const { box } = await shaderBox(context);
    const crate = gitDependency(box)('one');
    const options = { env: box.env, cwd: box.root };
    box.env.RGPU_LOCK_TIMEOUT = '5';
    await compiled(box, crate);
    // A set with a build script is stored only by the build that compiles it.
    const gone = [
      join(crate, 'target'),
      ...(kind === 'storing' ? [box.path('cache/dependencies')] : []),
    ];
    // Restoring renames each file, and those steps are much alike.
    const stride = kind === 'storing' || process.env.FAULT_EVERY_CALL ? 1 : 4;
    let step = 1;
    for (; ; step += stride) {
      for (const folder of [...gone, join(crate, 'out'), box.path('cache/outputs')])
        rmSync(folder, { recursive: true, force: true });
      const env = { FAULT_KILL_AT: String(step), FAULT_EVERY_CALL: process.env.FAULT_EVERY_CALL };
      const killed = await box.run(buildArgs(crate), { node: FAULTS, env });
      if (killed.status === 0) break;
      expect(killed.signal, killed.stderr).toBe('SIGKILL');
      expect(await verify(options), `step ${step}`).toMatchObject({ ok: true });
      await compiled(box, crate);
      expect(readdirSync(join(crate, 'out'))).toEqual(
        expect.arrayContaining(['manifest.json', 'shader.spv']),
      );
      await prune(options);
      // The kill may have come after cargo ran the build script, so only a new target folder is
      // sure to store the set.
      if (sets(box).length === 0) {
        rmSync(join(crate, 'target'), { recursive: true });
        await compiled(box, crate);
      }
      expect(sets(box), `step ${step}`).toHaveLength(1);
      expect(filesIn(box.home).filter((it) => /\.tmp-|(locks|leases)\/./.test(it))).toEqual([]);
    }
    expect(step).toBeGreaterThan(8);
  },
);
