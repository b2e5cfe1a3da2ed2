// Compares our choice of spirv-std with cargo's on generated workspaces. RGPU_TEST_SEEDS sets how
// many are generated, and RGPU_TEST_SEED the first seed.
import { existsSync, rmSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { snapshot } from '../support/sandbox';
import { HOST_ONLY, earlierLayout, filesOf, layouts } from './generate';
import { type Outcome, edit, sharedWorld } from './world';

const FIRST = Number(process.env.RGPU_TEST_SEED ?? 1);
const COUNT = Number(process.env.RGPU_TEST_SEEDS ?? 20);

interface Metadata {
  packages: {
    id: string;
    name: string;
    version: string;
    source: string | null;
    manifest_path: string;
  }[];
  workspace_members: string[];
  resolve: {
    nodes: {
      id: string;
      deps: { pkg: string; dep_kinds: { kind: string | null; target: string }[] }[];
    }[];
  };
}

const world = sharedWorld();
let compared = 0;

function attempt<T>(work: () => T): T | null {
  try {
    return work();
  } catch {
    return null;
  }
}

/** The revisions of spirv-std that count for a package: its direct ones, or else all it reaches. */
function revisionsFor(id: string, metadata: Metadata): string[] {
  const next = (from: string) =>
    metadata.resolve.nodes
      .find((node) => node.id === from)!
      .deps.filter((it) =>
        it.dep_kinds.some(({ kind, target }) => !kind && !HOST_ONLY.includes(target)),
      )
      .map(({ pkg }) => pkg);
  const revisions = (ids: string[]) =>
    metadata.packages
      .filter((it) => it.name === 'spirv-std' && ids.includes(it.id))
      .map(({ source, version, manifest_path }) =>
        source ? (source.split('#')[1] ?? version) : dirname(dirname(dirname(manifest_path))),
      );
  const reached = new Set([id]);
  for (const from of reached) for (const to of next(from)) reached.add(to);
  const direct = revisions(next(id));
  return [...new Set(direct.length > 0 ? direct : revisions([...reached]))];
}

function verdictOf({ source, error }: Outcome) {
  return error?.code ?? source?.path ?? source?.commit ?? source?.version;
}

function expectAgreement(outcome: Outcome, revisions: string[], label: string) {
  // If no spirv-std is compiled by default, we may name one that a feature or another target would
  // use.
  if (revisions.length === 0) {
    expect([undefined, 'no-spirv-std', 'ambiguous-source'], label).toContain(outcome.error?.code);
    return;
  }
  const expected = revisions.length === 1 ? revisions[0] : 'ambiguous-source';
  expect(verdictOf(outcome), `${label}\n${outcome.error?.message ?? outcome.warnings}`).toBe(
    expected,
  );
  compared++;
}

const seeds = Array.from({ length: COUNT }, (_, index) => FIRST + index);

test.for(seeds)('finds the spirv-std of cargo metadata in generated workspace %i', async (seed) => {
  const layout = fc.sample(layouts, { seed, numRuns: 1, unbiased: true })[0]!;
  const dir = world.project(
    filesOf(layout.lock === 'stale' ? earlierLayout(layout) : layout, world),
  );
  const lockPath = join(dir, 'Cargo.lock');
  if (layout.lock !== 'none') attempt(() => world.lockEarlier(dir));
  if (existsSync(lockPath) && layout.lockVersion === 3) {
    edit(lockPath, (text) => text.replace('version = 4', 'version = 3').replaceAll('%2F', '/'));
  }
  world.write(filesOf(layout, world), relative(world.root, dir));

  const before = snapshot(dir);
  const outcomes = {
    root: await world.resolve(dir),
    app: await world.resolve(dir, { package: 'app' }),
    shader: await world.resolve(join(dir, 'crates', 'shader', 'src')),
  };
  expect(snapshot(dir)).toEqual(before);

  const output = attempt(() => world.cargo(dir, 'metadata', '--format-version=1'));
  // Some generated workspaces have requirements that cargo cannot satisfy.
  if (output === null) return;
  const metadata = JSON.parse(output) as Metadata;
  const label = JSON.stringify(layout);
  for (const name of ['app', 'shader'] as const) {
    const { id } = metadata.packages.find((it) => it.name === name)!;
    expectAgreement(outcomes[name], revisionsFor(id, metadata), `${name} in ${label}`);
  }
  const all = new Set(metadata.workspace_members.flatMap((id) => revisionsFor(id, metadata)));
  expectAgreement(outcomes.root, [...all], `root of ${label}`);
  rmSync(dir, { recursive: true });
});

afterAll(() => {
  if (COUNT >= 10) expect(compared, 'answers compared with cargo').toBeGreaterThan(COUNT);
});
