// Looking inside a shader must compile nothing but its own crate, and must show what is shipped.
import { execFileSync } from 'node:child_process';
import { appendFileSync, cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import {
  CURRENT,
  EVERY_STAGE_FLAGS,
  adoptedSandbox,
  bareCrate,
  copyExample,
  describeEachRelease,
  describeRelease,
  disassemble,
  onlyInLongRun,
} from '../support/real';
import type { Sandbox } from '../support/sandbox';
import { emptyCrate } from '../support/stand-in';

const LOOKS = { print: ['--panic', 'print'], full: ['--spirv-metadata', 'full'] };
const noCaches = (folder: string) => [
  '--build-std',
  '--no-dependency-cache',
  '--target-dir',
  folder,
];

/** `pick` is compiled with its library, and can panic there and in `core`. */
const LIBRARY = `#![no_std]
pub fn pick(table: &[u32; 4], index: usize) -> u32 {
    assert!(index != 7, "seven is unlucky");
    table[index].checked_add(5).unwrap().rotate_left(3) / table[0]
}`;
const USER = `#[spirv(fragment)]
pub fn paint(#[spirv(flat)] n: u32, out: &mut u32) {
    *out = tables::pick(&[n, 2, 3, 4], n as usize);
}`;

/** Runs the CLI, and returns its output with the names of the packages that cargo compiled. */
async function run(box: Sandbox, args: string[], env = {}) {
  const { status, stdout, stderr } = await box.run(args, { env });
  expect(status, stderr).toBe(0);
  const compiled = [...stderr.matchAll(/(?:Compiling|building) (\S+)/g)].map(([, name]) => name);
  return { stdout, stderr, compiled };
}

describeEachRelease((release) => {
  test.for(['a library', 'spirv-std'])(
    'with %s, each way to look inside compiles one crate and gives the bytes of an uncached build',
    async (dependency, context) => {
      onlyInLongRun(context, release !== CURRENT || dependency === 'spirv-std');
      // Source lines and panic messages hold the paths of core's sources, so the cached `core` has
      // to come from this sandbox's toolchain.
      const box = await adoptedSandbox(release, { shared: false });
      context.onTestFinished(() => box.dispose());
      const crate =
        dependency === 'spirv-std' ? ['hello'] : bareCrate(box, release, 'user', USER).slice(0, -2);
      const [name] = crate;
      if (name === 'user') {
        const manifest = readFileSync(box.path('user/Cargo.toml'), 'utf8');
        box.write({ ...emptyCrate('tables', '1.0.0'), 'src/lib.rs': LIBRARY }, 'tables');
        box.write({
          'user/Cargo.toml': manifest.replace('[dependencies]', '$&\ntables.path = "../tables"'),
        });
        box.cargo(box.path('user'), 'generate-lockfile');
      }
      const build = async (flags: string[] = [], out = 'out') => {
        const { compiled } = await run(box, ['build', ...crate, '-o', out, ...flags]);
        return { compiled, module: readFileSync(box.path(out, `${name}.spv`)) };
      };
      const buildUncached = (look: keyof typeof LOOKS) =>
        build([...LOOKS[look], ...noCaches(`target-${look}`)], `out-${look}`);

      // Each of these compiles a `core`, which keeps only one processor busy.
      const [{ module: ordinary }, print, full] = await Promise.all([
        build(),
        buildUncached('print'),
        buildUncached('full'),
      ]);
      // differential.test.ts shows that an ordinary build has the bytes of an uncached one.
      expect(await build(['--timings'])).toEqual({ compiled: [name], module: ordinary });
      for (const [look, uncached] of Object.entries({ print, full })) {
        expect(uncached.compiled).toContain('core');
        const { compiled, module } = await build(LOOKS[look]);
        expect(compiled, look).toEqual([name]);
        expect([module.equals(uncached.module), module.equals(ordinary)], look).toEqual([
          true,
          false,
        ]);
      }

      expect((await build()).module).toEqual(ordinary);
      const listing = await run(box, ['disassemble', ...crate]);
      expect(listing.compiled.filter((it) => it !== name)).toEqual([]);
      expect(listing.stdout).toContain(name === 'user' ? 'tables/src/lib.rs:4' : 'src/lib.rs:29');
      expect(listing.stdout).toBe(
        (await run(box, ['disassemble', ...crate, ...noCaches('target-full')])).stdout,
      );
      expect((await build()).module).toEqual(ordinary);
    },
  );
});

describeRelease(
  CURRENT,
  (release) => {
    let box: Sandbox;

    beforeAll(async () => {
      box = await adoptedSandbox(release);
      await box.json(['build', 'hello', '-o', 'out']);
    });

    afterAll(() => box?.dispose());

    /** spirv-as numbers ids in the order of their first use, so equal code gives equal bytes. */
    const assemble = (text: string) =>
      execFileSync('spirv-as', ['--target-env', 'vulkan1.2', '-o', '-', '-'], { input: text });

    test('the disassembly is the code of an ordinary build, in every stage', async () => {
      const { stdout, compiled } = await run(box, ['disassemble', 'hello']);
      expect(compiled).toEqual(['hello']);
      expect(assemble(stdout)).toEqual(assemble(disassemble(box.path('out/hello.spv'))));
      expect(stdout).toMatch(
        /; src\/lib.rs:29 {2}product \*= number % 10;\n.* = OpUMod %u32 %\d+ %u32_10\n/,
      );
      expect(stdout).toMatch(/^; glam-[\d.]+\/src\/|^; core\/src\//m);

      const folder = copyExample(box.path('stages'), release);
      cpSync(join(import.meta.dirname, 'every-stage.rs'), join(folder, 'src/lib.rs'));
      await box.json(['build', folder, '-o', folder, ...EVERY_STAGE_FLAGS]);
      const stages = await run(box, ['disassemble', folder, ...EVERY_STAGE_FLAGS]);
      expect(assemble(stages.stdout)).toEqual(assemble(disassemble(join(folder, 'hello.spv'))));
    });

    test('one entry point is a valid module of its own', async () => {
      const { stdout } = await run(box, ['disassemble', 'hello', '--entry', 'main_fs']);
      expect(stdout).not.toMatch(/main_vs|main_cs|StorageBuffer/);
      execFileSync('spirv-val', ['--target-env', 'vulkan1.2', '-'], { input: assemble(stdout) });
    });

    test('--timings measures each build anew, and its remedy skips spirv-opt', async () => {
      const args = ['build', 'hello', '-o', 'timed', '--timings', '--json'];
      for (const round of [1, 2]) {
        const { stdout, stderr, compiled } = await run(box, args);
        expect(compiled, `round ${round}`).toEqual(['hello']);
        expect(stderr).not.toContain('time:');
        const { timings } = JSON.parse(stdout);
        for (const part of ['dependencies', 'rust', 'linker', 'spirvOpt'])
          expect(timings[part], part).toBeGreaterThan(0);
        expect(timings.linkerPasses).toHaveLength(7);
        expect(timings.entryPoints.map(({ name }) => name)).toEqual([
          'main_cs',
          'main_vs',
          'main_fs',
        ]);
      }
      const { stdout, compiled } = await run(box, args, { RUSTGPU_CODEGEN_ARGS: '--no-spirv-opt' });
      expect([compiled, JSON.parse(stdout).timings.spirvOpt]).toEqual([['hello'], 0]);
    });

    test("a project's build-override neither optimises macros nor misses the cached ones", async () => {
      const folder = copyExample(box.path('overridden'), release);
      const profile =
        '\n[profile.release.build-override]\nopt-level = 3\ncodegen-units = 1\ndebug = true';
      appendFileSync(join(folder, 'Cargo.toml'), profile);
      const { stdout, compiled } = await run(box, [
        'build',
        folder,
        '-o',
        folder,
        '--message-format',
        'json',
      ]);
      expect(compiled).toEqual(['hello']);
      const messages = stdout
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line));
      const levelOf = (name: string) =>
        messages.find((it) => it.target?.name === name).profile.opt_level;
      expect(['spirv_std_macros', 'syn', 'spirv_std'].map(levelOf)).toEqual(['0', '0', '3']);
      expect(readFileSync(join(folder, 'hello.spv'))).toEqual(
        readFileSync(box.path('out/hello.spv')),
      );
    });
  },
  ['spirv-as'],
);
