// Runs the projects that `new` writes on Mesa's software Vulkan device, and opens one in rust-analyzer.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  type TestContext,
  afterAll,
  beforeAll,
  describe,
  expect,
  onTestFinished,
  test,
  vi,
} from 'vitest';
import { TEMPLATES, TEMPLATE_RELEASES } from '../../src/template/choices';
import { requirePrograms, requireThat } from '../support/programs';
import {
  ALPHA,
  CURRENT,
  adoptedSandbox,
  describeRelease,
  onlyInLongRun,
  validEntryPoints,
} from '../support/real';
import { machineRust, programOf } from '../support/rust';
import { findRustAnalyzer, fromVsCode, startRustAnalyzer } from '../support/rust-analyzer';
import { type Env, ROOT, type Sandbox } from '../support/sandbox';
import { WGPU_TARGET, prepareForWgpu } from './host-programs';
import { fractionOfRightPixels } from './julia';

const VALIDATION_LAYER = '/usr/share/vulkan/explicit_layer.d/VkLayer_khronos_validation.json';

const read = (path: string) => readFileSync(path, 'utf8');
const until = (check: () => unknown) => vi.waitFor(check, { timeout: 600_000, interval: 100 });

describeRelease(CURRENT, () => {
  let box: Sandbox;
  let env: Env;

  const cargo = (project: string, ...args: string[]) =>
    box.program(programOf(machineRust.sysroot, 'cargo'), args, { cwd: box.path(project), env });

  /** Changes a file of a project until the test ends, and returns the number of its last line. */
  function append(file: string, line: string) {
    const original = read(box.path(file));
    const restore = () => writeFileSync(box.path(file), original);
    onTestFinished(restore);
    appendFileSync(box.path(file), `${line}\n`);
    return { line: original.split('\n').length, restore };
  }

  beforeAll(async () => {
    box = await adoptedSandbox();
    env = prepareForWgpu(box);
    env.PATH = `${join(machineRust.sysroot, 'bin')}:${env.PATH}`;
    await box.json(['new', 'julia']);
    await box.json(['new', 'collatz', '--template', 'compute']);
    // winit turns on these features of wgpu's dependencies. Without them, wgpu would be compiled again.
    const ofWinit = 'bitflags = { version = "2", features = ["std"] }\nonce_cell = "1"\n';
    appendFileSync(box.path('collatz/host/Cargo.toml'), ofWinit);
  });

  afterAll(() => box?.dispose());

  test('cargo has nothing to change in the lockfile of any template, release or name', async () => {
    const names = ['aaa', 'wgpu', 'my_app', 'spirv-std-x', 'Zoë 2', '3d'];
    for (const template of TEMPLATES) {
      for (const release of TEMPLATE_RELEASES) {
        const dir = `locks/${names.pop()}`;
        await box.json(['new', dir, '--template', template, '--rust-gpu', release]);
        const written = read(box.path(dir, 'Cargo.lock'));
        await cargo(dir, 'update', '--workspace');
        expect(read(box.path(dir, 'Cargo.lock')), dir).toBe(written);
      }
    }
  });

  test('git ignores what a build without flags writes', async () => {
    const dir = box.path('ignoring');
    await box.json(['new', dir, '--template', 'compute']);
    box.git(dir, 'init', '--quiet');
    box.git(dir, 'add', '--all');
    for (const cwd of [dir, join(dir, 'shader')]) await box.json(['build'], { cwd });
    expect(box.git(dir, 'ls-files', '--others', '--exclude-standard')).toBe('');
  });

  test.for(['julia', 'collatz'])('%s is as rustfmt would have it', async (project) => {
    expect(await cargo(project, 'fmt', '--check')).toBe('');
  });

  test("graphics draws the right pixels, which are those of the manual's picture", async () => {
    expect(machineRust.release).toMatch(/^[\d.]+$/);
    await box.json(['install'], { cwd: box.path('julia') });
    expect(await cargo('julia', 'run', '--locked', '--', '--png', 'out.png')).toMatch(/^llvmpipe/);
    expect(fractionOfRightPixels(box.path('julia/out.png'))).toBeGreaterThan(0.99);
    expect(fractionOfRightPixels(join(ROOT, 'docs', 'julia.png'))).toBeGreaterThan(0.99);
    await expect(cargo('julia', 'run')).rejects.toThrow(
      'Without a display, run `cargo run -- --png',
    );
  });

  test('graphics draws into a window', async (context) => {
    requirePrograms(context, 'Xvfb');
    await cargo('julia', 'build');
    const flags = ['-displayfd', '1', '-nolisten', 'tcp', '-screen', '0', '800x600x24'];
    const server = spawn('Xvfb', [...flags, '-fbdir', box.root]);
    onTestFinished(() => void server.kill());
    const DISPLAY = `:${String((await once(server.stdout, 'data'))[0]).trim()}`;
    const app = spawn(join(WGPU_TARGET, 'debug', 'julia'), {
      env: { ...box.env, ...env, DISPLAY },
    });
    onTestFinished(() => void app.kill());
    let stderr = '';
    app.stderr.on('data', (text) => (stderr += text));

    /** The screen's file ends with its pixels, each as blue, green, red and a spare byte. */
    const count = (isWanted: (red: number, blue: number) => boolean) => {
      const pixels = readFileSync(box.path('Xvfb_screen0')).subarray(-800 * 600 * 4);
      return pixels.filter((blue, at) => at % 4 === 0 && isWanted(pixels[at + 2], blue)).length;
    };
    const isDrawn = () =>
      count((red, blue) => red > blue + 40) > 5000 &&
      count((red, blue) => blue > red + 20) > 50_000;
    await until(() => expect(app.exitCode !== null || isDrawn()).toBe(true));
    expect(app.exitCode, stderr).toBeNull();
  });

  test('compute gives the right numbers', async () => {
    expect(await cargo('collatz', 'run')).toMatch(
      /^llvmpipe.* agrees with the CPU on 100000 numbers.\n77031 takes the most steps: 350.\n$/,
    );
  });

  test('compute notices wrong numbers, and a renamed entry point does not compile', async () => {
    const file = box.path('collatz/shader/src/lib.rs');
    const original = read(file);
    onTestFinished(() => writeFileSync(file, original));
    writeFileSync(file, original.replace('index < numbers.len()', 'index < 26'));
    await expect(cargo('collatz', 'run')).rejects.toThrow(
      'for 27 the GPU gives 27, and the CPU 111',
    );
    writeFileSync(file, original.replace('main_cs', 'kernel'));
    await expect(cargo('collatz', 'build')).rejects.toThrow(
      'unresolved import `bindings::main_cs`',
    );
  });

  describe('with RGPU_PANIC=print', () => {
    function replaceInShader(project: string, from: string, to: string) {
      const file = box.path(project, 'shader/src/lib.rs');
      const original = read(file);
      onTestFinished(() => writeFileSync(file, original));
      writeFileSync(file, original.replace(from, to));
      return original.split('\n').findIndex((line) => line.includes(from)) + 1;
    }

    /** Runs the project, and returns its stderr whether or not it succeeds. */
    const stderrOf = (project: string, more: Env, ...args: string[]) =>
      spawnSync(programOf(machineRust.sysroot, 'cargo'), ['run', '--quiet', '--', ...args], {
        cwd: box.path(project),
        env: { ...box.env, ...env, ...more },
        encoding: 'utf8',
      }).stderr;

    const needLayers = (context: TestContext) =>
      requireThat(context, existsSync(VALIDATION_LAYER), 'needs vulkan-validationlayers');
    const PRINT = { RGPU_PANIC: 'print' };

    test('compute prints the line of an index out of bounds, or what to install', (context) => {
      needLayers(context);
      const line = replaceInShader('collatz', '(numbers[index])', '(numbers[index + 1])');
      const silent = stderrOf('collatz', {});
      expect(silent).toContain('the GPU gives');
      expect(silent).not.toMatch(/panicked|validation layers/);

      expect(stderrOf('collatz', PRINT)).toMatch(
        new RegExp(
          `^\\[Rust panicked at shader/src/lib.rs:${line}:\\d+\\]\\n` +
            ' index out of bounds: the len is 100000 but the index is 100000$',
          'm',
        ),
      );
      const withoutLayers = stderrOf('collatz', { ...PRINT, VK_LAYER_PATH: box.path('none') });
      expect(withoutLayers).toMatch(/hint: install .* vulkan-validationlayers/);
      expect(withoutLayers).not.toContain('panicked');
    });

    test("graphics prints a failed assertion's message and line", (context) => {
      needLayers(context);
      const start = 'let mut glow = 0.0;';
      const check =
        'assert!(pixel.x + pixel.y > 1.5, "a corner of {} columns", frame.width as u32);';
      const line = replaceInShader('julia', start, check + start);
      expect(stderrOf('julia', PRINT, '--png', 'out.png')).toMatch(
        new RegExp(`panicked at shader/src/lib.rs:${line}:\\d+\\]\\n a corner of 640 columns`),
      );
    });
  });

  test("rust-analyzer shows an error of the SPIR-V target beside the host's, until they are fixed", async (context) => {
    requireThat(context, findRustAnalyzer(), 'needs rust-analyzer');
    await cargo('collatz', 'build');
    const settings = fromVsCode(JSON.parse(read(box.path('collatz/.vscode/settings.json'))));
    const editor = startRustAnalyzer(box.path('collatz'), settings, { ...box.env, ...env });
    const errors = () =>
      ['shader/src/lib.rs', 'host/src/main.rs', 'shader/Cargo.toml'].map(editor.errorsIn);
    /** Has rust-analyzer check the project again, and waits until it shows the expected errors. */
    const check = async (expected: unknown[]) => {
      const before = editor.checks();
      editor.startCheck();
      await until(() => expect(editor.checks()).toBeGreaterThan(before));
      await vi.waitFor(() => expect(errors()).toEqual(expected), { timeout: 120_000 });
    };
    await until(() => expect(editor.checks()).toBeGreaterThan(0));
    expect(errors()).toEqual([[], [], []]);

    const inShader = append(
      'collatz/shader/src/lib.rs',
      '#[spirv(fragment)] pub fn bytes(#[spirv(flat)] a: u32, out: &mut u32) { *out = (a as u8 / 3) as u32; }',
    );
    const inHost = append('collatz/host/src/main.rs', 'const _: u32 = "text";');
    const errorAt = ({ line }, text: string) => ({ line, message: expect.stringContaining(text) });
    const ofTarget = expect.arrayContaining([errorAt(inShader, 'Int8')]);
    await check([ofTarget, [errorAt(inHost, 'mismatched types')], []]);
    inHost.restore();
    await check([ofTarget, [], []]);
    await expect(cargo('collatz', 'build'), 'no program gets the last good shader').rejects.toThrow(
      'Int8',
    );
    inShader.restore();

    // The backend reports this error without a source location.
    const recursion = append(
      'collatz/shader/src/lib.rs',
      `fn fib(n: u32) -> u32 { if n < 2 { n } else { fib(n - 1) + fib(n - 2) } }
      #[spirv(fragment)] pub fn deep(#[spirv(flat)] n: u32, out: &mut u32) { *out = fib(n); }`,
    );
    await check([[], [], [errorAt({ line: 1 }, 'recursion')]]);
    recursion.restore();
    await check([[], [], []]);
  });
});

describeRelease(ALPHA, () => {
  test.for(TEMPLATES)('the shader of %s compiles', async (template, context) => {
    onlyInLongRun(context);
    const box = await adoptedSandbox(ALPHA);
    onTestFinished(() => box.dispose());
    await box.json(['new', 'old', '--template', template, '--rust-gpu', ALPHA.version]);
    const { entryPoints } = await box.json(['build', 'old']);
    expect(validEntryPoints(entryPoints[0].path)).toEqual(
      template === 'compute' ? ['main_cs'] : ['main_fs', 'main_vs'],
    );
  });
});
