// The tests cannot run GitHub Actions or Docker. They lint the action, the workflows and the
// Dockerfile, and run the action's shell steps.
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { delimiter, join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { cargoRun, publishRustGpu, writeApp } from './spirv-builder/scene';
import { requirePrograms } from './support/programs';
import { CLI, type Env, ROOT, sandbox } from './support/sandbox';
import { isWindows, markOf, writeScript } from './support/scenes';
import { shaderBox } from './support/shader-box';
import { STAND_IN_VERSION } from './support/stand-in';

const DOCKERFILE = join(ROOT, 'examples', 'docker', 'Dockerfile');
const ACTION = readFileSync(join(ROOT, 'action.yml'), 'utf8');
const CLEAN = { status: 0, stdout: '', stderr: '' };

function lint(program: string, cwd: string, ...args: string[]) {
  const { status, stdout, stderr } = spawnSync(program, args, { cwd, encoding: 'utf8' });
  return { status, stdout, stderr };
}

/** actionlint reads only the metadata of an action, so its steps are given to it as a workflow. */
function actionAsWorkflow() {
  const inputs = /^inputs:\n([^]*?)^\w/m.exec(ACTION)![1]!.match(/^ {2}[\w-]+:/gm)!;
  return `on:
  workflow_call:
    inputs:
${inputs.map((name) => `    ${name} { type: string }`).join('\n')}
jobs:
  action:
    runs-on: ubuntu-24.04
    steps:
${ACTION.split('  steps:\n')[1]}
    - uses: ./
`;
}

test('the test workflow passes actionlint', (context) => {
  requirePrograms(context, 'actionlint');
  expect(lint('actionlint', ROOT, '.github/workflows/test.yml')).toEqual(CLEAN);
});

test("the action's metadata and steps pass actionlint", (context) => {
  requirePrograms(context, 'actionlint');
  const box = sandbox();
  const files = { 'action.yml': ACTION, '.github/workflows/steps.yml': actionAsWorkflow() };
  const repository = box.write(files, 'repository');
  box.git(repository, 'init', '--quiet');
  expect(lint('actionlint', repository)).toEqual(CLEAN);
});

test("no expression is pasted into the action's scripts", () => {
  const scripts = ACTION.match(/^ +run:.*\n(?: {8}.*\n)*/gm);
  expect(scripts).toHaveLength(ACTION.match(/shell: bash/g)!.length);
  expect(scripts!.join('')).not.toContain('${{');
});

/** Runs the action's steps as a runner would, in a sandbox that holds a shader crate. */
function actionBox() {
  const box = sandbox().publish();
  const IN_DIR = box.shaderCrate('shader', '"0.99"');
  const bin = box.write({ 'bin/.keep': '', 'temp/.keep': '' }) && box.path('bin');
  writeScript(join(bin, 'rgpu-toolchain'), `exec '${process.execPath}' '${CLI}' "$@"`);
  const step = (name: string, more: Env = {}) => {
    const script = new RegExp(`name: ${name}\\n[^]*?run: \\|\\n((?: {8}.*\\n)+)`).exec(ACTION)![1]!;
    box.write({ output: '' });
    const env = {
      ...box.env,
      PATH: bin + delimiter + box.env.PATH,
      GITHUB_OUTPUT: box.path('output'),
      RUNNER_TEMP: box.path('temp'),
      IN_DIR,
      ...more,
    };
    const run = spawnSync('bash', ['-eo', 'pipefail', '-c', script], {
      cwd: box.root,
      env,
      encoding: 'utf8',
    });
    return { ...run, outputs: readFileSync(box.path('output'), 'utf8') };
  };
  return { box, step };
}

test('the action adds its suffix to the cache key, as text', (context) => {
  context.skip(isWindows, 'the program on PATH is a shell script');
  const { step } = actionBox();
  const plain = step('Compute the cache key').outputs.trim();
  expect(plain).toMatch(/^key=\S+$/);
  expect(step('Compute the cache key', { IN_SUFFIX: 'el8,$(id)\nx=1' }).outputs).toBe(
    `${plain}-el8_$(id)_x=1\n`,
  );
});

test('the action prunes a cache that it will save, and not one that it restored', (context) => {
  context.skip(isWindows, 'the program on PATH is a shell script');
  const { box, step } = actionBox();
  const buildFolders = (IS_RESTORED: string) => {
    expect(step('Install the backend', { IS_RESTORED }).status).toBe(0);
    return readdirSync(join(box.home, 'build')).length;
  };
  expect([buildFolders('true'), buildFolders('')]).toEqual([1, 0]);
});

test('the action sets a project up for spirv-builder', (context) => {
  context.skip(isWindows, 'the program on PATH is a shell script');
  const { box, step } = actionBox();
  publishRustGpu(box);
  const env = { IN_DIR: writeApp(box), IN_FOR: 'spirv-builder' };
  expect(step('Compute the cache key', env).outputs).toMatch(/-spirv-builder\n$/);
  expect(step('Install the backend', env).outputs).toMatch(/^backend=\S+/);
  expect(cargoRun(box, env.IN_DIR)).toMatchObject({
    status: 0,
    stderr: expect.not.stringContaining('Compiling rustc_codegen_spirv v'),
  });
});

test('the action pushes and signs, and leaves no key behind', async (context) => {
  context.skip(isWindows, 'the program on PATH is a shell script');
  requirePrograms(context, 'minisign');
  const { box, step } = actionBox();
  await box.program('minisign', ['-G', '-W', '-s', 'team.key', '-p', 'team.pub']);
  const env = { RGPU_TRUSTED_KEYS: box.path('team.pub'), IN_PUSH: box.path('shared') };
  expect(step('Compute the cache key', { ...env, PUSHES_UNSIGNED: 'true' }).status).toBe(2);
  expect(step('Install the backend', env).status).toBe(0);

  const fork = step('Share the backend', { ...env, IN_SIGNING_KEY: '' });
  expect(fork).toMatchObject({ status: 0, stderr: expect.stringMatching(/warning.*is empty/) });
  expect(existsSync(env.IN_PUSH)).toBe(false);
  const IN_SIGNING_KEY = readFileSync(box.path('team.key'), 'utf8').trim();
  expect(step('Share the backend', { ...env, IN_SIGNING_KEY }).status).toBe(0);
  expect(readdirSync(box.path('temp'))).toEqual(['.keep']);
  const { backend } = await box.json(['install', 'shader', '--no-build', '--registry', 'shared'], {
    env: { ...env, RGPU_HOME: box.path('next') },
  });
  expect(backend).toMatchObject({ origin: 'prebuilt', signer: expect.any(String) });
});

test("the Dockerfile's manifest names its files where they are exported to", async (context) => {
  const { box, crate } = await shaderBox(context);
  const text = readFileSync(DOCKERFILE, 'utf8');
  const [workdir, built, copied, exported] = [
    /^WORKDIR (\S+)/m,
    /build --output-dir (\S+)/,
    /--from=build (\S+)/,
    /--output examples\/hello\/(\S+)/,
  ].map((pattern) => pattern.exec(text)![1]!);
  expect(box.path(workdir!)).toBe(crate);
  await box.json(['build', '--output-dir', box.path(posix.resolve(workdir!, built!))], {
    cwd: crate,
  });
  const outside = box.path('host', 'hello');
  cpSync(box.path(copied!), join(outside, exported!), { recursive: true });
  const [first] = JSON.parse(readFileSync(join(outside, exported!, 'manifest.json'), 'utf8'));
  expect(existsSync(join(outside, first.source_path))).toBe(true);
});

test('the Dockerfile passes hadolint', (context) => {
  requirePrograms(context, 'hadolint');
  expect(lint('hadolint', ROOT, DOCKERFILE)).toEqual(CLEAN);
});

test("the Dockerfile's backend layer needs no shader source", async () => {
  const [layer] = readFileSync(DOCKERFILE, 'utf8').split('RUN rgpu-toolchain install');
  const copied = [...layer!.matchAll(/\$CRATE\/(\S+)/g)].map((match) => match[1]!);
  expect(copied).toEqual(['Cargo.toml', 'Cargo.lock']);

  const box = sandbox().publish();
  const cwd = box.shaderCrate('shader', '"0.99"');
  rmSync(join(cwd, 'src'), { recursive: true });
  const { backend } = await box.json(['install', '--yes'], { cwd });
  await box.json(['prune'], { cwd });
  box.write({ 'src/lib.rs': '// an edit' }, 'shader');
  expect((await box.json(['which'], { cwd })).backend.path).toBe(backend.path);
  expect(markOf(backend.path)).toBe(STAND_IN_VERSION);
});
