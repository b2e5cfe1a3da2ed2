// Runs the projects in examples/ on the current release. Stable Rust builds their host programs.
import { appendFileSync, cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { requirePrograms, requireThat } from '../support/programs';
import {
  CURRENT,
  ENTRY_POINTS,
  adoptedSandbox,
  describeRelease,
  fragment,
  validEntryPoints,
  onlyInLongRun,
} from '../support/real';
import { machineRust, programOf } from '../support/rust';
import { CLI, ROOT, type Sandbox, snapshot } from '../support/sandbox';
import { writeScript } from '../support/scenes';
import { CARGO_GPU_HOST } from './host-programs';

describeRelease(CURRENT, () => {
  let box: Sandbox;
  let module: string;

  beforeAll(async () => {
    box = await adoptedSandbox();
    module = (await box.json(['build', 'hello', '-o', 'out'])).entryPoints[0].path;
  });

  afterAll(() => box?.dispose());

  test("the compute shader gives the CPU's numbers on a software Vulkan device", async (context) => {
    requirePrograms(context, 'cc');
    const numbers = [
      0,
      10,
      25,
      39,
      77,
      679,
      6788,
      68889,
      2677889,
      26888999,
      3778888999,
      2 ** 32 - 1,
    ];
    for (let index = 0; index < 1000; index++) numbers.push(index * 7919);
    box.write({
      'hello/examples/cpu.rs': `fn main() {
      for number in [${numbers}] { println!("{}", hello::persistence(number)); }
    }`,
    });
    const onCpu = box.cargo(box.path('hello'), 'run', '--quiet', '--example', 'cpu');

    const runner = box.path('run-compute');
    await box.program('cc', [join(ROOT, 'test/support/run-compute.c'), '-lvulkan', '-o', runner]);
    expect(await box.program(runner, [module, 'main_cs'], { input: numbers.join('\n') })).toBe(
      onCpu,
    );
    expect(onCpu.split('\n').slice(0, 11).map(Number)).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10]);
  });

  function stableCargo(example: string, args: string[], env = {}) {
    const cwd = box.path(example);
    const filter = (path: string) => !path.endsWith('target');
    if (!existsSync(cwd)) cpSync(join(ROOT, 'examples', example), cwd, { recursive: true, filter });
    writeScript(box.path('bin/rgpu-toolchain'), `exec '${process.execPath}' '${CLI}' "$@"`);
    return box.program(programOf(machineRust.sysroot, 'cargo'), ['--locked', ...args], {
      cwd,
      env: {
        PATH: `${box.path('bin')}:${box.env.PATH}`,
        RUSTC: programOf(machineRust.sysroot, 'rustc'),
        ...env,
      },
    });
  }

  test('the build-script example rebuilds when the shader changes, and only then', async (context) => {
    const source = box.path('hello/src/lib.rs');
    const original = readFileSync(source);
    context.onTestFinished(() => writeFileSync(source, original));
    expect(machineRust.release).toMatch(/^[\d.]+$/);
    const run = () => stableCargo('build-script', ['run']);
    const scriptOutput = () => snapshot(box.path('build-script/target/debug/build'));
    const first = await run();
    expect(first).toBe(`${readFileSync(module).length} bytes of SPIR-V, magic number 0x07230203\n`);

    const before = scriptOutput();
    box.write({ 'hello/notes.txt': 'no input' });
    appendFileSync(box.path('build-script/src/main.rs'), '// The host changes.\n');
    expect(await run()).toBe(first);
    expect(scriptOutput()).toEqual(before);

    appendFileSync(source, fragment('added'));
    expect(parseInt(await run())).toBeGreaterThan(parseInt(first));
    const after = scriptOutput();
    await run();
    expect(scriptOutput()).toEqual(after);
  });

  test("`cargo clippy` on the build-script example lints the shader's SPIR-V code", async (context) => {
    for (const sysroot of [box.toolchain, machineRust.sysroot])
      requireThat(context, existsSync(programOf(sysroot, 'cargo-clippy')), 'needs clippy');
    const source = box.path('hello/src/lib.rs');
    const original = readFileSync(source);
    context.onTestFinished(() => writeFileSync(source, original));
    appendFileSync(source, '#[cfg(target_arch = "spirv")]\npub fn one() -> u32 { return 1; }\n');
    const PATH = [box.path('bin'), join(machineRust.sysroot, 'bin'), box.env.PATH].join(':');
    const clippy = (...args: string[]) =>
      stableCargo('build-script', ['clippy', '--message-format=json', '--', ...args], { PATH });

    const messages = (await clippy())
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(messages.at(-1)).toEqual({ reason: 'build-finished', success: true });
    const { out_dir: outDir } = messages.find((it) => it.reason === 'build-script-executed');
    const printed = readFileSync(join(outDir, '..', 'output'), 'utf8');
    expect(printed.match(/^cargo:warning=.*unneeded `return`/gm)).toHaveLength(1);
    await expect(clippy('-D', 'warnings')).rejects.toThrow('error: unneeded `return`');
  });

  test('the spirv-builder example compiles with the backend from `which`', async (context) => {
    onlyInLongRun(context);
    const path = await stableCargo('spirv-builder', ['run'], CARGO_GPU_HOST);
    expect(validEntryPoints(path.trim())).toEqual(ENTRY_POINTS);
  });
});
