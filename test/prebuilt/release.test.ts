import { chmodSync, cpSync, existsSync, readFileSync, readdirSync, renameSync } from 'node:fs';
import { basename, delimiter, join } from 'node:path';
import { type TestContext, describe, expect, test } from 'vitest';
import { runProgram } from '../support/daemons';
import { archiveIn, editManifest, readManifest, usePacked } from '../support/packed';
import { requirePrograms, requireThat } from '../support/programs';
import { type Env, ROOT } from '../support/sandbox';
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

function script(name: string, args: string[], env: Env = {}, cwd?: string) {
  return packed.box.run(args, { cli: join(ROOT, 'scripts', `release-${name}.mjs`), env, cwd });
}

const keysOf = (key: { secret: string; text: string }) => ({
  MINISIGN_SECRET_KEY: readFileSync(key.secret, 'utf8'),
  MINISIGN_PUBLIC_KEY: key.text,
});

/** The jobs of a run, and the folder of their packs, where this machine's job has left `own`. */
async function uploaded(t: TestContext, own: string) {
  const MATRIX = (await script('matrix', [`${STAND_IN_VERSION} 0.9.0`])).stdout.slice(
    'matrix='.length,
  );
  const { host } = readManifest(packed.folder).artifacts[0]!;
  const name = `pack-${STAND_IN_VERSION}-${JOBS[host]}`;
  requireThat(t, JOBS[host], `the workflow does not build for ${host}`);
  const packs = packed.newFolder();
  cpSync(own, join(packs, name), { recursive: true });
  return { MATRIX, packs, name };
}

describe.concurrent('the release workflow', () => {
  test('is clean under actionlint', async (t) => {
    requirePrograms(t, 'actionlint');
    expect(await runProgram('actionlint', ['.github/workflows/prebuilts.yml'], { cwd: ROOT })).toBe(
      '',
    );
  });

  test('plans the current releases, or those named, on every platform', async () => {
    const plan = async (versions: string): Promise<Record<string, string>[]> =>
      JSON.parse((await script('matrix', [versions])).stdout.replace(/^matrix=/, '')).include;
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

  test('tries the keys in the job that the builds wait for', async (t) => {
    requirePrograms(t, 'minisign');
    const workflow = readFileSync(join(ROOT, '.github/workflows/prebuilts.yml'), 'utf8');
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

  test('signs the packs, attaches them, and proposes a manifest that installs', async (t) => {
    t.skip(process.platform === 'win32', 'the recording gh is a shell script');
    requirePrograms(t, 'minisign');
    const { box } = packed;
    const key = await packed.newKey();
    const { MATRIX, packs } = await uploaded(t, packed.folder);
    const keys = { ...keysOf(key), MATRIX };
    const signed = box.path('signed');
    const mismatched = { ...keys, MINISIGN_PUBLIC_KEY: (await packed.newKey()).text };
    expect((await script('sign', [packs, packed.newFolder()], mismatched)).status).toBe(1);
    expect((await script('sign', [packs, signed], keys)).status).toBe(0);

    box.write({ 'registry/manifest.json': '{ "formatVersion": 1, "artifacts": [] }' }, 'origin');
    const commit = box.commit('origin');
    box.git(box.root, 'clone', '--quiet', 'origin', 'checkout');
    const bin = box.write({ gh: `#!/bin/sh\nprintf '%s\\n' "$@" > "${box.root}/gh-$1"\n` }, 'bin');
    chmodSync(join(bin, 'gh'), 0o755);
    const github = await serve(t, files(signed));
    const env = {
      ...keys,
      PATH: bin + delimiter + box.env.PATH,
      GITHUB_SERVER_URL: github.url,
      GITHUB_REPOSITORY: 'owner/fork',
      GITHUB_REF_NAME: 'main',
      GITHUB_SHA: commit,
    };
    const unsigned = await script('publish', [packed.folder, 'v0'], env, box.path('checkout'));
    expect([unsigned.status, existsSync(box.path('gh-release'))]).toEqual([1, false]);
    const published = await script('publish', [signed, 'v1'], env, box.path('checkout'));
    expect(published.status, published.stderr).toBe(0);

    const names = readManifest(signed).artifacts.flatMap(({ url }) => [url, `${url}.minisig`]);
    expect(names).toHaveLength(2);
    const attached = readFileSync(box.path('gh-release'), 'utf8').split('\n');
    expect(attached.filter((it) => it.startsWith(signed)).map((it) => basename(it))).toEqual([
      ...names,
      'manifest.json',
    ]);
    expect(readFileSync(box.path('gh-pr'), 'utf8')).toContain('--base\nmain\n--head\npin-v1\n');

    const proposed = box.git(box.path('origin'), 'show', 'pin-v1:registry/manifest.json');
    await packed.installs(box.write({ 'manifest.json': proposed }, 'proposed'), {
      trustedKeys: [key.text],
    });
    expect(github.requests.at(-1)!.url).toBe(
      `/owner/fork/releases/download/v1/${basename(archiveIn(packed.folder))}`,
    );
  });
});
