// Sixteen workers share one cache and one toolchain. Each round, a worker runs one command, and may
// kill or suspend it midway. The seed fixes those choices; the system decides how they interleave.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { which } from '../../src/index';
import { type Sandbox, sandbox } from '../support/sandbox';
import { sysrootCopyIn } from '../support/scenes';

const WORKERS = 16;
const ROUNDS = Number(process.env.RGPU_STRESS_ROUNDS ?? 500);
const SEED = Number(process.env.RGPU_STRESS_SEED ?? 1);
const HANG_MS = 300_000;
/** Shorter than a suspension, so that live holders lose their locks too. */
const STALE_SECONDS = 1;

const [DOWNLOADED, ALSO_DOWNLOADED, ADOPTED, BUILT] = ['0.99.1', '0.99.2', '0.99.3', '0.99.4'];
const VERSIONS = [DOWNLOADED, ALSO_DOWNLOADED, ADOPTED, BUILT];

const weighted = (weights: Record<string, number>) =>
  fc.constantFrom(
    ...Object.entries(weights).flatMap(([it, weight]) => Array<string>(weight).fill(it)),
  );

const PLANS = fc.record({
  // A build costs ten times as much as anything else.
  version: weighted({ [DOWNLOADED]: 5, [ALSO_DOWNLOADED]: 5, [ADOPTED]: 5, [BUILT]: 1 }),
  command: weighted({
    install: 12,
    which: 9,
    uninstall: 3,
    'uninstall --all': 1,
    prune: 1,
    'prune --max-size 0': 1,
    verify: 2,
    'verify --repair': 1,
  }),
  fate: weighted({ killed: 1, suspended: 1, 'left alone': 5 }),
  /** How far into its run the signal comes. */
  percent: fc.nat(100),
  pause: fc.nat(3000),
});
type Plan = typeof PLANS extends fc.Arbitrary<infer T> ? T : never;

/** Returns the arguments that install each version. */
async function offerVersions(box: Sandbox) {
  for (const version of [DOWNLOADED, ALSO_DOWNLOADED]) {
    await box.json(['install', '--rust-gpu', version, '--from-file', box.standInDylib(version)]);
    await box.json(['pack', '--rust-gpu', version, '--out', 'registry']);
  }
  await box.json(['uninstall', '--all']);
  box.publish({ version: BUILT });
  const ways = {
    [DOWNLOADED]: ['--registry', 'registry', '--no-build'],
    [ALSO_DOWNLOADED]: ['--registry', 'registry', '--no-build'],
    [ADOPTED]: ['--from-file', box.standInDylib(ADOPTED)],
    [BUILT]: [],
  };
  return (version: string) => ['install', '--rust-gpu', version, ...ways[version]];
}

/** The version in a whole backend, or null if the file has been removed since it was named. */
function versionIn(path: string) {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    if (error.code === 'ENOENT') return null;
    throw error;
  }
  // An ELF file ends with its table of sections.
  const end = Number(bytes.readBigUInt64LE(40)) + bytes.readUInt16LE(58) * bytes.readUInt16LE(60);
  expect(bytes.length, `the size of ${path}`).toBe(end);
  const start = bytes.indexOf('mark:');
  return bytes.toString('latin1', start + 'mark:'.length, bytes.indexOf(';', start));
}

test(`${WORKERS} processes, ${ROUNDS} rounds, seed ${SEED}`, { timeout: 0 }, async ({ skip }) => {
  skip(process.platform !== 'linux', 'reads ELF files and sends POSIX signals');
  const box = sandbox();
  const installArguments = await offerVersions(box);
  const counts: Record<string, number> = {};
  const count = (name: string) => (counts[name] = (counts[name] ?? 0) + 1);
  const failures: string[] = [];

  function checkAnswer(path: string, version: string) {
    const found = versionIn(path);
    count(found === null ? 'answers removed before reading' : 'answers read whole');
    expect([version, null], path).toContain(found);
  }

  async function round({ version, command, fate, percent, pause }: Plan) {
    const args =
      {
        install: installArguments(version),
        which: ['which', '--rust-gpu', version],
        uninstall: ['uninstall', version],
      }[command] ?? command.split(' ');
    const run = box.start(args[0] === 'which' ? args : [...args, '-v'], {
      env: { RGPU_LOCK_STALE: String(STALE_SECONDS) },
    });
    const startedAt = performance.now();
    const hang = setTimeout(() => run.child.kill('SIGABRT'), HANG_MS);
    if (fate !== 'left alone') {
      await Promise.race([sleep((percent / 100) * (lastDuration[args[0]] ?? 1000)), run.done]);
      if (run.child.kill(fate === 'killed' ? 'SIGKILL' : 'SIGSTOP')) count(fate);
      if (fate === 'suspended') await Promise.race([sleep(pause), run.done]);
      run.child.kill('SIGCONT');
    }
    const { status, signal, stdout, stderr } = await run.done;
    clearTimeout(hang);
    if (fate === 'left alone') lastDuration[args[0]] = performance.now() - startedAt;
    count(args[0]);
    if (stderr.includes('taking over the lock')) count('locks taken over');

    const mayBeAbsent = args[0] === 'which' || args[0] === 'uninstall';
    const isSound = status === 0 || signal === 'SIGKILL' || (status === 3 && mayBeAbsent);
    expect(isSound, `${args.join(' ')}: ${signal ?? status}\n${stdout}${stderr}`).toBe(true);
    expect(stderr).not.toContain('is not ours');
    if (args[0] === 'verify' && status === 0) expect(stdout).not.toMatch(/differs|damaged/);
    if (args[0] === 'which' && status === 0) checkAnswer(stdout.trim(), version);

    const answer = await which({ env: box.env, cwd: box.root, rustGpu: version }).catch(
      (error) => void expect(error.code).toBe('not-installed'),
    );
    if (answer) checkAnswer(answer.backend.path, version);
    expect([...VERSIONS, null]).toContain(versionIn(sysrootCopyIn(box.toolchain)));
  }

  /** By command, so that a signal falls anywhere in its run however loaded the machine is. */
  const lastDuration: Record<string, number> = {};
  await Promise.all(
    Array.from({ length: WORKERS }, async (_, worker) => {
      const seed = SEED * WORKERS + worker;
      for (const plan of fc.sample(PLANS, { seed, numRuns: ROUNDS, unbiased: true })) {
        if (failures.length < 10) await round(plan).catch((error) => failures.push(error.message));
      }
    }),
  );
  console.table(counts);
  expect(failures).toEqual([]);

  for (const version of VERSIONS) {
    const { backend } = await box.json(installArguments(version));
    expect([backend.path, backend.sysrootPath].map(versionIn)).toEqual([version, version]);
  }
  expect((await box.json(['verify'])).entries).toHaveLength(VERSIONS.length);
  expect(counts['answers read whole']).toBeGreaterThan(0);
});
