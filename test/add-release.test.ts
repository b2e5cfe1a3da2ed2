import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, sandbox } from './support/sandbox';

const SHIPPED = readFileSync(join(ROOT, 'registry', 'releases.json'), 'utf8');
const PIN = {
  channel: 'nightly-2024-04-24',
  commit: 'ab'.repeat(20),
  components: ['rust-src', 'rustc-dev', 'a-new-one'],
};

function scene() {
  const box = sandbox();
  box.write({ 'releases.json': SHIPPED });
  const cli = join(ROOT, 'scripts', 'add-release.mjs');
  return {
    box,
    add: (version: string) => box.run([version, 'releases.json'], { cli }),
    list: () => readFileSync(box.path('releases.json'), 'utf8'),
  };
}

test("a release goes in by version order, with its crate's pin, and nothing else changes", async () => {
  const { box, add, list } = scene();
  box.publish({ version: '0.9.5', ...PIN });
  expect(await add('0.9.5')).toMatchObject({ status: 0 });

  const { releases } = JSON.parse(list());
  expect(releases['0.9.5']).toEqual(PIN);
  expect(Object.keys(releases).join(' ')).toContain('0.9.0 0.9.5 0.10.0-alpha.1');
  expect(list().replace(/ *"0\.9\.5": \{[^}]*\},\n/, '')).toBe(SHIPPED);
  expect(existsSync(box.home)).toBe(false);
});

test.each([
  ['0.12', 'is not a version'],
  ['0.9.0', 'is listed already'],
  ['0.98.0', 'cargo cannot get rustc_codegen_spirv 0.98.0'],
])('%s is refused, and the list stays', async (version, problem) => {
  const { add, list } = scene();
  expect(await add(version)).toMatchObject({ status: 1, stderr: expect.stringContaining(problem) });
  expect(list()).toBe(SHIPPED);
});

test('a pin is never copied from the list inside an older build', async () => {
  const { box, add } = scene();
  box.write({ 'releases.json': '{ "format": 1, "releases": {} }' });
  const { status, stderr } = await add('0.9.0');
  expect([status, stderr]).toEqual([1, expect.stringContaining('npm run build')]);
});
