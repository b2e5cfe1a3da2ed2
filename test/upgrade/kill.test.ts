// Kills `upgrade` before each rename and each child process, and makes each rename fail.
// FAULT_EVERY_CALL=1 kills it before every other change to the disk as well.
import { lstatSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { upgrade } from '../../src/index';
import type { Env } from '../support/sandbox';
import { FAULTS, isWindows } from '../support/scenes';
import { under } from '../support/stand-in';
import { crate, lockedProject, textsIn, upgradeBox } from './scene';

/** A project in which a manifest in a subfolder, a toolchain file and perhaps the lockfile move. */
async function scene(isLocked: boolean) {
  const box = upgradeBox();
  const dir = lockedProject(box, {
    'Cargo.toml': '[workspace]\nresolver = "2"\nmembers = ["sky"]\n',
    'rust-toolchain': 'nightly-2023-05-27\n',
    ...under('sky', crate('sky', '[dependencies]\nspirv-std = "0.9"\n')),
  });
  if (!isLocked) rmSync(join(dir, 'Cargo.lock'));
  const again = (dryRun = false) =>
    upgrade({ env: { ...box.env, RGPU_LOCK_TIMEOUT: '5' }, dir, to: '0.11.0', dryRun });
  const old = textsIn(dir);
  await again();
  const moved = textsIn(dir);
  const names = Object.keys(old);
  return {
    box,
    dir,
    old,
    moved,
    again,
    now: () => Object.fromEntries(names.map((it) => [it, readFileSync(join(dir, it), 'utf8')])),
    hasLinks: () => names.some((it) => lstatSync(join(dir, it)).isSymbolicLink()),
    runWith(env: Env) {
      rmSync(dir, { recursive: true });
      box.write({ ...under('project', old), 'tmp/.keep': '' });
      const all = {
        FAULT_EVERY_CALL: process.env.FAULT_EVERY_CALL,
        TMPDIR: box.path('tmp'),
        ...env,
      };
      return box.run(['upgrade', dir, '--to', '0.11.0'], { node: FAULTS, env: all });
    },
  };
}

test('after a kill at any step all files are old or all are new, and the next run tidies up', async ({
  skip,
}) => {
  skip(isWindows, 'needs symbolic links');
  const { dir, old, moved, again, now, hasLinks, runWith } = await scene(true);
  const seen = new Set<string>();
  for (let step = 1; ; step++) {
    const killed = await runWith({ FAULT_KILL_AT: String(step) });
    if (killed.status === 0) break;
    expect(killed.signal, killed.stderr).toBe('SIGKILL');
    expect([old, moved], `step ${step}`).toContainEqual(now());
    seen.add(
      `${now()['Cargo.lock'] === old['Cargo.lock'] ? 'old' : 'new'} ${hasLinks() ? 'links' : 'files'}`,
    );
    await again();
    expect([textsIn(dir), hasLinks()], `step ${step}`).toEqual([moved, false]);
    expect(readdirSync(dir).filter((it) => it.startsWith('.'))).toEqual([]);
  }
  expect([...seen]).toEqual(['old files', 'old links', 'new links', 'new files']);
});

test('without links, the next run after a kill finishes the upgrade, and keeps a later edit', async () => {
  const { box, dir, moved, again, now, runWith } = await scene(false);
  let step = 1;
  for (
    ;
    (await runWith({ FAULT_NO_LINKS: '1', FAULT_KILL_AT: String(step) })).status !== 0;
    step++
  ) {
    box.write({ 'sky/Cargo.toml': `${now()['sky/Cargo.toml']}# mine\n` }, 'project');
    await again();
    expect(textsIn(dir), `step ${step}`).toEqual({
      ...moved,
      'sky/Cargo.toml': `${moved['sky/Cargo.toml']}# mine\n`,
    });
  }
  expect([step > 5, textsIn(dir)]).toEqual([true, moved]);
});

test.for(['', '1'])(
  'after a failure at any step all files are old, with FAULT_NO_LINKS=%j',
  async (noLinks, { skip }) => {
    skip(isWindows && !noLinks, 'needs symbolic links');
    const { dir, old, moved, hasLinks, runWith } = await scene(false);
    // Where links work, the second rename tries one out. If it fails, the upgrade does without links.
    const renames = noLinks ? [1, 2, 3, 4, 5] : [1, 3, 4, 5, 6, 7, 8];
    for (const rename of renames) {
      const { status, stderr } = await runWith({
        FAULT_NO_LINKS: noLinks,
        FAULT_FAIL_AT: String(rename),
      });
      expect([status, stderr]).toEqual([1, expect.stringContaining('EIO')]);
      expect([textsIn(dir), hasLinks()], `rename ${rename}`).toEqual([old, false]);
    }
    await runWith({ FAULT_NO_LINKS: noLinks, FAULT_FAIL_AT: String(renames.at(-1)! + 1) });
    expect(textsIn(dir)).toEqual(moved);
  },
);
