import { existsSync, readFileSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { adoptedSandbox, bareCrate, describeEachRelease } from '../support/real';
import type { Sandbox } from '../support/sandbox';
import { emptyCrate } from '../support/stand-in';

const SHADER = '#[spirv(fragment)] pub fn main(output: &mut f32) { *output = 1.0; }';

const filesIn = (folder: string) =>
  (readdirSync(folder, { recursive: true }) as string[])
    .filter((name) => statSync(join(folder, name)).isFile())
    .sort();

describeEachRelease((release) => {
  let box: Sandbox;
  beforeAll(async () => void (box = await adoptedSandbox(release)));
  afterAll(() => box.dispose());

  /** The build script makes cargo compile for the host too. */
  function crate(name: string, settings = '') {
    const args = bareCrate(box, release, name, SHADER, settings);
    box.write({ 'build.rs': 'fn main() { println!("cargo:rerun-if-changed=build.rs"); }' }, name);
    return ['build', ...args];
  }

  test('clean removes all that builds made, and the next build gives the same bytes', async () => {
    const build = crate('whole');
    await box.json(build);
    const module = readFileSync(box.path('whole-out/whole.spv'));
    expect(await box.json(['clean', 'whole'])).toMatchObject({ kept: [] });
    expect(readdirSync(box.path('whole/target'))).toEqual([]);

    // This time the project itself is the target folder, and has a folder named like cargo's.
    box.write({ 'release/notes.txt': 'mine', 'whole.log': 'mine' }, 'whole');
    const before = filesIn(box.path('whole'));
    await box.json([...build, '--target-dir', 'whole']);
    expect(readFileSync(box.path('whole-out/whole.spv'))).toEqual(module);
    await box.json(['clean', 'whole', '--target-dir', 'whole']);
    expect(filesIn(box.path('whole'))).toEqual(before);
  });

  test("in a folder that the host's cargo also uses, its files stay", async () => {
    const build = crate('both', 'target-dir-path = "."');
    const target = box.path('both/target');
    const host = box.write(emptyCrate('host', '0.1.0'), 'host');
    box.cargo(host, 'build', '--release', '--target-dir', target);
    const hosts = filesIn(target);
    await box.json(build);
    await box.json(['clean', 'both']);
    expect(filesIn(target)).toEqual(expect.arrayContaining(hosts));
    expect(existsSync(join(target, 'spirv-unknown-vulkan1.2'))).toBe(false);
  });
});
