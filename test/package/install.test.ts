// The package as a user gets it. npm uses its configured registry, with a cache of the test's own.
import { exec, execFile } from 'node:child_process';
import { cpSync, existsSync, readFileSync, readdirSync, symlinkSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { bin, name, version } from '../../package.json';
import * as library from '../../src/index';
import { onlyInLongRun } from '../support/real';
import { programOf } from '../support/rust';
import { ROOT, Sandbox, sandbox } from '../support/sandbox';
import { isWindows, markOf } from '../support/scenes';
import { STAND_IN_VERSION } from '../support/stand-in';

const INSTALL_MS = 10 * 60_000;
const TSC = join(ROOT, 'node_modules', 'typescript', 'bin', 'tsc');
const run = promisify(execFile);
/** npm and the programs that it installs are batch files on Windows. */
const runInShell = promisify(exec);

const USE = `resolve({ rustGpu: '0.9.0', offline: true }).then((report) =>
  which({ rustGpu: '0.9.0' }).catch((error) =>
    console.log(report.pin.channel, error instanceof RgpuError && error.code)));`;
const NAMES = Object.keys(library).join(', ');
const TYPED = `import { type BuildResult, type ErrorCode, RgpuError, build, which } from '${name}';
export const built: Promise<BuildResult> = build({ multimodule: true });
export const path: Promise<string> = which().then((report) => report.backend.path);
export const codeOf = (error: RgpuError): ErrorCode => error.code;
// @ts-expect-error The types reject a wrong option.
void which({ tools: 'borrowed' });
// @ts-expect-error The types reject a wrong use of a result.
void build().then((result) => result.entryPoints[0]?.size);
`;

let world: Sandbox;

function npm(cwd: string, command: string) {
  // An outer `npm run` sets variables that would point this npm at our own project.
  const outer = /^npm_(package_|lifecycle_|config_(local_prefix|cache)$)/i;
  const env = Object.fromEntries(Object.entries(process.env).filter(([it]) => !outer.test(it)));
  return runInShell(`npm ${command}`, {
    cwd,
    env: { ...env, npm_config_cache: world.path('npm-cache') },
  });
}

// Packing and installing from git both run `prepare`. That would replace dist/ while other tests
// use it, so they work on a copy of the repository.
beforeAll(async () => {
  world = new Sandbox();
  const listing = ['ls-files', '-z', '--cached', '--others', '--exclude-standard'];
  const { stdout } = await run('git', listing, { cwd: ROOT });
  for (const file of stdout.split('\0').filter((it) => it && existsSync(join(ROOT, it)))) {
    cpSync(join(ROOT, file), world.path('source', file));
  }
  world.git(world.path('source'), 'init', '--quiet');
  world.git(world.path('source'), 'add', '--all');
  world.git(world.path('source'), 'commit', '--quiet', '--message=copy');
});

afterAll(() => world.dispose());

async function packTarball() {
  symlinkSync(join(ROOT, 'node_modules'), world.path('source', 'node_modules'), 'junction');
  await npm(world.path('source'), 'pack');
  return world.path('source', `${name}-${version}.tgz`);
}

const gitUrl = () => `git+${pathToFileURL(world.path('source'))}`;

describe.each([
  { from: 'tarball', specifier: packTarball, isGlobal: false },
  { from: 'git, globally', specifier: gitUrl, isGlobal: true },
])('installed from $from', ({ specifier, isGlobal }) => {
  // The files that use the package are put beside the `node_modules` in which it is installed.
  const prefix = isGlobal ? 'global' : 'local';
  const app = isGlobal && !isWindows ? join(prefix, 'lib') : prefix;
  const programs = isGlobal
    ? join(prefix, isWindows ? '' : 'bin')
    : join(app, 'node_modules', '.bin');
  const inApp = (...parts: string[]) => world.path(app, ...parts);
  const inPackage = (file = '') => inApp('node_modules', name, file);

  beforeAll(async () => {
    world.write(
      {
        'package.json': '{ "private": true }',
        'use.mjs': `import { ${NAMES} } from '${name}';\n${USE}`,
        'use.cjs': `const { ${NAMES} } = require('${name}');\n${USE}`,
        'typed.mts': TYPED,
        'typed.cts': TYPED,
      },
      app,
    );
    const where = isGlobal ? `--global --prefix "${world.path(prefix)}"` : '';
    await npm(inApp(), `install ${where} --no-audit --no-fund "${await specifier()}"`);
  }, INSTALL_MS);

  test('it has the licences, and neither sources nor tests', () => {
    const files = readdirSync(inPackage());
    expect(files).toEqual(expect.arrayContaining(['LICENSE-APACHE', 'LICENSE-MIT']));
    expect(readFileSync(inPackage('dist/LICENSE-BUNDLED'), 'utf8')).toMatch(
      /==== undici .*\n\nMIT/,
    );
    expect(files.filter((file) => ['src', 'test', 'scripts'].includes(file))).toEqual([]);
  });

  // The package must have no dependencies: a global install from git replaces the package's folder
  // while npm would be unpacking them into it.
  test('it brings no other package, since all that it uses is bundled', () => {
    expect(readdirSync(inApp('node_modules')).filter((it) => !it.startsWith('.'))).toEqual([name]);
  });

  test('both programs start by name, and none hides cargo-gpu', async () => {
    expect(readdirSync(world.path(programs))).not.toContain('cargo-gpu');
    const PATH = [world.path(programs), world.env.PATH].join(delimiter);
    const options = { cwd: world.root, env: { ...world.env, PATH } };
    const direct = await runInShell('rgpu-toolchain --version', options);
    // cargo finds only `.exe` subcommands on Windows.
    const subcommand =
      process.platform === 'win32'
        ? await runInShell('cargo-rgpu rgpu --version', options)
        : await run(programOf(world.toolchain, 'cargo'), ['rgpu', '--version'], options);
    expect([direct.stdout, subcommand.stdout]).toEqual([`${version}\n`, `${version}\n`]);
  });

  test('it builds a backend, finds it, and shares it as a prebuilt', async () => {
    const box = sandbox().publish();
    const crate = box.shaderCrate();
    const cli = inPackage(bin['rgpu-toolchain']);
    const { backend } = await box.json(['install', crate], { cli });
    expect(markOf(backend.path)).toBe(STAND_IN_VERSION);
    for (const program of Object.values(bin)) {
      const { stdout } = await box.run(['which', crate], { cli: inPackage(program) });
      expect(stdout).toBe(`${backend.path}\n`);
    }
    // Packing and unpacking an archive proves that the lazily loaded files in dist/vendor were
    // shipped.
    await box.json(['pack', crate, '--out', 'registry'], { cli });
    const elsewhere = { cli, env: { RGPU_HOME: box.path('other-cache') } };
    const again = await box.json(['install', crate, '--registry', 'registry'], elsewhere);
    expect(again.backend).toMatchObject({ key: backend.key, origin: 'prebuilt' });
  });

  test.each(['use.mjs', 'use.cjs'])('the library works in %s', async (file) => {
    const { stdout } = await run(process.execPath, [file], { cwd: inApp(), env: world.env });
    expect(stdout).toBe('nightly-2023-05-27 not-installed\n');
  });

  test('its types check from an ES module and from CommonJS', async () => {
    const flags = ['--noEmit', '--strict', '--module', 'node16', '--skipDefaultLibCheck'];
    const options = { cli: TSC, cwd: inApp() };
    const result = await world.run([...flags, 'typed.mts', 'typed.cts'], options);
    expect(result).toMatchObject({ status: 0, stdout: '' });
  });
});

test('a project can depend on the git URL', async (context) => {
  onlyInLongRun(context);
  const app = world.write({ 'package.json': '{ "private": true }' }, 'app');
  await npm(app, `install --no-audit --no-fund "${gitUrl()}"`);
  const cli = join(app, 'node_modules', name, bin['rgpu-toolchain']);
  expect((await world.run(['--version'], { cli })).stdout).toBe(`${version}\n`);
});
