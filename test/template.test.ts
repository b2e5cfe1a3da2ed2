// What `new` writes and refuses. test/real/templates.test.ts builds and runs the projects.
import { existsSync, mkdirSync, readFileSync, readdirSync, symlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { releases } from '../registry/releases.json';
import { ownProgramName } from '../src/support/installation';
import { platformNamed } from '../src/support/platform';
import { TEMPLATES, TEMPLATE_RELEASES } from '../src/template/choices';
import { ROOT, sandbox, snapshot } from './support/sandbox';
import { isWindows } from './support/scenes';

test('writes a workspace with no other program and no cache, and the files alone name its Rust-GPU', async () => {
  const box = sandbox();
  for (const [index, rustGpu] of TEMPLATE_RELEASES.entries()) {
    const [dir, template] = [box.path('a', rustGpu, 'sky'), TEMPLATES[index % 2]];
    const args = ['new', dir, '--template', template, '--rust-gpu', rustGpu];
    const { files, ...project } = await box.json(args, {
      env: { PATH: '', RGPU_TOOLCHAIN: undefined },
    });
    expect(project).toEqual({ dir, name: 'sky', template, rustGpu });
    const expected = ['.gitignore', 'Cargo.lock', 'host/build.rs', 'shader/src/lib.rs'];
    expect(files).toEqual(expect.arrayContaining(expected.map((name) => join(dir, name))));
    expect(files.filter((file) => /my.project/.test(readFileSync(file, 'utf8')))).toEqual([]);
    expect(existsSync(box.home)).toBe(false);
    expect((await box.json(['resolve', dir, '--offline'])).source.version).toBe(rustGpu);
  }
});

test('the default is graphics on the newest release, also for the library', async () => {
  const { newProject } = createRequire(import.meta.url)(join(ROOT, 'dist', 'index.js'));
  const cwd = sandbox().root;
  const newest = Object.keys(releases).at(-1);
  expect(await newProject('sky', { cwd })).toMatchObject({ template: 'graphics', rustGpu: newest });
  for (const args of [[''], [7], ['b', { cwd, template: 'mesh' }], ['b', { cwd, rustGpu: 11 }]])
    await expect(newProject(...args)).rejects.toMatchObject({ code: 'usage' });
});

test('the package is named after the folder, as far as cargo allows', async () => {
  const box = sandbox();
  const names = {
    'Zoë’s Sky': 'zoe-s-sky',
    '3d': 'my-3d',
    wgpu_core: 'my-wgpu_core',
    build: 'my-build',
    shader: 'my-shader',
    空: 'my-project',
    "a'$&": 'a',
  };
  for (const [folder, name] of Object.entries(names)) {
    const { dir } = await box.json(['new', folder]);
    const { packages } = JSON.parse(box.cargo(dir, 'metadata', '--no-deps', '--format-version=1'));
    expect(packages.map((it) => it.name).sort()).toEqual([name, `${name}-shader`]);
  }
});

test('the printed `cd` leads into the project, whatever its name', async ({ skip }) => {
  skip(isWindows, 'runs sh');
  const box = sandbox();
  for (const folder of ['plain', "it's $HOME; x", '-dash']) {
    const { stdout } = await box.run(['new', `./${folder}`]);
    const [command] = /cd .*/.exec(stdout);
    expect(await box.program('sh', ['-c', `${command} && pwd`])).toBe(`${box.path(folder)}\n`);
    expect(stdout.split('\n').filter((line) => line.length > 80)).toEqual([]);
  }
  mkdirSync(box.path('empty'));
  const { status, stdout } = await box.run(['new', '.'], { cwd: box.path('empty') });
  expect([status, stdout.includes('cd ')]).toEqual([0, false]);
});

test('refuses what is not an empty folder, and changes nothing', async () => {
  const box = sandbox();
  const place = box.write({ 'full/.hidden': '', file: 'mine' }, 'place');
  if (!isWindows) symlinkSync('nowhere', join(place, 'link'));
  const before = [readdirSync(place), snapshot(join(place, 'full'))];
  for (const name of ['full', 'file', 'file/inside', ...(isWindows ? [] : ['link'])])
    expect((await box.failure(['new', `place/${name}`])).code, name).toBe('folder-not-empty');
  const old = await box.failure(['new', 'place/old', '--rust-gpu', '0.9.0']);
  expect(old).toMatchObject({ status: 2, hint: `choose one of ${TEMPLATE_RELEASES.join(', ')}` });
  expect([readdirSync(place), snapshot(join(place, 'full'))]).toEqual(before);
});

test('after a failed write, everything that was written is removed', async ({ skip }) => {
  skip(process.platform !== 'linux', "relies on Linux's limit of 4,095 bytes for a path");
  const box = sandbox();
  mkdirSync(box.path('empty'));
  // The folder's path is so long that Cargo.lock fits the system's limit, but shader/src/lib.rs
  // does not.
  const dir = `${box.path('empty').padEnd(4000, `/${'a'.repeat(99)}`)}${'b'.repeat(80)}`;
  expect((await box.failure(['new', dir])).message).toContain('ENAMETOOLONG');
  expect(readdirSync(box.path('empty'))).toEqual([]);
});

test('on Windows, an editor starts what npm has installed as a batch file', () => {
  const nameOn = (system: string, isExecutable: boolean) =>
    ownProgramName(platformNamed(system), isExecutable);
  expect([nameOn('win32', false), nameOn('win32', true), nameOn('darwin', false)]).toEqual([
    'rgpu-toolchain.cmd',
    'rgpu-toolchain',
    'rgpu-toolchain',
  ]);
});
