import { expect, test } from 'vitest';
import { exactVersion, isRequirement, matchesRequirement } from '../../src/project/requirement';
import { sandbox } from '../support/sandbox';
import { type Files, under } from '../support/stand-in';
import { crate } from './world';

const VERSIONS = [
  ...['0.0.3', '0.0.4', '0.9.0', '0.9.1', '0.10.0', '1.2.0', '1.2.3+build', '1.3.0', '2.0.0'],
  ...['0.10.0-alpha', '0.10.0-alpha.1', '0.10.0-alpha.10', '0.10.0-alpha.x', '0.10.1-alpha.1'],
];
const REQUIREMENTS = [
  ...[
    '*',
    '0',
    '0.0',
    '0.0.3',
    '0.9',
    '0.9.0',
    '0.9.1',
    '^0.10',
    '1',
    '1.2',
    '1.2.3',
    '1.*',
    '1.2.x',
  ],
  ...['~1', '~1.2', '~1.2.1', '~0.10.0-alpha.2', '=0.9', '=0.9.0', '= 1.2.3', '=0.10.0-alpha.1'],
  ...['>0.9', '>0.9.0', '>=0.10', '>=1.*', '<0.10', '<0.10.0', '<=0.9', '<=1.2.0', '>=0.9, <1.3'],
  ...['0.10.0-alpha', '0.10.0-alpha.2', '>0.10.0-alpha.1', '<0.10.0-alpha.10', '0.9.0+build'],
  ...[
    '>=0.10.0-alpha, <0.11',
    '>=0.10.0-alpha, 0.10',
    '>=0.10.0-alpha, ~0.10',
    '>=0.10.0-alpha, <=0.10',
  ],
];
const MALFORMED = [
  '',
  'v1',
  '1 || 2',
  '1 - 2',
  '>=1 <2',
  '1.2-a',
  '01.2',
  '1.*.3',
  '*, 1',
  '1,',
  '1.0.0-01',
];

test('a requirement matches the same versions as in cargo', () => {
  const box = sandbox();
  // Each pair of requirement and version is a dependency with one patch. cargo uses the patch only
  // if its version fits, so the lockfile shows the verdict: it has either the patch or a release.
  const fallbacks = ['0.0.3', '0.9.0', '0.9.1', '0.10.0-alpha.1', '0.10.0', '1.2.3'];
  const files: Files = {};
  const dependencies: Record<string, string> = {};
  const patches: Record<string, object> = {};
  const pairs = REQUIREMENTS.flatMap((requirement) =>
    VERSIONS.map((version) => ({ requirement, version })),
  );
  for (const [index, { requirement, version }] of pairs.entries()) {
    const name = `pair-${index}`;
    dependencies[name] = requirement;
    patches[name] = { path: `patches/${name}` };
    Object.assign(files, under(`patches/${name}`, crate(name, {}, version)));
    box.publishCrate(
      name,
      fallbacks.find((it) => matchesRequirement(it, requirement))!,
    );
  }
  const dir = box.write(
    { ...files, ...crate('user', { dependencies, patch: { 'crates-io': patches } }) },
    'user',
  );
  const tree = box.cargo(dir, 'tree', '--prefix=none');
  const patched = new Set(
    [...tree.matchAll(/^pair-(\d+) \S+ \(/gm)].map((match) => Number(match[1])),
  );

  expect(
    pairs.filter(({ requirement, version }) => matchesRequirement(version, requirement)),
  ).toEqual(pairs.filter((_, index) => patched.has(index)));
});

test.for(MALFORMED)('"%s" is no requirement, as for cargo', (requirement) => {
  const box = sandbox();
  const dir = box.write(crate('user', { dependencies: { other: requirement } }), 'user');
  expect(() => box.cargo(dir, 'metadata', '--no-deps')).toThrow(/failed to parse the version req/);
  expect(isRequirement(requirement)).toBe(false);
});

test('only `=` with all three numbers is exact', () => {
  const requirements = [
    '=0.9.0',
    '>=0.9, =0.9.1',
    '=1.0.0-a.1',
    '0.9.0',
    '=0.9',
    '=0.9.*',
    '=1.0.0, <1',
  ];
  expect(requirements.map(exactVersion)).toEqual([
    '0.9.0',
    '0.9.1',
    '1.0.0-a.1',
    null,
    null,
    null,
    null,
  ]);
});
