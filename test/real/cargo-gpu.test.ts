// Projects that know nothing of rgpu-toolchain, with the published crates that they call.
import { createHash } from 'node:crypto';
import { cpSync, existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { create } from 'tar';
import { type TestContext, expect, onTestFinished, test } from 'vitest';
import { requirePrograms } from '../support/programs';
import {
  CURRENT,
  ENTRY_POINTS,
  adoptedSandbox,
  copyExample,
  describeRelease,
  onlyInLongRun,
  validEntryPoints,
} from '../support/real';
import { machineRust, programOf } from '../support/rust';
import { ROOT, type Sandbox, snapshot } from '../support/sandbox';
import { emptyCrate } from '../support/stand-in';
import { answer, serve } from '../support/web';

/** Publishes examples/hello as khal's shader crates are, to a registry named `team`. */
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
      // So that the host need not compile spirv-std too.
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
    onlyInLongRun(context);
    const box = await adoptedSandbox();
    onTestFinished(() => box.dispose());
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
    const cargo = programOf(machineRust.sysroot, 'cargo');
    const options = { cwd, env: { PATH: `${dirname(cargo)}:${box.env.PATH}` } };
    await box.program(cargo, ['fetch'], options);
    const sources = box.path('cargo/registry/src');
    const download = readdirSync(sources)
      .map((index) => join(sources, index, 'hello-0.1.0'))
      .find(existsSync)!;
    const before = snapshot(download);
    expect(before).not.toBe(null);

    await box.program(cargo, ['build'], options);
    for (const name of ENTRY_POINTS)
      expect(validEntryPoints(join(cwd, 'spirv', `${name}.spv`))).toEqual([name]);
    expect(snapshot(download)).toEqual(before);
  });

  test('after an install from a registry, the cargo-gpu example and `cargo gpu build` compile no backend', async (context) => {
    onlyInLongRun(context);
    requirePrograms(context, 'cargo-gpu', 'rustup');
    const box = await adoptedSandbox(CURRENT, { shared: false });
    onTestFinished(() => box.dispose());
    await box.json(['pack', 'hello', '--out', 'prebuilts']);
    box.useCache(box.path('empty-cache'));
    box.env.XDG_CACHE_HOME = box.path('theirs');
    const cwd = box.path('example');
    const filter = (path: string) => !path.endsWith('target');
    cpSync(join(ROOT, 'examples', 'cargo-gpu'), cwd, { recursive: true, filter });

    const { backend } = await box.json(['install', cwd, '--registry', 'prebuilts', '--no-build']);
    expect(backend).toMatchObject({ origin: 'prebuilt', cargoGpuPath: expect.any(String) });
    const before = snapshot(box.path('theirs'));
    const env = { CARGO_PROFILE_DEV_DEBUG: 'false' };
    const module = (await box.program('cargo', ['run', '--locked'], { cwd, env })).trim();
    expect(validEntryPoints(module)).toEqual(['main_fs']);
    await box.program('cargo', ['gpu', 'build', '--shader-crate', 'shader', '-o', 'out'], { cwd });
    expect(validEntryPoints(join(cwd, 'out', 'shader.spv'))).toEqual(['main_fs']);
    // A build of the backend would have happened there.
    expect(snapshot(box.path('theirs'))).toEqual(before);
  });
});
