// Neither GitHub nor Docker runs here. These tests lint their files and try what can be tried.
import { spawnSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { requirePrograms } from './support/programs';
import { ROOT, sandbox } from './support/sandbox';
import { markOf } from './support/scenes';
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
