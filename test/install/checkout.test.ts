import { cpSync, readdirSync, rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { type Sandbox, sandbox } from '../support/sandbox';
import { markOf } from '../support/scenes';
import { emptyCrate, standInCheckout } from '../support/stand-in';

async function install(box: Sandbox, checkout: string) {
  const { stdout, stderr } = await box.run(['install', '--path', checkout, '--json', '-v']);
  return { path: JSON.parse(stdout).backend.path, ranCargo: /running \S*cargo/.test(stderr) };
}

const keyOf = async (box: Sandbox, checkout: string) =>
  (await box.json(['cache-key', '--path', checkout])).key;

test.for([true, false])(
  'an unchanged checkout is recognised by its content, wherever and whenever it was cloned (lockfile: %s)',
  async (lockfile) => {
    const box = sandbox();
    const checkout = box.write(standInCheckout({ mark: 'first', lockfile }), 'checkout');
    const key = await keyOf(box, checkout);
    expect((await install(box, checkout)).ranCargo).toBe(true);
    await box.json(['prune']);
    for (const name of readdirSync(checkout, { recursive: true }))
      utimesSync(join(checkout, name), 2e9, 2e9);
    box.write({ '.git/HEAD': 'other', 'target/debug/game': '' }, 'checkout');
    expect((await install(box, checkout)).ranCargo).toBe(false);

    cpSync(checkout, box.path('moved'), { recursive: true });
    rmSync(checkout, { recursive: true });
    const moved = await install(box, 'moved');
    expect([moved.ranCargo, markOf(moved.path), await keyOf(box, 'moved')]).toEqual([
      false,
      'first',
      key,
    ]);

    box.write(standInCheckout({ mark: 'other', lockfile }), 'moved');
    expect(await keyOf(box, 'moved')).not.toBe(key);
    expect(markOf((await install(box, 'moved')).path)).toBe('other');
  },
);

test('a module named target counts as a source', async () => {
  const box = sandbox();
  const checkout = box.write(standInCheckout(), 'checkout');
  const key = await keyOf(box, checkout);
  box.write({ 'crates/rustc_codegen_spirv/src/target/mod.rs': '' }, 'checkout');
  expect(await keyOf(box, checkout)).not.toBe(key);
});

test('a change in a path dependency outside the checkout is noticed', async () => {
  const box = sandbox();
  const helper = (mark: string) =>
    box.write(
      {
        ...emptyCrate('helper', '1.0.0'),
        'src/lib.rs': `pub const MARK: &str = "helper:${mark};";`,
      },
      'helper',
    );
  const dependencies = `helper = { path = ${JSON.stringify(helper('first'))} }`;
  const library = '#[no_mangle] pub static HELPER: &str = helper::MARK;';
  const checkout = box.write(
    standInCheckout({ dependencies, library, lockfile: false }),
    'checkout',
  );
  box.cargo(checkout, 'generate-lockfile');
  await install(box, checkout);
  expect((await install(box, checkout)).ranCargo).toBe(false);
  helper('other');
  expect(markOf((await install(box, checkout)).path, 'helper')).toBe('other');
});

test.for(['branch', 'tag'])('a whole hash is never taken for a %s of that name', async (kind) => {
  const box = sandbox();
  const commit = box.commit('upstream', { mark: 'upstream' });
  box.commit('fork', { mark: 'fork' });
  box.git(box.path('fork'), kind, commit);
  for (const rev of [commit, commit.toUpperCase()]) {
    const { code } = await box.failure(['install', '--git', 'fork', '--rev', rev]);
    expect([code, box.entries()]).toEqual(['source-unavailable', []]);
  }
  const { backend } = await box.json(['install', '--git', 'upstream', '--rev', commit]);
  expect(markOf(backend.path)).toBe('upstream');
});

test("the hash of an annotated tag is not stored as a commit's", async () => {
  const box = sandbox();
  box.commit('repo');
  box.git(box.path('repo'), 'tag', '--message=release', 'v1');
  const tag = box.git(box.path('repo'), 'rev-parse', 'v1');
  const { message } = await box.failure(['install', '--git', 'repo', '--rev', tag]);
  const [commit] = /[0-9a-f]{40}$/.exec(message)!;
  expect((await box.json(['install', '--git', 'repo', '--rev', commit])).source.commit).toBe(
    commit,
  );
});
