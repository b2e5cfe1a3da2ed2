// The warning of `build` about what the project's own code asks of spirv-builder or cargo-gpu.
import { type TestContext, expect, test } from 'vitest';
import { follow } from '../support/remedy';
import { type Files, emptyCrate } from '../support/stand-in';
import { shaderBox } from '../support/shader-box';

const VULKAN_1_1 = '"spirv-unknown-vulkan1.1"';
const ADVICE = /^warning: (\S+ compiles .*); (set this .*(?:\n {2}.*)+)/m;

/** A program in the sandbox's root, around the shader crate in `shader`, which is its own workspace. */
async function project(context: TestContext) {
  const { box } = await shaderBox(context, '[workspace]');
  box.write(emptyCrate('other', '0.1.0'), 'other');
  const writeHost = (files: Files, dependency = '[build-dependencies]\nspirv-builder = "0.11"') =>
    box.write({ ...emptyCrate('app', '0.1.0', dependency), ...files });
  const advice = async (...flags: string[]) => {
    const { status, stderr } = await box.run(['build', 'shader', '-o', 'out', ...flags]);
    expect(status, stderr).toBe(0);
    return ADVICE.exec(stderr)?.slice(1) ?? null;
  };
  return { box, writeHost, advice };
}

test('build prints the settings that a build script implies, and is quiet once they are set', async (context) => {
  const { box, writeHost, advice } = await project(context);
  writeHost({
    'build.rs': `fn main() {
      // SpirvBuilder::new("shader", "spirv-unknown-spv1.3").capability(Capability::Int16)
      SpirvBuilder::new("shader", ${VULKAN_1_1})
        .capability(Capability::Int64)
        .extension("SPV_KHR_shader_clock")
        .build().unwrap();
    }`,
  });
  const [problem, remedy] = (await advice())!;
  expect(problem).toBe(
    'build.rs:3 compiles shader for spirv-unknown-vulkan1.1, but this build is for ' +
      'spirv-unknown-vulkan1.2, and with Int64, SPV_KHR_shader_clock, which this build lacks',
  );
  const flags = ['--target=spv1.5', '--capabilities=Int8', '--extensions=SPV_KHR_multiview'];
  expect(await advice(...flags)).toBeNull();
  await follow(box, remedy!);
  expect(await advice()).toBeNull();
  expect((await box.json(['build', 'shader', '-o', 'out'])).target).toBe('spirv-unknown-vulkan1.1');
});

test('the call is found however its crate and target are written', async (context) => {
  const { writeHost, advice } = await project(context);
  for (const code of [
    `SpirvBuilder::new(concat!(env!("CARGO_MANIFEST_DIR"), "/shader"), ${VULKAN_1_1})`,
    `const TARGET: &str = r#${VULKAN_1_1}#;
     let dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("other/..").join("shader");
     SpirvBuilder::new(&dir, TARGET)`,
    `for name in ["shader", "sky"] { SpirvBuilder::new(format!("./{name}"), ${VULKAN_1_1}); }`,
    `fn compile(path: &str, target: &str) { SpirvBuilder::new(path, target); }
     compile("shader", ${VULKAN_1_1});`,
    `SpirvBuilder::new("other", "spirv-unknown-spv1.3").capability(Capability::Int8);
     SpirvBuilder::new("shader", ${VULKAN_1_1});`,
  ]) {
    writeHost({ 'build.rs': code });
    expect((await advice())?.[1], code).toMatch(/:\n {2}target = "spirv-unknown-vulkan1.1"$/);
  }
  const call = `backend.to_spirv_builder("shader", ${VULKAN_1_1})`;
  writeHost({ 'src/main.rs': call }, '[dependencies]\ngpu = { package = "cargo-gpu-install" }');
  expect((await advice())?.[0]).toMatch(/^src.main.rs:1 /);
});

test('a call that agrees with the build, or is for another crate, gives no warning', async (context) => {
  const { box, writeHost, advice } = await project(context);
  const agreeing = '"spirv-unknown-vulkan1.2"';
  for (const code of [
    `SpirvBuilder::new("other", ${VULKAN_1_1}); println!("shader");`,
    `SpirvBuilder::new("shader", ${VULKAN_1_1}); SpirvBuilder::new("shader", ${agreeing});`,
    `let target = if old { ${VULKAN_1_1} } else { ${agreeing} }; SpirvBuilder::new("shader", target)`,
    `SpirvBuilder::new("shader", env::var("TARGET")?); let s = "Capability::Int8"; "`,
  ]) {
    writeHost({ 'build.rs': code });
    expect(await advice(), code).toBeNull();
  }
  box.write({ 'Cargo.toml': 'not TOML' });
  expect(await advice()).toBeNull();
});
