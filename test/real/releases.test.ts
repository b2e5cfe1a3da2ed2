// Installs each release's backend and compiles the example with it.
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { realToolchain } from '../../scripts/bench/releases.mjs';
import {
  ALPHA,
  CURRENT,
  ENTRY_POINTS,
  adoptedSandbox,
  describeEachRelease,
  describeRelease,
  realBackend,
  realSandbox,
  validEntryPoints,
} from '../support/real';
import { cloneToolchain, machineRust, programOf } from '../support/rust';
import { ROOT } from '../support/sandbox';

describeEachRelease((release) => {
  test('install readies the backend for `which`, and for rustc by name', async (context) => {
    const box = realSandbox(release);
    context.onTestFinished(() => box.dispose());
    expect((await box.failure(['which', 'hello'])).status).toBe(3);

    const dylib = realBackend(release);
    const { source, backend } = await box.json(['install', 'hello', '--from-file', dylib]);
    expect(source).toMatchObject({ kind: 'registry', version: release.version });
    expect((await box.run(['which', 'hello'])).stdout).toBe(`${backend.path}\n`);
    expect(readFileSync(backend.path).equals(readFileSync(dylib))).toBe(true);

    const load = (name: string) =>
      box.program(programOf(box.toolchain, 'rustc'), [`-Zcodegen-backend=${name}`, '-vV'], {
        env: { RUSTC_BOOTSTRAP: release === ALPHA ? '1' : undefined },
      });
    expect(await load('spirv')).toContain(`rustc 1.${release.minor}.`);
    await expect(load('other')).rejects.toThrow();
  });

  test('build writes one valid module, or one for each entry point', async (context) => {
    const box = await adoptedSandbox(release);
    context.onTestFinished(() => box.dispose());
    await box.json(['build', 'hello', '-o', 'single']);
    expect(validEntryPoints(box.path('single/hello.spv'))).toEqual(ENTRY_POINTS);

    const { entryPoints } = await box.json(['build', 'hello', '-o', 'multi', '--multimodule']);
    expect(entryPoints.map(({ name }) => name)).toEqual(ENTRY_POINTS);
    for (const { name, path } of entryPoints) expect(validEntryPoints(path)).toEqual([name]);
    const modules = readdirSync(box.path('multi')).filter((name) => name.endsWith('.spv'));
    expect(modules).toHaveLength(ENTRY_POINTS.length);
  });

  test("the release workflow's trial shader compiles", async (context) => {
    const box = await adoptedSandbox(release);
    context.onTestFinished(() => box.dispose());
    const cli = join(ROOT, 'scripts', 'release-try-backend.mjs');
    const { status, stderr } = await box.run([release.version], { cli });
    expect([status, stderr]).toEqual([0, expect.stringContaining('Compiling trial')]);
  });
});

describeRelease(CURRENT, ({ channel }) => {
  test('rustup lists the nightly with its components, and no variable chooses it', async (context) => {
    const box = realSandbox();
    context.onTestFinished(() => box.dispose());
    expect(Object.keys(box.env).join()).not.toMatch(/RGPU_TOOLCHAIN|BOOTSTRAP|SKIP_TOOLCHAIN/);
    const list = ['component', 'list', '--installed', '--toolchain', channel];
    expect(await box.program('rustup', list)).toMatch(/rust-src[^]*rustc-dev/);
    expect(await box.program('rustc', [`+${channel}`, '--print=sysroot'])).toBe(
      `${box.toolchain}\n`,
    );
    expect(await box.program('rustc', ['-V'])).toBe(`${machineRust.version}\n`);
  });

  test('--toolchain takes a rustup name or a folder, and gives the same module', async (context) => {
    const box = await adoptedSandbox();
    context.onTestFinished(() => box.dispose());
    const build = async (flags: string[], env = {}) => {
      const { entryPoints } = await box.json(['build', 'hello', '-o', 'out', ...flags], { env });
      return readFileSync(entryPoints[0].path);
    };
    const pinned = await build([]);
    expect(await build(['--toolchain', channel])).toEqual(pinned);

    const rust = { sysroot: realToolchain(), host: machineRust.host };
    const folder = cloneToolchain(box.path('unmanaged'), rust);
    const withoutNightly = { RUSTUP_HOME: box.path('empty-rustup') };
    expect(await build(['--toolchain', folder], withoutNightly)).toEqual(pinned);
  });
});
