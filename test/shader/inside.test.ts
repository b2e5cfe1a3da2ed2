// Tests `disassemble`, `inspect` and `--timings`. test/real/inside.test.ts has the real backend.
import { execFileSync } from 'node:child_process';
import { readFileSync, readdirSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { type TestContext, describe, expect, test } from 'vitest';
import { disassemble, inspectModule } from '../../src/index';
import { listingOf } from '../../src/spirv/disassembly/listing';
import { unlessMalformed } from '../../src/spirv/instructions';
import { requirePrograms } from '../support/programs';
import { ROOT, sandbox } from '../support/sandbox';
import { shaderBox } from '../support/shader-box';

const SEED = 1;
const GRAMMAR = JSON.parse(readFileSync(join(ROOT, 'registry', 'spirv-grammar.json'), 'utf8'));
const RESOURCES = readFileSync(join(import.meta.dirname, 'resources.spvasm'), 'utf8');

/** This has each kind of operand whose length or meaning depends on another. */
const OPERANDS = String.raw`OpCapability Shader
%glsl = OpExtInstImport "GLSL.std.450"
%printf = OpExtInstImport "NonSemantic.DebugPrintf"
OpMemoryModel Logical GLSL450
OpEntryPoint GLCompute %main "größe::main"
%format = OpString "a \"quoted\" \\ %u; and a second
line"
OpDecorate %wide SpecId 3
OpDecorateString %wide UserSemantic "text"
%void = OpTypeVoid
%signature = OpTypeFunction %void
%i8 = OpTypeInt 8 1
%i64 = OpTypeInt 64 1
%u64 = OpTypeInt 64 0
%f32 = OpTypeFloat 32
%small = OpConstant %i8 -128
%wide = OpSpecConstant %u64 18446744073709551615
%negative = OpConstant %i64 -9000000000
%tenth = OpConstant %f32 0.1
%sum = OpSpecConstantOp %u64 IAdd %wide %wide
%part = OpSpecConstantOp %u64 CompositeExtract %wide 1 2
%main = OpFunction %void Inline|Const %signature
%start = OpLabel
%root = OpExtInst %f32 %glsl InverseSqrt %tenth
%said = OpExtInst %void %printf 1 %format %root
OpStore %wide %sum Volatile|Aligned|MakePointerAvailable 16 %small
%texel = OpImageSampleExplicitLod %f32 %wide %root Grad|ConstOffset %root %tenth %small
OpSwitch %negative %end -5000000000 %start 7 %end
%end = OpLabel
OpReturn
OpFunctionEnd`;

function assemble(context: TestContext, source: string) {
  requirePrograms(context, 'spirv-as');
  return execFileSync('spirv-as', ['--target-env', 'spv1.0', '-o', '-', '-'], { input: source });
}

function boxWith(module: Buffer | string, name = 'it.spv') {
  const box = sandbox();
  box.write({ [name]: module as string });
  return box;
}

describe('disassemble', () => {
  test.for([
    ['resources', RESOURCES],
    ['operands', OPERANDS],
  ])('spirv-as turns the text of the %s back into the same code', async ([, source], context) => {
    const module = assemble(context, source);
    const { stdout } = await boxWith(module).run(['disassemble', 'it.spv'], { env: { PATH: '' } });
    // spirv-as numbers ids in the order of their first use, so only a second round is stable.
    const again = assemble(context, stdout);
    const theirs = execFileSync('spirv-dis', ['--raw-id', '-'], { input: module });
    expect(again).toEqual(assemble(context, String(theirs)));
    expect(stdout).not.toContain(' !');
  });

  test('every float keeps its bits, and an ordinary one is short', (context) => {
    const edges = (width: number, fraction: number) =>
      [
        0n,
        1n,
        1n << BigInt(fraction),
        (1n << BigInt(width - 1)) - (1n << BigInt(fraction)),
      ].flatMap((bits) => [bits, bits + 1n, bits | (1n << BigInt(width - 1))]);
    const constants = Object.entries({ 16: 10, 32: 23, 64: 52 }).flatMap(([width, fraction]) => {
      const random = fc.sample(fc.bigInt(0n, (1n << BigInt(width)) - 1n), {
        seed: SEED,
        numRuns: 300,
        unbiased: true,
      });
      return [...edges(Number(width), fraction), ...random].map((bits, index) => {
        const words = width === '64' ? [bits & 0xffffffffn, bits >> 32n] : [bits];
        return `%c${width}_${index} = OpConstant %f${width} !${words.join(' !')}`;
      });
    });
    const types = [16, 32, 64].map((width) => `%f${width} = OpTypeFloat ${width}`);
    const module = assemble(
      context,
      [...types, ...constants, '%x = OpConstant %f32 0.1'].join('\n'),
    );
    const text = listingOf(module, null, GRAMMAR);
    expect(assemble(context, text)).toEqual(module);
    expect(text).toContain('%f32_0_1 = OpConstant %f32 0.1\n');
  });

  test('words from a newer SPIR-V are kept as numbers', (context) => {
    const module = assemble(context, 'OpCapability !60000\nOpNop\n!0x0003fff0 !1 !2');
    const text = listingOf(module, null, GRAMMAR);
    expect(text).toMatch(/OpCapability !60000\n.*OpNop\n +!262128 !1 !2\n$/);
  });

  test('--entry gives a valid module with only what that entry point uses', async (context) => {
    const box = boxWith(assemble(context, RESOURCES));
    const { modules } = await box.json(['disassemble', 'it.spv', '--entry', 'count']);
    expect(modules).toMatchObject([{ package: null, name: 'it.spv', entryPoints: ['count'] }]);
    expect(modules[0].text).not.toMatch(/paint|OpTypeImage/);
    box.write({ 'count.spv': assemble(context, modules[0].text) as never });
    execFileSync('spirv-val', [box.path('count.spv')]);
    const [whole, cut] = [
      await inspectModule(box.path('it.spv')),
      await inspectModule(box.path('count.spv')),
    ];
    expect(cut.entryPoints).toMatchObject([{ name: 'count', workgroupSize: [8, 4, 2] }]);
    expect(cut.entryPoints[0].bindings.map((it) => it.kind)).toEqual(
      whole.entryPoints[0].bindings.map((it) => it.kind),
    );
  });

  test('a damaged module is printed or refused, and never breaks the printer', (context) => {
    const module = assemble(context, OPERANDS);
    const change = fc.tuple(fc.nat(module.length - 1), fc.nat(255));
    const survives = fc.property(fc.array(change, { maxLength: 4 }), (changes) => {
      const damaged = Buffer.from(module);
      for (const [at, byte] of changes) damaged[at] = byte;
      const text = unlessMalformed(() => listingOf(damaged, 'größe::main', GRAMMAR));
      expect(text ?? '; SPIR-V').toMatch(/^; SPIR-V/);
    });
    fc.assert(survives, { seed: SEED, numRuns: 500 });
  });

  test('a crate is compiled with its source lines, and nothing is written', async (context) => {
    const { box, crate, calls } = await shaderBox(
      context,
      '[package.metadata.rust-gpu.build]\noutput-dir = "out"',
    );
    const { stdout } = await box.run(['disassemble', crate, '--multimodule']);
    expect(stdout.match(/^; \S+ of shader(?=, for spirv-unknown-vulkan1.2$)/gm)).toEqual([
      '; main_fs.spv of shader',
      '; sky-main_vs.spv of shader',
    ]);
    expect(calls('rustc')[0].rustflags.join()).toContain('--spirv-metadata=full');
    expect(readdirSync(crate).sort()).toEqual(['Cargo.lock', 'Cargo.toml', 'src', 'target']);

    const options = { env: box.env, dir: crate };
    await expect(disassemble({ ...options, entry: 'main_vs' })).rejects.toMatchObject({
      code: 'usage',
      hint: 'did you mean sky::main_vs?',
    });
    const { modules } = await box.json(['disassemble', crate, '--entry', 'sky::main_vs']);
    expect(modules).toMatchObject([{ package: 'shader', entryPoints: ['sky::main_vs'] }]);
    expect(modules[0].text).not.toContain('"main_fs"');
  });

  test('a crate that builds to WGSL is told to name a SPIR-V target', async (context) => {
    const { box, crate } = await shaderBox(
      context,
      '[package.metadata.rust-gpu.build]\ntarget = "naga-wgsl"',
    );
    const { hint } = await box.failure(['disassemble', crate]);
    const remedy = /`(--target \S+)`/.exec(hint)![1].split(' ');
    expect((await box.json(['disassemble', crate, ...remedy])).modules).toHaveLength(1);
  });
});

describe('inspect', () => {
  test.for([
    ['vulkan1.2', 'shader.spv', 'spirv'],
    ['naga-wgsl', 'shader.wgsl', 'wgsl'],
  ])(
    "prints the build's table for a module built for %s",
    async ([target, file, format], context) => {
      const { box, crate } = await shaderBox(context);
      box.write({ 'shader/src/lib.rs': '// entry paint\n// entry corners vertex\n' });
      const built = await box.run(['build', crate, '--target', target]);
      const cells = (table: string) => table.split('\n', 3).map((line) => line.split(/ {2,}/));
      expect(cells((await box.run(['inspect', file])).stdout)).toEqual(cells(built.stdout));
      const size = readFileSync(box.path(file)).length;
      expect(await box.json(['inspect', file])).toMatchObject({
        format,
        size,
        entryPoints: [{ name: 'corners', stage: 'vertex' }, { name: 'paint' }],
      });
      expect((await box.json(['build', crate, '--target', target])).modules).toEqual([
        { path: box.path(file), size },
      ]);
    },
  );

  test('knows SPIR-V under any name', async (context) => {
    const box = boxWith(assemble(context, RESOURCES), 'shader.bin');
    expect((await box.json(['inspect', 'shader.bin'])).entryPoints).toHaveLength(2);
  });

  test('refuses a module that is cut short, not a module, too large or missing', async (context) => {
    const box = boxWith(assemble(context, RESOURCES).subarray(0, -4), 'cut.spv');
    box.write({ 'empty.spv': '', 'prose.wgsl': 'Not a shader;', 'huge.spv': '' });
    truncateSync(box.path('huge.spv'), 65e6);
    const codes = {
      'cut.spv': 'module-invalid',
      'empty.spv': 'module-invalid',
      'prose.wgsl': 'module-invalid',
      'huge.spv': 'too-large',
      'missing.spv': 'io',
    };
    for (const [file, code] of Object.entries(codes)) {
      expect(await box.failure(['inspect', file]), file).toMatchObject({ code });
      await expect(disassemble({ dir: box.path(file) }), file).rejects.toMatchObject({ code });
    }
  });
});

describe('--timings', () => {
  const source = (spirvOpt: number) => `// entry main_fs
    // PASS link_load_modules TAKES 0.5 PASS link_merge TAKES 0.25 PASS link_inline TAKES 1
    // PASS link_spirv_opt TAKES ${spirvOpt / 2} PASS link_spirv_opt TAKES ${spirvOpt / 2}
    // PASS link_crate TAKES ${spirvOpt + 1.5} PASS link_crate TAKES ${spirvOpt + 2}
    // PASS total TAKES ${spirvOpt + 10}\n`;

  test("sums rustc's passes, and advises skipping spirv-opt only when it dominates", async (context) => {
    const { box, crate } = await shaderBox(
      context,
      '[package.metadata.rust-gpu.build]\nextra-args = ["--no-spirv-val"]',
    );
    box.write({ 'shader/src/lib.rs': source(90) });
    const { stdout, stderr } = await box.run(['build', crate, '--timings', '--quiet']);
    // Only the time for dependencies is really measured, and the total and the shares include it.
    expect(stdout).toMatch(/^time for shader +\d{3}\.\d\d s\n {2}dependencies and cargo .*%$/m);
    expect(stdout.replace(/^(time| +dependencies).*\n| +\d+%$/gm, '')).toBe(`
  Rust                            8.00 s
  linker                          2.00 s
    inlining                      1.00 s
    reading libraries             0.75 s
    spirv-val and other passes    0.25 s
  spirv-opt                      90.00 s

largest entry points  instructions
  main_fs                        2
`);
    expect(stderr).toMatch(/^hint: .*RUSTGPU_CODEGEN_ARGS='--no-spirv-val --no-spirv-opt'\n$/s);

    box.write({ 'shader/src/lib.rs': source(9) });
    const { timings } = await box.json(['build', crate, '--timings']);
    expect(timings).toMatchObject({ rust: 8, linker: 2, spirvOpt: 9, hint: null });
    expect(await box.json(['build', crate])).not.toHaveProperty('timings');
  });
});
