// Tests scripts/install.sh with a shell script in place of our executable. test/package/ installs
// the real executable.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import {
  INSTALLER,
  pathWithout,
  releaseOf,
  runInstaller,
  standInExecutable,
} from './support/executable';
import { requirePrograms } from './support/programs';
import { type Sandbox, sandbox } from './support/sandbox';
import { isWindows, writeScript } from './support/scenes';
import { answer, files, serve } from './support/web';

beforeEach(({ skip }) => skip(isWindows, 'the installer is for Linux and macOS'));

const release = (box: Sandbox, version: string, host?: string) =>
  releaseOf(box, standInExecutable(box, `echo ${version}`), host);
const installed = (box: Sandbox, folder = 'cargo/bin') =>
  box.program(box.path(folder, 'cargo-rgpu'), []);
const failure = (problem: RegExp, status = 1) => ({
  status,
  stderr: expect.stringMatching(new RegExp(`error: .*${problem.source}.*\nhint: .+\n$`)),
});

test('it passes ShellCheck', async (t) => {
  requirePrograms(t, 'shellcheck');
  expect(await sandbox().program('shellcheck', [INSTALLER])).toBe('');
});

test("it installs into cargo's folder through a redirect, and later upgrades", async (t) => {
  const box = sandbox();
  const storage = await serve(t, files(await release(box, '1.0.0')));
  const site = await serve(t, (request, response) =>
    answer(302, { location: storage.url + request.url })(request, response),
  );
  expect(await runInstaller(box, ['--from', site.url])).toMatchObject({
    status: 0,
    stdout: `installed rgpu-toolchain 1.0.0 as ${box.path('cargo/bin/rgpu-toolchain')}\n`,
    stderr: expect.stringContaining('is not on PATH'),
  });
  const PATH = `${box.path('cargo/bin')}:${box.env.PATH}`;
  const upgrade = await runInstaller(box, ['--from', await release(box, '2.0.0')], { PATH });
  expect([upgrade.stderr, await installed(box)]).toEqual(['', '2.0.0\n']);
  expect(fs.readdirSync(box.path('cargo/bin'))).toEqual(['cargo-rgpu', 'rgpu-toolchain']);
});

test('on a Mac with wget and shasum, it installs into a folder of any name', async (t) => {
  requirePrograms(t, 'wget', 'shasum');
  const box = sandbox();
  const site = await serve(t, files(await release(box, 'mac', 'aarch64-apple-darwin')));
  const PATH = pathWithout(box, /^(curl|sha256sum)$/);
  writeScript(join(PATH, 'uname'), '[ "$1" = -m ] && echo arm64 || echo Darwin');
  const to = "-it's $(id) é*";
  expect((await runInstaller(box, ['--from', `${site.url}/`, '--to', to], { PATH })).status).toBe(
    0,
  );
  expect(await installed(box, to)).toBe('mac\n');
});

test('a download that is missing, changed or cannot run leaves the old program in place', async (t) => {
  const box = sandbox();
  const good = await release(box, '1.0.0');
  await runInstaller(box, ['--from', good]);
  const changed = await release(box, '2.0.0');
  fs.copyFileSync(join(good, 'SHA256SUMS'), join(changed, 'SHA256SUMS'));
  for (const [handler, problem] of [
    [answer(404), /cannot get/],
    [files(changed), /does not match SHA256SUMS/],
    [files(await releaseOf(box, standInExecutable(box, 'exit 127'))), /does not run here/],
  ] as const) {
    const site = await serve(t, handler);
    expect(await runInstaller(box, ['--from', site.url])).toMatchObject(failure(problem));
    expect(fs.readdirSync(box.path('cargo/bin'))).toEqual(['cargo-rgpu', 'rgpu-toolchain']);
    expect(await installed(box)).toBe('1.0.0\n');
  }
});

test.for(['rgpu-toolchain', 'cargo-rgpu'])(
  "someone else's %s is replaced only with --force",
  async (name) => {
    const box = sandbox();
    const theirs = writeScript(box.path('cargo/bin', name), 'echo theirs');
    const from = ['--from', await release(box, '1.0.0')];
    expect(await runInstaller(box, from)).toMatchObject(failure(/came from elsewhere/));
    expect(await box.program(theirs, [])).toBe('theirs\n');
    expect((await runInstaller(box, [...from, '--force'])).status).toBe(0);
    expect(await installed(box)).toBe('1.0.0\n');
  },
);

test('wrong arguments and other systems are refused before anything is written', async () => {
  const box = sandbox();
  const PATH = `${box.path('stubs')}:${box.env.PATH}`;
  for (const program of ['curl', 'wget']) writeScript(box.path('stubs', program), 'exit 1');
  const run = (...args: string[]) => runInstaller(box, args, { PATH });
  expect(await run()).toMatchObject(failure(/belongs to no release/, 2));
  expect(await run('--to')).toMatchObject(failure(/needs a value/, 2));
  expect(await run('--prefix')).toMatchObject(failure(/unknown argument/, 2));
  expect(await run('--from', 'http://mirror.invalid')).toMatchObject(
    failure(/could be changed/, 2),
  );
  writeScript(box.path('stubs/uname'), '[ "$1" = -m ] && echo x86_64 || echo MINGW64_NT-10.0');
  expect(await run('--from', '.')).toMatchObject(failure(/not for Windows/));
  writeScript(box.path('stubs/uname'), 'echo riscv64');
  expect(await run('--from', '.')).toMatchObject(failure(/no executable for riscv64/));
  expect(fs.existsSync(box.path('cargo/bin'))).toBe(false);
});
