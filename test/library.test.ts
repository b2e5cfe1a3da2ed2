import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import {
  RgpuError,
  build,
  inspect,
  install,
  pack,
  prune,
  resolve,
  uninstall,
  watch,
  which,
  withEnvironment,
} from '../src/index';
import { processState } from '../src/support/process-table';
import { ROOT, sandbox } from './support/sandbox';
import { eventually, gate } from './support/scenes';
import { shaderBox } from './support/shader-box';

test('install reports its progress, and agrees with resolve, which and the CLI', async () => {
  const box = sandbox().publish();
  const options = { env: box.env, cwd: box.root, dir: box.shaderCrate() };
  await expect(which(options)).rejects.toSatisfy(
    (error) => error instanceof RgpuError && error.code === 'not-installed',
  );
  const events = [];
  const report = await install({ ...options, onProgress: (event) => events.push(event) });
  expect(events).toContainEqual({
    type: 'step',
    message: 'building Rust-GPU 0.99.0 with compiled tools',
  });
  expect([await which(options), await box.json(['which', 'shader'])]).toEqual([report, report]);
  expect((await resolve(options)).source).toEqual(report.source);
});

test('cancelling ends the build and its children', async () => {
  const box = sandbox();
  const building = gate(box);
  box.publish({ buildScript: building.buildScript });
  const controller = new AbortController();
  const outcome = install({
    env: box.env,
    cwd: box.root,
    rustGpu: '0.99.0',
    signal: controller.signal,
  }).catch((error) => error);
  await building.reached();
  controller.abort();
  expect(await outcome).toMatchObject({ code: 'cancelled' });
  await eventually(() => processState(building.pids()[0]) === null);
});

test('watch hands over each result and ends when aborted', async (context) => {
  const { box, crate } = await shaderBox(context);
  const controller = new AbortController();
  const options = { env: box.env, cwd: box.root, dir: crate, outputDir: 'out' };
  const results = [];
  await watch({
    ...options,
    signal: controller.signal,
    onBuild: (result) => (results.push(result), controller.abort()),
  });
  expect(results).toEqual([await build(options)]);
});

test('the built library never prints or exits, even when it fails', async (context) => {
  const { box } = await shaderBox(context);
  box.write({ 'shader/src/lib.rs': 'BROKEN' });
  const script = `require(process.argv[1]).build({ dir: 'shader' }).catch((error) => console.log('caught', error.code))`;
  const output = execFileSync(
    'sh',
    ['-c', '"$@" 2>&1', 'sh', process.execPath, '-e', script, join(ROOT, 'dist')],
    { env: box.env, cwd: box.root },
  );
  expect(String(output)).toBe('caught compile-failed\n');
});

test.for(['onProgress', 'onMessage', 'onBuild', 'onError'])(
  "an error in %s is the call's rejection, thrown or promised",
  async (name, context) => {
    const { box, crate } = await shaderBox(context);
    if (name === 'onError') box.write({ 'shader/src/lib.rs': 'BROKEN' });
    const theirs = new RangeError('theirs');
    const throwing = () => {
      throw theirs;
    };
    for (const callback of [throwing, async () => throwing()])
      await expect(
        watch({ env: box.env, cwd: box.root, dir: crate, [name]: callback }),
      ).rejects.toBe(theirs);
  },
);

test("an error in withEnvironment's callback is the call's rejection", async (context) => {
  const { box, crate } = await shaderBox(context);
  const theirs = Object.assign(new Error('theirs'), { code: 'EACCES' });
  const outcome = withEnvironment({ env: box.env, dir: crate }, () => Promise.reject(theirs));
  await expect(outcome).rejects.toBe(theirs);
  expect(readdirSync(join(box.home, 'leases'))).toEqual([]);
});

test('an argument of the wrong type is a usage error that names it', async () => {
  const { env } = sandbox();
  const calls = {
    dir: () => which({ env, dir: 3 }),
    registries: () => install({ env, registries: 'folder' }),
    noBuild: () => install({ env, noBuild: 'false' }),
    onProgress: () => resolve({ env, onProgress: true }),
    installedBefore: () => prune({ env, installedBefore: '2020-01-01' }),
    out: () => pack({ env }),
    'the file': () => inspect(undefined),
    'the options': () => build('shaders'),
  };
  for (const [name, call] of Object.entries(calls))
    await expect(call()).rejects.toMatchObject({
      code: 'usage',
      message: expect.stringContaining(`${name} must be`),
    });
});

test('uninstall refuses a dry run, and removes nothing', async (context) => {
  const { box } = await shaderBox(context);
  await expect(uninstall({ env: box.env, all: true, dryRun: true })).rejects.toMatchObject({
    code: 'usage',
  });
  expect(box.entries()).toHaveLength(1);
});

test("an unknown option is a warning; null and another function's option are not", async (context) => {
  const { box, crate } = await shaderBox(context);
  const warnings = [];
  const onProgress = (event) => event.type === 'warning' && warnings.push(event.message);
  const options = { env: box.env, cwd: box.root, dir: crate, onProgress, package: null };
  await build({ ...options, outDir: 'out' });
  await install({ ...options, target: 'vulkan1.1', multimodule: true });
  expect(warnings).toEqual([
    'ignoring the unknown option outDir; did you mean outputDir?',
    'ignoring the unknown option target; did you mean targets?',
  ]);
});
