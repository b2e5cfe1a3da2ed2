// test/real/templates.test.ts runs this command under a real rust-analyzer.
import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { shaderBox } from '../support/shader-box';

test("runs the host's check whether or not the shader compiles, and leaves no outputs", async (context) => {
  const { box } = await shaderBox(
    context,
    '[package.metadata.rust-gpu.build]\noutput-dir = "../out"',
  );
  const check = (host: string) => box.run(['editor-check', 'shader', '--', 'sh', '-c', host]);
  const sound = await check('echo host');
  expect([sound.status, sound.stdout]).toEqual([0, expect.stringMatching(/^(\{.*\n)+host\n$/)]);
  expect((await check('exit 101')).status).toBe(101);
  expect(existsSync(box.path('out'))).toBe(false);

  box.write({ 'shader/src/lib.rs': 'BROKEN' });
  const { status, stdout } = await check('echo host');
  const [diagnostic, host] = stdout.split('\n');
  expect([status, host]).toEqual([1, 'host']);
  expect(JSON.parse(diagnostic).spans).toMatchObject([
    { file_name: box.path('shader/Cargo.toml') },
  ]);
});

test('a build script outlives a broken shader only for an editor, and only with earlier outputs', async (context) => {
  const { box } = await shaderBox(context);
  const script = (folder: string, RGPU_EDITOR_CHECK?: string) =>
    box.run(['build', 'shader', '--build-script', '--manifest-file', 'list.json'], {
      env: { OUT_DIR: box.path(folder), RGPU_EDITOR_CHECK },
    });
  await script('built');
  box.write({ 'shader/src/lib.rs': 'BROKEN' });
  expect([(await script('built')).status, (await script('new', '1')).status]).toEqual([1, 1]);
  const { status, stdout } = await script('built', '1');
  expect([status, stdout]).toEqual([
    0,
    expect.stringContaining(`shader.spv=${box.path('built/shader.spv')}\n`),
  ]);
  expect(stdout).toContain(`RGPU_MANIFEST=${box.path('built/list.json')}\n`);
  expect(existsSync(/rerun-if-changed=(.*)/.exec(stdout)[1])).toBe(false);
});
