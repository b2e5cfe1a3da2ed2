// Makes random changes to a workspace. After each step, `build` must succeed or fail as a clean
// build of a fresh copy does, and write the same bytes.
//   RGPU_TEST_SEED=N      chooses the changes. Default: 1.
//   RGPU_TEST_STEPS=N     is the number of steps on each release. Default: 20.
//   RGPU_TEST_COMMIT=REV  tests a build of that commit in place of today's.
// The two releases' cargos lay their folders out differently. `-t 0.11.0` runs only one of them.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ChangingWorkspace, MEMBERS, Random } from '../support/changing-workspace';
import { RELEASES, describeEachRelease } from '../support/real';
import type { Sandbox } from '../support/sandbox';
import { FAULTS } from '../support/scenes';
import { cliUnderTest, constantsIn, tinySandbox } from '../support/tiny-shaders';

const SEED = Number(process.env.RGPU_TEST_SEED ?? 1);
const STEPS = Number(process.env.RGPU_TEST_STEPS ?? 20);
const TIMEOUT_MS = (30 + STEPS) * 60_000;

/** A line for each output of a member, by its name. */
type Outputs = Record<string, string>;

interface Outcome {
  status: number | null;
  errorCode: string | undefined;
  outputs: Record<string, Outputs>;
}

/** Hidden files are left out, since a killed build leaves temporary ones. */
function outputsOf(checkout: string, member: string): Outputs {
  const folder = join(checkout, 'out', member);
  const describe = (path: string) => {
    if (!path.endsWith('.spv')) return readFileSync(path, 'utf8');
    const digest = createHash('sha256').update(readFileSync(path)).digest('hex');
    return `constants ${constantsIn(path).join(' ')}, digest ${digest}`;
  };
  const names = existsSync(folder) ? readdirSync(folder).filter((it) => !it.startsWith('.')) : [];
  return Object.fromEntries(names.map((name) => [name, describe(join(folder, name))]));
}

const allOutputsOf = (checkout: string) =>
  Object.fromEntries(MEMBERS.map((member) => [member, outputsOf(checkout, member)]));

/**
 * Kills a build with all its processes, either before one of its own changes to the disk or while
 * cargo compiles. Returns what it did.
 */
async function killBuild(box: Sandbox, cli: string, workspace: ChangingWorkspace, random: Random) {
  const isInCargo = random.chance(0.6);
  const [call, crate, delay] = [1 + random.below(20), 1 + random.below(2), random.below(150)];
  const faults = isInCargo ? {} : { FAULT_KILL_AT: String(call), FAULT_EVERY_CALL: '1' };
  const { child, output, done } = box.start(workspace.args, {
    cli,
    cwd: workspace.folder,
    env: { ...workspace.env, ...workspace.targetVariable, ...faults },
    node: FAULTS,
    under: ['setsid'],
  });
  const killGroup = () => {
    try {
      process.kill(-child.pid!, 'SIGKILL');
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
    }
  };
  let timer: NodeJS.Timeout | undefined;
  child.stderr.on('data', () => {
    if (isInCargo && output.stderr.split('Compiling').length > crate)
      timer ??= setTimeout(killGroup, delay);
  });
  child.on('exit', killGroup);
  const { signal } = await done;
  clearTimeout(timer);
  const point = isInCargo ? `${delay} ms into its crate ${crate}` : `at its call ${call}`;
  return signal ? `kill a build ${point}` : `build, which ends before it is killed ${point}`;
}

describeEachRelease(
  (release) => {
    const title = 'after each random change, a build equals a clean build of a fresh copy';
    test(title, { timeout: TIMEOUT_MS }, async () => {
      const box = await tinySandbox(release);
      onTestFinished(() => box.dispose());
      const cli = cliUnderTest();
      const random = new Random(`${SEED} ${RELEASES.indexOf(release)}`);
      const workspace = new ChangingWorkspace(box, release, random);

      async function build(cwd: string, env: object, ...flags: string[]) {
        const args = [...workspace.args, '--json', ...flags];
        const run = await box.run(args, { cli, cwd, env: { ...workspace.env, ...env } });
        const errorCode = JSON.parse(run.stdout).error?.code;
        const outcome: Outcome = { status: run.status, errorCode, outputs: allOutputsOf(cwd) };
        return { outcome, stderr: run.stderr };
      }

      const cleanBuilds = new Map<string, Outcome>();
      /** Has copied the workspace by the time that it returns its promise. */
      async function cleanBuild() {
        const key = JSON.stringify([workspace.contents(), workspace.args, workspace.env]);
        if (!cleanBuilds.has(key)) {
          const copy = workspace.copyTo(box.path(`fresh-${cleanBuilds.size}`));
          cleanBuilds.set(key, (await build(copy, {}, '--no-dependency-cache')).outcome);
          rmSync(copy, { recursive: true });
        }
        return cleanBuilds.get(key)!;
      }

      const steps: string[] = [];
      let successes = 0;
      for (let step = 0; step <= STEPS; step++) {
        const actions = step === 0 ? [] : workspace.change();
        if (step > 0 && random.chance(0.15)) {
          actions.push(await killBuild(box, cli, workspace, random));
          if (random.chance(0.5)) actions.push(workspace.undoLastEdit());
        }
        steps.push(`${step}. ${[...actions, workspace.describeBuild()].join('; ')}`);

        const before = allOutputsOf(workspace.folder);
        const [clean, { outcome, stderr }] = await Promise.all([
          cleanBuild(),
          build(workspace.folder, workspace.targetVariable),
        ]);
        // A member that fails, or is not selected, keeps the outputs that it had.
        const written = Object.entries(clean.outputs).filter(([, it]) => 'manifest.json' in it);
        const report = `RGPU_TEST_SEED=${SEED}, step ${step}:\n${steps.join('\n')}\n\n${stderr}\n`;
        expect(outcome, report).toEqual({
          ...clean,
          outputs: { ...before, ...Object.fromEntries(written) },
        });
        // Two builds that fail alike would also be equal if the workspace could never be built.
        expect(outcome.status, report).toBe(workspace.isBuildable() ? 0 : 1);
        if (outcome.status === 0) successes++;
      }
      expect(successes).toBeGreaterThan(STEPS / 4);
    });
  },
  ['setsid'],
);
