// Plans an upgrade of each public project in the test data. The sandbox has no crates and no git
// hosts, so cargo cannot resolve a lockfile there: test/real/upgrade.test.ts does that.
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { applyPatch } from 'diff';
import { parse } from 'smol-toml';
import { afterAll, expect, test } from 'vitest';
import { upgrade } from '../../src/index';
import { RUST_GPU_CRATES } from '../../src/upgrade/crates';
import { requireThat } from '../support/programs';
import { Sandbox } from '../support/sandbox';
import { copyOfProject, corpusRows } from '../support/corpus';

/** The projects that cannot be moved, with the reason that is to be given. */
const REFUSED: Record<string, RegExp> = {
  'EmbarkStudios/rust-gpu': /workspace of Rust-GPU's own crates/,
  'dimforge/vortx': /name none of Rust-GPU's crates/,
};
const MAY_CHANGE = new RegExp(`\\b(${RUST_GPU_CRATES.join('|')}|glam|resolver|channel)\\b`);

const box = new Sandbox();
afterAll(() => box.dispose());

/** Lists the values of a document as `KEY.KEY=VALUE`. */
function valuesOf(value: unknown, keys = ''): string[] {
  if (typeof value !== 'object') return [`${keys}=${value}`];
  return Object.entries(value!).flatMap(([key, it]) =>
    valuesOf(it, Array.isArray(value) ? keys : `${keys}.${key}`),
  );
}

const commentsOf = (text: string) => text.match(/(?<=^|\s)#(?! commit_hash).*/gm);

test('the corpus of real projects has rows', (context) => {
  requireThat(context, corpusRows.length > 0, 'needs the corpus of RGPU_TEST_DATA');
  expect(corpusRows.map((it) => it.repo)).toEqual(expect.arrayContaining(Object.keys(REFUSED)));
});

test.for(corpusRows)('gives a sound plan or a clear reason for $repo', async (row) => {
  const { root, dir } = copyOfProject(row, box);
  const options = { dir, env: box.env, offline: true, dryRun: true };
  if (REFUSED[row.repo]) return expect(upgrade(options)).rejects.toThrow(REFUSED[row.repo]);

  const plan = await upgrade(options);
  if (plan.failure)
    expect(plan.failure.message).toMatch(
      /^cargo cannot update .*Cargo\.lock.*\n {2}error: (no matching package|failed to (get|load))/,
    );
  expect(plan.files.length > 0).toBe(row.version !== '0.11.0');
  for (const { path, diff } of plan.files) {
    const before = readFileSync(path, 'utf8');
    const after = applyPatch(before, diff) as string;
    expect(commentsOf(after)).toEqual(commentsOf(before));
    box.write({ [path.slice(box.root.length)]: after });
    if (basename(path) === 'rust-toolchain' && !before.includes('[')) continue;
    const [old, edited] = [before, after].map((it) => valuesOf(parse(it)));
    const others = (values: string[]) => values.filter((it) => !MAY_CHANGE.test(it));
    expect(others(edited)).toEqual(others(old));
  }

  // With the plan carried out, the manifests alone name the release and need no further edit.
  await box.program('git', ['clean', '-fq', '*Cargo.lock'], { cwd: root });
  const next = await upgrade(options);
  expect(next).toMatchObject({
    ok: true,
    files: [],
    from: [{ kind: 'registry', version: '0.11.0' }],
  });
  expect(next.root).toBe(root);
});
