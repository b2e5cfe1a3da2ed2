// The directives of `build --build-script`. test/real/outputs.test.ts runs it under a real cargo.
import { expect, test } from 'vitest';
import { shaderBox } from '../support/shader-box';

const ARGS = ['build', 'shader', '--build-script'];

test('a file with `=` in its name gets a warning in place of a variable', async (context) => {
  const { box } = await shaderBox(context);
  const run = () =>
    box.run([...ARGS, '--multimodule'], {
      env: { OUT_DIR: box.path('out'), RGPU_EDITOR_CHECK: '1' },
    });
  box.write({ 'shader/src/lib.rs': '// entry x=y\n// entry z\n' });
  const built = await run();
  expect(built.stdout).toMatch(/^cargo:warning=env!\("x=y.spv"\) is not set/m);
  box.write({ 'shader/src/lib.rs': 'BROKEN' });
  const keptForEditor = await run();
  for (const { stdout } of [built, keptForEditor])
    expect(stdout.match(/(?<=rustc-env=)[xz].*?=/g)).toEqual(['z.spv=']);
});

test('the script runs again when a variable that affects the build changes', async (context) => {
  const { box } = await shaderBox(context);
  const { stdout } = await box.run(ARGS, { env: { OUT_DIR: box.path('out') } });
  for (const name of ['RUSTGPU_RUSTFLAGS', 'RGPU_PLAIN_BUILD', 'RGPU_PANIC'])
    expect(stdout).toContain(`cargo:rerun-if-env-changed=${name}\n`);
});
