import { expect, test } from 'vitest';
import { requireThat } from '../support/programs';
import { snapshot } from '../support/sandbox';
import { markOf } from '../support/scenes';
import { FOLDER, RELEASE, ownBuild, project, useDylibs } from './scene';

const dylibs = useDylibs();
const INSTALL = ['install', 'game', '--no-build', '--offline'];

test("cargo-gpu's backend is adopted by its lockfile, whatever its folder is called", async () => {
  const { box, folder } = project(null);
  ownBuild(box, FOLDER, '0.10.0', dylibs.marked('later'));
  const before = snapshot(folder);
  expect((await box.failure(INSTALL)).code).toBe('no-prebuilt');
  const { backend } = await box.json([...INSTALL, '--rust-gpu', '0.10.0']);
  expect([markOf(backend.path), backend.origin]).toEqual(['later', 'file']);
  expect(snapshot(folder)).toEqual(before);
});

test('a backend of another compiler is not adopted', async (context) => {
  const dylib = dylibs.ofOtherCompiler();
  requireThat(context, dylib, 'needs a second Rust');
  const { box } = project();
  ownBuild(box, FOLDER, RELEASE, dylib);
  const { code, stderr } = await box.failure(INSTALL);
  expect([code, box.entries()]).toEqual(['no-prebuilt', []]);
  expect(stderr).toMatch(/ignoring cargo-gpu's.* built by another compiler/);
});

test('a backend is not adopted if it is damaged, or if another kind is asked for', async () => {
  const { box } = project();
  ownBuild(box, FOLDER, RELEASE, box.path('game/Cargo.toml'));
  expect((await box.failure(INSTALL)).code).toBe('no-prebuilt');
  ownBuild(box, FOLDER, RELEASE, dylibs.marked('later'));
  expect((await box.failure([...INSTALL, '--tools', 'installed'])).code).toBe('no-prebuilt');
  expect((await box.failure(['install', 'game', '--from-source'])).code).toBe('source-unavailable');
});
