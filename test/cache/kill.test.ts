// Kills the built CLI before each rename and each child process. FAULT_EVERY_CALL=1 adds every
// other change to the disk, which takes several times as long.
import { cpSync, existsSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { prune, verify, which } from '../../src/index';
import { ROOT, type Sandbox } from '../support/sandbox';
import { FAULTS, RELEASE_FLAGS, markOf, sysrootCopyIn } from '../support/scenes';
import { STAND_IN_VERSION, standInCheckout } from '../support/stand-in';
import { shaderBox } from '../support/shader-box';

const release = { rustGpu: STAND_IN_VERSION };

/** Each function returns the flags for `install`, and the API options that name the same source. */
const KINDS: Record<string, (box: Sandbox) => Promise<[string[], object]>> = {
  'a release from source': async () => [RELEASE_FLAGS, release],
  'a git commit': async (box) => {
    const [rev, git] = [box.commit('repo'), box.path('repo')];
    return [['--git', git, '--rev', rev], { git, rev }];
  },
  'a checkout': async (box) => [
    ['--path', 'checkout'],
    { path: box.write(standInCheckout(), 'checkout') },
  ],
  'a file over an older one, with a core': async (box) => {
    cpSync(box.home, box.path('start'), { recursive: true });
    const dylib = box.standInDylib(
      'other',
      undefined,
      `${readFileSync(box.path('dylib-0.99.0/lib.rs'))}pub fn other() {}`,
    );
    return [[...RELEASE_FLAGS, '--from-file', dylib, '--target', 'vulkan1.2'], release];
  },
  'a prebuilt with a core': async (box) => {
    await box.json(['install', ...RELEASE_FLAGS, '--target', 'vulkan1.2']);
    await box.json(['pack', ...RELEASE_FLAGS, '--out', 'registry']);
    return [[...RELEASE_FLAGS, '--registry', 'registry', '--no-build'], release];
  },
};

test.for(Object.keys(KINDS))(
  'after a kill at any step of installing %s, the next run succeeds',
  { timeout: 900_000 },
  async (kind, context) => {
    const { box } = await shaderBox(context);
    const [flags, source] = await KINDS[kind](box);
    const options = { env: box.env, cwd: box.root };
    const copy = sysrootCopyIn(box.toolchain);
    let step = 1;
    for (; ; step++) {
      for (const folder of [box.home, dirname(copy)])
        rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
      if (existsSync(box.path('start'))) cpSync(box.path('start'), box.home, { recursive: true });
      const env = { FAULT_KILL_AT: String(step), FAULT_EVERY_CALL: process.env.FAULT_EVERY_CALL };
      const killed = await box.run(['install', ...flags], { node: FAULTS, env });
      if (killed.status === 0) break;
      expect(killed.signal, killed.stderr).toBe('SIGKILL');
      expect(await verify(options), `step ${step}`).toMatchObject({ ok: true });

      // The timeout is shorter than a lock takes to go stale, so the dead holder has to be noticed.
      const { backend } = await box.json(['install', ...flags], {
        env: { RGPU_LOCK_TIMEOUT: '5' },
      });
      expect(markOf(backend.path)).toBe(STAND_IN_VERSION);
      expect(readFileSync(copy).equals(readFileSync(backend.path)), `step ${step}`).toBe(true);
      await prune(options);
      expect((await which({ ...options, ...source })).backend.path).toBe(backend.path);
      expect(
        readdirSync(box.home, { recursive: true }).filter((name) =>
          /\.tmp-|^(locks|leases)./.test(name),
        ),
      ).toEqual([]);
    }
    expect(step).toBeGreaterThan(8);
  },
);

test('the shipped code has no hook for tests', () => {
  for (const file of ['cli.cjs', 'start.js', 'commands.js', 'index.js']) {
    const code = readFileSync(join(ROOT, 'dist', file), 'utf8');
    expect(code.match(/\b(FAULT_|RGPU_TEST|VITEST)\w*/g)).toBeNull();
  }
});
