// What users have stored must open in every later release. Add to these cases; never change one.
import { expect, test } from 'vitest';
import { nameOf } from '../src/prebuilt/identity';
import { BACKEND_FILE, sandbox } from './support/sandbox';

const IDENTITY = {
  source: { kind: 'registry', version: '0.10.0-alpha.1' },
  compiler: {
    version: 'rustc 1.96.0 (ac68faa20 2026-05-25) (built from a source tarball)',
    driver: 'librustc_driver-bf76b44fffc5bf65.so',
    machine: 'elf-62',
  },
  host: 'x86_64-unknown-linux-gnu',
  tools: 'compiled',
} as const;
const KEY = '0.10.0-alpha.1-56d00f66eb73a094';
/** The digest of a file whose content is `x`. */
const DIGEST = {
  size: 1,
  sha256: '2d711642b726b04401627ca9fbac32f5c8530fb1903cc4db02258717921a4881',
};

test('a cache of layout 1 opens, with its entry and its core', async () => {
  const box = sandbox();
  const entry = `cache/backends/1.96.0-cf326dca/${KEY}`;
  const core = `cache/cores/${KEY}/vulkan1.2-80f2697bf9`;
  box.write({
    'cache/layout.json': '{"layout":1}',
    [`${entry}/${BACKEND_FILE}`]: 'x',
    [`${entry}/receipt.json`]: JSON.stringify({
      format: 1,
      ...IDENTITY,
      toolchain: { name: null, sysroot: box.path('gone'), commit: null },
      origin: 'built',
      registry: null,
      sourceIsClaimed: false,
      installedAt: '2026-12-01T00:00:00.000Z',
      files: { [BACKEND_FILE]: DIGEST },
    }),
    [`${core}/libcore.rlib`]: 'x',
    [`${core}/receipt.json`]: JSON.stringify({
      format: 1,
      target: 'spirv-unknown-vulkan1.2',
      backend: DIGEST.sha256,
      recipe: '{}',
      files: { 'libcore.rlib': DIGEST },
    }),
  });
  expect((await box.json(['list'])).entries).toMatchObject([
    { key: KEY, origin: 'built', size: 2, targets: ['spirv-unknown-vulkan1.2'] },
  ]);
});

test('a backend keeps the OCI tag that format 1 gave it', () => {
  expect(nameOf(IDENTITY)).toBe(
    'rust-gpu-0.10.0-alpha.1-x86_64-unknown-linux-gnu-compiled-f11d51cb81fb82ac',
  );
});

test('a copy of spirv-builder of format 1 stays for as long as its project names it', async () => {
  const box = sandbox();
  const folder = 'cache/overrides/0123456789abcdef';
  const name = 'if missing, run rgpu-toolchain install --for spirv-builder';
  box.write({
    'app/.cargo/config.toml': `paths = [${JSON.stringify(box.path(folder, name))}]`,
    [`${folder}/${name}/Cargo.toml`]: 'x',
    [`${folder}/receipt.json`]: JSON.stringify({
      format: 1,
      root: box.path('app'),
      revisions: '0123456789abcdef',
      source: IDENTITY.source,
      compiler: IDENTITY.compiler,
      sysroot: box.path('gone'),
      tools: 'compiled',
      files: { [`${name}/Cargo.toml`]: DIGEST },
    }),
  });
  expect((await box.json(['prune'])).removed).toEqual([]);
  box.write({ 'app/.cargo/config.toml': '' });
  expect((await box.json(['prune'])).removed).toMatchObject([
    { path: box.path(folder), reason: 'spirv-builder that no project uses' },
  ]);
});

test('a naga checker of format 1 is listed, and verified', async () => {
  const box = sandbox();
  const key = 'naga-31.0.1-8d35212b36244d89';
  box.write({
    [`cache/checkers/${key}/naga-checker`]: 'x',
    [`cache/checkers/${key}/receipt.json`]: JSON.stringify({
      format: 1,
      version: '31.0.1',
      host: IDENTITY.host,
      inputs: '0123456789abcdef',
      installedAt: '2026-12-01T00:00:00.000Z',
      files: { 'naga-checker': DIGEST },
    }),
  });
  expect((await box.json(['list'])).checkers).toMatchObject([{ key, version: '31.0.1', size: 1 }]);
  expect((await box.json(['verify'])).checkers).toEqual([{ key, problems: [], repair: null }]);
});
