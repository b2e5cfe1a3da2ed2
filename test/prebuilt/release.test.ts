import {
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  renameSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { basename, delimiter, dirname, join } from 'node:path';
import { type TestContext, describe, expect, test } from 'vitest';
import { version } from '../../package.json';
import { runProgram } from '../support/daemons';
import { standInExecutable } from '../support/executable';
import { RELEASE, archiveIn, editManifest, readManifest, usePacked } from '../support/packed';
import { requirePrograms, requireThat } from '../support/programs';
import { type Env, ROOT } from '../support/sandbox';
import { writeScript } from '../support/scenes';
import { shaderBox } from '../support/shader-box';
import { STAND_IN_VERSION } from '../support/stand-in';
import { files, serve } from '../support/web';

const packed = usePacked();

const JOBS: Record<string, string> = {
  'x86_64-unknown-linux-gnu': 'linux-x64',
  'aarch64-unknown-linux-gnu': 'linux-arm64',
  'aarch64-apple-darwin': 'macos-arm64',
  'x86_64-apple-darwin': 'macos-x64',
  'x86_64-pc-windows-msvc': 'windows-x64',
};

const NO_PREBUILTS = '{ "formatVersion": 1, "artifacts": [] }';

function script(name: string, args: string[], env: Env = {}, cwd?: string) {
  return packed.box.run(args, { cli: join(ROOT, 'scripts', `release-${name}.mjs`), env, cwd });
}

async function matrixFor(versions: string, output = 'matrix') {
  return new RegExp(`^${output}=(.*)$`, 'm').exec((await script('matrix', [versions])).stdout)![1]!;
}

const keysOf = (key: { secret: string; text: string }) => ({
  MINISIGN_SECRET_KEY: readFileSync(key.secret, 'utf8'),
  MINISIGN_PUBLIC_KEY: key.text,
});

/** Returns a run's matrix and its folder of uploads, in which `own` is the upload of this host's job. */
async function uploaded(t: TestContext, own: string) {
  const MATRIX = await matrixFor(`${STAND_IN_VERSION} 0.9.0`);
  const { host } = readManifest(packed.folder).artifacts[0]!;
  const name = `pack-${STAND_IN_VERSION}-${JOBS[host]}`;
  requireThat(t, JOBS[host], `the workflow does not build for ${host}`);
  const packs = packed.newFolder();
  cpSync(own, join(packs, name), { recursive: true });
  return { MATRIX, packs, name };
}

/**
 * Runs the workflow up to the signing. Later steps then run in a git checkout, with a `gh` that
 * records its arguments and a server in place of GitHub's downloads.
 */
async function signedRun(t: TestContext) {
  t.skip(process.platform === 'win32', 'the recording gh is a shell script');
  requirePrograms(t, 'minisign');
  const { box } = packed;
  const key = await packed.newKey();
  const { MATRIX, packs } = await uploaded(t, packed.folder);
  const keys = { ...keysOf(key), MATRIX };
  const folder = packed.newFolder();
  const signed = join(folder, 'signed');
  const mismatched = { ...keys, MINISIGN_PUBLIC_KEY: (await packed.newKey()).text };
  expect((await script('sign', [packs, packed.newFolder()], mismatched)).status).toBe(1);
  expect((await script('sign', [packs, signed], keys)).status).toBe(0);

  const empty = { 'registry/manifest.json': NO_PREBUILTS };
  const commit = box.commit(join(basename(folder), 'origin'), {}, empty);
  box.git(folder, 'clone', '--quiet', 'origin', 'checkout');
  writeScript(join(folder, 'bin', 'gh'), `printf '%s\\n' "$@" > "${folder}/gh-$1"`);
  const github = await serve(t, files(signed));
  const env = {
    ...keys,
    PATH: join(folder, 'bin') + delimiter + box.env.PATH,
    GITHUB_SERVER_URL: github.url,
    GITHUB_REPOSITORY: 'owner/fork',
    GITHUB_SHA: commit,
    BASE_BRANCH: 'main',
  };
  const step = (name: string, ...args: string[]) =>
    script(name, args, env, join(folder, 'checkout'));
  const recorded = (command: string) => readFileSync(join(folder, `gh-${command}`), 'utf8');
  const attached = () =>
    recorded('release')
      .split('\n')
      .flatMap((it) => (it.startsWith(signed) ? basename(it) : []));
  return { step, signed, folder, github, key, attached, recorded };
}

describe.concurrent('the release workflow', () => {
  test('is clean under actionlint', async (t) => {
    requirePrograms(t, 'actionlint');
    expect(await runProgram('actionlint', ['.github/workflows/release.yml'], { cwd: ROOT })).toBe(
      '',
    );
  });

  test('plans the current releases, or those named, on every platform', async () => {
    const plan = async (versions: string): Promise<Record<string, string>[]> =>
      JSON.parse(await matrixFor(versions)).include;
    const current = (await plan('')).map(({ version }) => version);
    expect(current).toEqual(expect.arrayContaining(['0.9.0', '0.10.0', '0.11.0']));
    expect(current).not.toContain('0.8.0');
    expect(
      (await plan(' 0.12.0,0.12.0')).map(({ name, glibc }) => `${name} ${glibc}`.trim()),
    ).toEqual([
      ...['linux-x64 2.28', 'linux-arm64 2.28'],
      ...['macos-arm64', 'macos-x64', 'windows-x64'],
    ]);
    expect((await script('matrix', ['0.9.0; true'])).stderr).toMatch(/is not a version/);
  });

  test("starts nothing for a tag that is not the package's version", async () => {
    const onTag = (GITHUB_REF_NAME: string) =>
      script('matrix', [''], { GITHUB_EVENT_NAME: 'push', GITHUB_REF_NAME });
    expect([(await onTag(`v${version}`)).status, (await onTag('v99.0.0')).status]).toEqual([0, 1]);
  });

  test('builds and packs a release, and refuses one that needs too new a glibc', async () => {
    const [out, RGPU_HOME] = [packed.newFolder(), packed.newFolder()];
    const built = await script('build', [STAND_IN_VERSION, out], { RGPU_HOME, MAX_GLIBC: '2.100' });
    expect(built.status, built.stderr).toBe(0);
    expect(readManifest(out).artifacts).toMatchObject([
      { sourceIsClaimed: false, tools: 'compiled' },
    ]);
    if (process.platform !== 'linux') return;
    const tooNew = await script('build', [STAND_IN_VERSION, out], { RGPU_HOME, MAX_GLIBC: '2.2' });
    expect(tooNew).toMatchObject({ status: 1, stderr: expect.stringMatching(/newer than 2\.2\n/) });
  });

  // test/real/releases.test.ts has the same script accept the real backend.
  test('uploads no backend that loads but cannot compile a shader', async (t) => {
    const workflow = readFileSync(join(ROOT, '.github/workflows/release.yml'), 'utf8');
    expect(workflow).toMatch(
      /\n {2}build:[^]*release-try-backend\.mjs[^]*upload-artifact[^]*\n {2}sign:/,
    );
    const { box, calls } = await shaderBox(t);
    const cli = join(ROOT, 'scripts', 'release-try-backend.mjs');
    // The stand-in cargo gives this shader a module with no entry point.
    expect(await box.run([STAND_IN_VERSION], { cli })).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('entry point'),
    });
    expect(calls('rustc')).toHaveLength(1);
  });

  test('tries the keys in the job that the builds wait for', async (t) => {
    requirePrograms(t, 'minisign');
    const workflow = readFileSync(join(ROOT, '.github/workflows/release.yml'), 'utf8');
    expect(workflow.split('\n  build:')[0]).toContain('scripts/release-check-keys.mjs');
    const keys = keysOf(await packed.newKey());
    const statusWith = async (env: Env) =>
      (await script('check-keys', [], { ...keys, ...env })).status;
    expect(await statusWith({})).toBe(0);
    expect(await statusWith({ MINISIGN_SECRET_KEY: '' })).toBe(1);
    expect(await statusWith({ MINISIGN_PUBLIC_KEY: '' })).toBe(1);
    expect(await statusWith({ MINISIGN_PUBLIC_KEY: (await packed.newKey()).text })).toBe(1);
  });

  test("signs nothing when a pack holds another job's release or host", async (t) => {
    requirePrograms(t, 'minisign');
    const keys = keysOf(await packed.newKey());
    const refuses = async (pack: string, rename: (name: string) => string, why: RegExp) => {
      const { MATRIX, packs, name } = await uploaded(t, pack);
      renameSync(join(packs, name), join(packs, rename(name)));
      const out = packed.newFolder();
      const { status, stderr } = await script('sign', [packs, out], { ...keys, MATRIX });
      expect([status, stderr, readdirSync(out)]).toEqual([1, expect.stringMatching(why), []]);
    };
    const older = (name: string) => name.replace(STAND_IN_VERSION, '0.9.0');
    const extra = editManifest(packed.copy(), (it, all) =>
      all.artifacts.push({ ...it, host: 'z' }),
    );
    const relabelled = editManifest(packed.copy(), (it) => (it.source.version = '0.9.0'));
    await refuses(
      editManifest(packed.copy(), (it) => (it.host = 'z')),
      String,
      /may hold only/,
    );
    await refuses(extra, String, /may hold only/);
    await refuses(packed.folder, older, /may hold only/);
    await refuses(relabelled, older, /labelled as another/);
    await refuses(packed.folder, () => 'pack-more', /no build was to upload/);
  });

  test('started by hand, attaches the signed packs and proposes a manifest that installs', async (t) => {
    const { step, signed, folder, github, key, attached, recorded } = await signedRun(t);
    const unsigned = await step('publish', packed.folder, 'prebuilts-0');
    expect([unsigned.status, existsSync(join(folder, 'gh-release'))]).toEqual([1, false]);
    expect(await step('pin', signed, 'prebuilts-1')).toMatchObject({ status: 0 });
    // Pinning must download nothing, because the release does not exist yet.
    expect(github.requests).toEqual([]);
    expect(await step('publish', signed, 'prebuilts-1')).toMatchObject({ status: 0 });

    const archive = basename(archiveIn(packed.folder));
    expect(attached()).toEqual([archive, `${archive}.minisig`, 'manifest.json']);
    expect(recorded('release')).toContain('--latest=false');
    expect(recorded('pr')).toContain('--base\nmain\n--head\npin-prebuilts-1\n');
    const proposed = packed.newFolder();
    const text = packed.box.git(
      join(folder, 'origin'),
      'show',
      'pin-prebuilts-1:registry/manifest.json',
    );
    writeFileSync(join(proposed, 'manifest.json'), text);
    await packed.installs(proposed, { trustedKeys: [key.text] });
    expect(github.requests.at(-1)!.url).toBe(
      `/owner/fork/releases/download/prebuilts-1/${archive}`,
    );
  });

  test('what is built after the pinning finds the prebuilts without --registry', async (t) => {
    const { step, signed, folder, key } = await signedRun(t);
    const checkout = join(folder, 'checkout');
    const isSource = (name: string) =>
      !/^(\.|(dist|docs|examples|node_modules|target|test)$)/.test(name);
    for (const name of readdirSync(ROOT).filter(isSource))
      cpSync(join(ROOT, name), join(checkout, name), { recursive: true });
    // The default registry is emptied, so that the test never asks for a real release's files.
    writeFileSync(join(checkout, 'registry', 'manifest.json'), NO_PREBUILTS);
    symlinkSync(join(ROOT, 'node_modules'), join(checkout, 'node_modules'));
    expect(await step('pin', signed, 'v1.0.0')).toMatchObject({ status: 0 });
    await packed.box.program(process.execPath, ['scripts/build.mjs', '--no-types'], {
      cwd: checkout,
    });
    const args = ['install', ...RELEASE, '--no-build', '--no-sysroot', '--trusted-key', key.text];
    const { backend } = await packed.box.json(args, {
      cli: join(checkout, 'dist', 'cli.cjs'),
      env: { RGPU_HOME: packed.newFolder() },
    });
    expect(backend).toMatchObject({ origin: 'prebuilt', signer: expect.any(String) });
  });

  test('goes on without the executable for macOS on x64, but not without another', async (t) => {
    const { step, signed, attached } = await signedRun(t);
    const [tag, programs] = [`v${version}`, packed.newFolder()];
    const platforms = JSON.parse(await matrixFor('', 'platforms')).include;
    const optional = platforms.filter((it) => it.executableIsOptional).map((it) => it.name);
    expect(optional).toEqual(['macos-x64']);
    const workflow = readFileSync(join(ROOT, '.github/workflows/release.yml'), 'utf8');
    expect(workflow).toMatch(
      /\n {2}executable:[^]*continue-on-error: .*matrix\.executableIsOptional/,
    );

    const upload = (host: string) => {
      const name = `rgpu-toolchain-${host}${host.includes('windows') ? '.zip' : '.tar.gz'}`;
      mkdirSync(join(programs, `executable-${JOBS[host]}`));
      writeFileSync(join(programs, `executable-${JOBS[host]}`, name), host);
      return name;
    };
    writeFileSync(join(programs, `rgpu-toolchain-${version}.tgz`), 'tarball');
    const uploads = Object.keys(JOBS)
      .filter((host) => !host.includes('apple'))
      .map(upload);
    expect(await step('assemble', programs, signed, tag)).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/aarch64-apple-darwin\.tar\.gz is missing/),
    });
    uploads.push(upload('aarch64-apple-darwin'));
    expect(await step('assemble', programs, signed, tag)).toMatchObject({
      status: 0,
      stderr: expect.stringContaining('warning: this release has no executable for macos-x64'),
    });
    expect(await step('publish', signed, tag)).toMatchObject({ status: 0 });
    const executables = attached().filter((name) =>
      /^rgpu-toolchain-.*\.(zip|tar\.gz)$/.test(name),
    );
    expect(executables.sort()).toEqual(uploads.sort());
  });

  test('on a tag, attaches everything with signed checksums and an installer for it', async (t) => {
    requirePrograms(t, 'sha256sum', 'unzip');
    const { box } = packed;
    const { step, signed, folder, github, key, attached } = await signedRun(t);
    const [tag, programs] = [`v${version}`, packed.newFolder()];
    const executable = standInExecutable(box, 'echo released');
    for (const { name, host } of JSON.parse(await matrixFor('', 'platforms')).include)
      await step('archive', executable, host, join(programs, `executable-${name}`));
    expect((await step('publish', signed, tag)).stderr).toMatch(/SHA256SUMS is missing/);
    expect((await step('assemble', programs, signed, tag)).stderr).toMatch(/\.tgz is missing/);
    writeFileSync(join(programs, `rgpu-toolchain-${version}.tgz`), 'tarball');
    for (const [name, ...args] of [['pin'], ['assemble', programs], ['publish']])
      expect(await step(name!, ...args, signed, tag)).toMatchObject({ status: 0 });

    const archive = basename(archiveIn(packed.folder));
    expect(attached()).toEqual([
      ...Object.keys(JOBS).map(
        (it) => `rgpu-toolchain-${it}${it.includes('windows') ? '.zip' : '.tar.gz'}`,
      ),
      ...[`rgpu-toolchain-${version}.tgz`, 'install.sh', archive, `${archive}.minisig`],
      ...['manifest.json', 'SHA256SUMS', 'SHA256SUMS.minisig'],
    ]);
    const inRelease = (program: string, ...args: string[]) =>
      runProgram(program, args, { cwd: signed });
    await inRelease('minisign', '-V', '-P', key.text, '-m', 'SHA256SUMS');
    expect((await inRelease('sha256sum', '-c', 'SHA256SUMS')).match(/: OK/g)).toHaveLength(10);
    expect(await inRelease('unzip', '-Z1', 'rgpu-toolchain-x86_64-pc-windows-msvc.zip')).toMatch(
      /^rgpu-toolchain\.exe\n(LICENSE-\w+\n){4}$/,
    );
    const site = `${github.url}/owner/fork/releases/download/${tag}`;
    const to = join(folder, 'installed');
    await box.program('sh', ['-c', 'curl -fsSL "$0/install.sh" | sh -s -- --to "$1"', site, to]);
    expect(await box.program(join(to, 'rgpu-toolchain'), [])).toBe('released\n');
    expect(github.requests.every(({ url }) => site.endsWith(dirname(url!)))).toBe(true);
  });
});
