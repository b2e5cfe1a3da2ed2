// Follows docs/publishing.md with the real backend, which covers `build --check`, the setting
// `bindings` and several targets.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { PACKAGED, cargoWithoutUs, commitAll, publishedExample } from '../support/published';
import { CURRENT, adoptedSandbox, describeRelease, validEntryPoints } from '../support/real';
import { type Sandbox, snapshot, testData } from '../support/sandbox';

function replaceIn(path: string, old: string | RegExp, text: string) {
  writeFileSync(path, readFileSync(path, 'utf8').replace(old, text));
}

describeRelease(CURRENT, () => {
  let box: Sandbox;

  beforeAll(async () => {
    box = await adoptedSandbox();
  });

  afterAll(() => box?.dispose());

  test("the example's committed outputs are up to date", async ({ skip }) => {
    skip(!testData('toolchain'), "they were compiled by the test data's toolchain");
    const cwd = publishedExample(box, 'example');
    expect(await box.json(['build', '--check'], { cwd })).toMatchObject({ changes: [] });
    expect(validEntryPoints(join(cwd, 'compiled/double.spv'))).toEqual(['main_cs']);
  });

  test('modules and bindings for two targets pass the check in a clone, until an edit', async () => {
    const dir = publishedExample(box, 'library');
    const settings = 'bindings = "../src/shader.rs"\ntarget = ["vulkan1.2", "naga-wgsl"]';
    replaceIn(join(dir, 'shader/Cargo.toml'), 'output-dir', `${settings}\noutput-dir`);
    const library = `#[path = "spirv-unknown-vulkan1.2/shader.rs"] pub mod native;
      #[path = "spirv-unknown-naga-wgsl/shader.rs"] pub mod web;
      const _: () = assert!(!native::SPIRV.is_empty() && !web::WGSL.is_empty());`;
    box.write({ 'src/lib.rs': library }, 'library');
    rmSync(join(dir, 'compiled'), { recursive: true });
    const { files, packages } = await box.json(['build'], { cwd: dir });
    expect(validEntryPoints(packages[0].entryPoints[0].path)).toEqual(['main_cs']);
    expect(readFileSync(packages[1].entryPoints[0].path, 'utf8')).toContain('fn main_cs(');
    for (const file of files) {
      for (const path of [box.root, box.home, box.env.CARGO_HOME!])
        expect(readFileSync(file, 'latin1')).not.toContain(path);
    }
    commitAll(box, dir);

    const cwd = box.path('deeper', 'clone');
    box.git(box.root, 'clone', '--quiet', dir, cwd);
    const before = snapshot(cwd);
    await box.json(['build', '--check'], { cwd });
    expect(snapshot(cwd)).toEqual(before);
    await cargoWithoutUs(box, cwd, 'package');
    expect(snapshot(join(cwd, PACKAGED, 'src'))!.join()).toContain('shader.rs');

    replaceIn(join(dir, 'shader/src/lib.rs'), '*= 2', '*= 3');
    const args = ['build', '--check', '--json', '--target-dir', 'shader/target/rgpu'];
    const { status, stdout } = await box.run(args, { cwd: dir });
    expect(status).toBe(1);
    expect(JSON.parse(stdout).changes.map(({ path }) => relative(dir, path))).toEqual([
      'compiled/spirv-unknown-vulkan1.2/double.spv',
      'src/spirv-unknown-vulkan1.2/shader.rs',
      'compiled/spirv-unknown-naga-wgsl/double.wgsl',
      'src/spirv-unknown-naga-wgsl/shader.rs',
    ]);
    expect(box.git(dir, 'status', '--porcelain')).toBe('M shader/src/lib.rs');
  });
});
