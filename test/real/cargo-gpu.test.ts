// Builds projects that know nothing of rgpu-toolchain, and call the published cargo-gpu or
// khal-builder. They get the backend that the `fast` recipe compiled.
import { createHash } from 'node:crypto';
import { cpSync, existsSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { create } from 'tar';
import { type TestContext, expect, test } from 'vitest';
import { requirePrograms } from '../support/programs';
import {
  CURRENT,
  ENTRY_POINTS,
  copyExample,
  describeRelease,
  fastBackendSandbox,
  validEntryPoints,
} from '../support/real';
import { ROOT, type Sandbox, snapshot } from '../support/sandbox';
import { emptyCrate } from '../support/stand-in';
import { answer, serve } from '../support/web';
import { CARGO_GPU_HOST } from './host-programs';

/**
 * Serves examples/hello from a cargo registry named `team`, laid out like khal's shader crates.
 * Returns the cargo configuration that names the registry.
 */
async function publishShader(context: TestContext, box: Sandbox) {
  const crate = copyExample(box.path('hello-0.1.0'));
  const target = 'cfg(target_arch = "spirv")';
  const req = `=${CURRENT.version}`;
  const manifest = `[package]\nname = "hello"\nversion = "0.1.0"\nedition = "2024"\nlinks = "hello"
    [target.'${target}'.dependencies]\nspirv-std = "${req}"`;
  const source = readFileSync(join(crate, 'src/lib.rs'), 'utf8');
  box.write(
    {
      'Cargo.toml': manifest,
      // The crate is empty on the host, which therefore need not compile spirv-std.
      'src/lib.rs': `#![${target}]\n${source}`,
      'build.rs': `fn main() { println!("cargo::metadata=manifest_dir={}", env!("CARGO_MANIFEST_DIR")); }`,
    },
    'hello-0.1.0',
  );
  const file = box.path('hello.crate');
  create({ file, cwd: box.root, gzip: true, sync: true }, ['hello-0.1.0']);
  const registry = 'https://github.com/rust-lang/crates.io-index';
  const row = {
    ...{ name: 'hello', vers: '0.1.0', links: 'hello', features: {} },
    deps: [
      {
        name: 'spirv-std',
        req,
        target,
        registry,
        features: [],
        optional: false,
        default_features: true,
      },
    ],
    cksum: createHash('sha256').update(readFileSync(file)).digest('hex'),
  };
  const site = await serve(context, (request, response) => {
    const body = {
      '/config.json': JSON.stringify({ dl: `${site.url}/{crate}.crate` }),
      '/he/ll/hello': JSON.stringify(row),
      '/hello.crate': readFileSync(file),
    }[request.url!];
    answer(body ? 200 : 404, {}, body)(request, response);
  });
  return `[registries.team]\nindex = "sparse+${site.url}/"\n`;
}

describeRelease(CURRENT, () => {
  test('a crate that uses khal-builder on a published shader crate builds through the shim', async (context) => {
    const box = await fastBackendSandbox(context);
    const mirrors = join(box.env.CARGO_HOME!, 'config.toml');
    const config = existsSync(mirrors) ? readFileSync(mirrors, 'utf8') : '';
    box.write({ 'cargo/config.toml': `${config}\n${await publishShader(context, box)}` });
    box.env.CARGO_HOME = box.path('cargo');
    const dependencies = `[dependencies]\nhello = { version = "0.1", registry = "team" }
      [build-dependencies]\nkhal-builder = "=0.4.0"\n[workspace]`;
    const cwd = box.write(
      {
        ...emptyCrate('game', '0.1.0', dependencies),
        'build.rs': `fn main() { khal_builder::KhalBuilder::from_dependency("hello", true).build("spirv"); }`,
      },
      'game',
    );
    await box.json(['shim']);
    const options = { cwd };
    await box.program('cargo', ['fetch'], options);
    const sources = box.path('cargo/registry/src');
    const download = readdirSync(sources)
      .map((index) => join(sources, index, 'hello-0.1.0'))
      .find(existsSync)!;
    const before = snapshot(download);
    expect(before).not.toBe(null);

    await box.program('cargo', ['build'], options);
    for (const name of ENTRY_POINTS)
      expect(validEntryPoints(join(cwd, 'spirv', `${name}.spv`))).toEqual([name]);
    expect(snapshot(download)).toEqual(before);
  });

  test('after an install from a registry, the cargo-gpu example and `cargo gpu build` compile no backend', async (context) => {
    requirePrograms(context, 'cargo-gpu');
    const box = await fastBackendSandbox(context);
    await box.json(['pack', 'hello', '--out', 'prebuilts']);
    box.useCache(box.path('empty-cache'));
    Object.assign(box.env, CARGO_GPU_HOST, { XDG_CACHE_HOME: box.path('theirs') });
    const cwd = box.path('example');
    const filter = (path: string) => !path.endsWith('target');
    cpSync(join(ROOT, 'examples', 'cargo-gpu'), cwd, { recursive: true, filter });

    const { backend } = await box.json(['install', cwd, '--registry', 'prebuilts', '--no-build']);
    expect(backend).toMatchObject({ origin: 'prebuilt', cargoGpuPath: expect.any(String) });
    const before = snapshot(box.path('theirs'));
    const module = (await box.program('cargo', ['run', '--locked'], { cwd })).trim();
    expect(validEntryPoints(module)).toEqual(['main_fs']);
    await box.program('cargo', ['gpu', 'build', '--shader-crate', 'shader', '-o', 'out'], { cwd });
    expect(validEntryPoints(join(cwd, 'out', 'shader.spv'))).toEqual(['main_fs']);
    // cargo-gpu would have compiled a backend of its own in that folder.
    expect(snapshot(box.path('theirs'))).toEqual(before);
  });
});
