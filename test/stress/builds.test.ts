// Eight workers build projects that share one cache and one output folder, while others prune it
// and some are killed. Each crate demands its own dependency's word, so a wrong one cannot pass.
import { readFileSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RELEASE_FLAGS } from '../support/scenes';
import { gitDependency, shaderBox } from '../support/shader-box';

const WORKERS = 8;
/** A build costs several times as much as a round of the other stress test. */
const ROUNDS = Math.ceil(Number(process.env.RGPU_STRESS_ROUNDS ?? 500) / 5);
const SEED = Number(process.env.RGPU_STRESS_SEED ?? 1);

const PLANS = fc.record({
  other: fc.constantFrom(['prune'], ['verify'], ['verify', '--repair'], ['list']),
  killAfter: fc.option(fc.nat(4000), { freq: 2 }),
  /** Room for one set, so that the two words drive each other out. */
  isCramped: fc.boolean(),
});

test(`${WORKERS} projects, ${ROUNDS} rounds, seed ${SEED}`, { timeout: 0 }, async (context) => {
  const { box } = await shaderBox(context);
  const writers = ['1', '2'].map((word) => gitDependency(box, word));
  const names = Array.from({ length: WORKERS }, (_, worker) => `shader${worker}`);
  const crates = names.map((name, worker) => writers[worker % 2](name, undefined, name));

  const build = (crate: string) => ['build', crate, ...RELEASE_FLAGS, '-o', 'out', '-v'];
  for (const crate of crates.slice(0, 2)) await box.json(build(crate));
  const room = String((await box.json(['list'])).entries[0].dependenciesSize * 0.75);
  const counts = { builds: 0, restored: 0, killed: 0 };

  await Promise.all(
    crates.map(async (crate, worker) => {
      for (const plan of fc.sample(PLANS, { seed: SEED * WORKERS + worker, numRuns: ROUNDS })) {
        rmSync(join(crate, 'target'), { recursive: true, force: true, maxRetries: 50 });
        const env = { RGPU_DEPENDENCY_CACHE: plan.isCramped ? room : '1GB' };
        if (plan.killAfter !== null) {
          const run = box.start(build(crate), { env });
          await Promise.race([sleep(plan.killAfter), run.done]);
          counts.killed += Number(run.child.kill('SIGKILL'));
          await run.done;
        }
        const [built, other] = await Promise.all([
          box.run(build(crate), { env }),
          box.run(plan.other),
        ]);
        expect([built.status, other.status], built.stderr + other.stdout + other.stderr).toEqual([
          0, 0,
        ]);
        counts.builds++;
        counts.restored += Number(built.stderr.includes('are copied'));
      }
    }),
  );
  console.table(counts);
  expect(counts.restored).toBeGreaterThan(0);
  expect(readdirSync(box.path('out')).filter((it) => it.endsWith('.spv'))).toEqual(
    names.map((it) => `${it}.spv`),
  );
  expect(JSON.parse(readFileSync(box.path('out/manifest.json'), 'utf8'))).toHaveLength(WORKERS);
  await box.json(['verify']);
});
