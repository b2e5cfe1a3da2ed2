// The single executable as a user gets it: from the installer, on a machine with no Node.
import * as fs from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { version } from '../../package.json';
import {
  NODE_PROGRAMS,
  buildExecutable,
  pathWithout,
  releaseOf,
  runInstaller,
} from '../support/executable';
import { programOf } from '../support/rust';
import { ROOT, Sandbox, sandbox } from '../support/sandbox';
import { RELEASE_FLAGS, isWindows, markOf, writeScript } from '../support/scenes';
import { STAND_IN_VERSION } from '../support/stand-in';
import { files, serve } from '../support/web';

let world: Sandbox;
let executable: string;
let PATH: string;

function machine() {
  const box = sandbox();
  box.env.PATH = PATH;
  return box;
}

describe.skipIf(isWindows)('the executable', () => {
  beforeAll(async () => {
    world = new Sandbox();
    executable = await buildExecutable(world);
    PATH = pathWithout(world, NODE_PROGRAMS);
  });

  afterAll(() => world.dispose());

  test('is installed from a server, and answers by each of its names', async (t) => {
    const box = machine();
    const site = await serve(t, files(await releaseOf(world, dirname(executable))));
    // The second run has to recognise the file that the first one installed, and replace it.
    for (let run = 0; run < 2; run++)
      expect(await runInstaller(box, ['--from', site.url])).toMatchObject({ status: 0 });
    box.env.PATH = box.path('cargo/bin') + delimiter + PATH;
    expect(await box.run(['--version'], { executable: 'rgpu-toolchain' })).toMatchObject({
      stdout: `${version}\n`,
      stderr: '',
    });
    await box.json(['shim'], { executable: 'rgpu-toolchain' });
    for (const name of ['rgpu', 'gpu'])
      expect(box.cargo(box.root, name, 'resolve', '--rust-gpu', '0.9.0')).toContain('2023-05-27');
    expect((await box.failure(['gpu'], { executable })).code).toBe('usage');
  });

  test('compiles a backend, and shares it over HTTP', async (t) => {
    const box = machine().publish();
    const { backend } = await box.json(['install', ...RELEASE_FLAGS], { executable });
    expect(markOf(backend.path)).toBe(STAND_IN_VERSION);
    expect((await box.run(['which', ...RELEASE_FLAGS], { executable })).stdout).toBe(
      `${backend.path}\n`,
    );
    await box.json(['pack', ...RELEASE_FLAGS, '--out', 'registry'], { executable });
    const site = await serve(t, files(box.path('registry')));
    const again = await box.json(['install', ...RELEASE_FLAGS, '--registry', site.url], {
      executable,
      env: { RGPU_HOME: box.path('other-cache') },
    });
    expect(again.backend).toMatchObject({ key: backend.key, origin: 'prebuilt' });
  });

  test('writes the same new project as the package does', async () => {
    const box = machine().publish({ version: '0.11.0' });
    await box.json(['new', 'ours/game', '--offline'], { executable });
    await box.json(['new', 'packaged/game', '--offline']);
    expect(fs.readdirSync(box.path('ours/game'))).toContain('Cargo.toml');
    await box.program('diff', ['-r', 'ours', 'packaged']);
  });

  test('hands cargo the lockfile that we keep for a release that has none', async () => {
    const box = machine();
    const record = `for arg; do case $arg in *.toml) cp "\${arg%toml}lock" '${box.path('seen')}';; esac; done`;
    writeScript(programOf(box.toolchain, 'cargo'), `${record}\nexit 1`);
    await box.failure(['install', '--rust-gpu', '0.9.0'], { executable });
    const kept = fs.readFileSync(join(ROOT, 'registry/lockfiles/0.9.0.lock'), 'utf8');
    expect(fs.readFileSync(box.path('seen'), 'utf8')).toContain(kept.slice(0, 5000));
  });
});
