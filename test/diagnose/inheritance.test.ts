// The hints of `build` and `doctor` change an inherited value where it is written.
import { expect, test } from 'vitest';
import { follow } from '../support/remedy';
import type { Sandbox } from '../support/sandbox';
import { emptyCrate, under } from '../support/stand-in';
import { indexCrates } from '../support/local-registry';
import { crate, lockedProject, upgradeBox } from '../upgrade/scene';

function workspace(shared: string, members: Record<string, string>) {
  const names = JSON.stringify(Object.keys(members));
  return Object.assign(
    { 'Cargo.toml': `[workspace]\nresolver = "2"\nmembers = ${names}\n${shared}\n` },
    ...Object.entries(members).map(([name, more]) =>
      under(name, { ...crate(name, more), 'src/lib.rs': '#![no_std]' }),
    ),
  );
}

/** Follows the remedy for the shader `sky`, requires that it has helped, and returns it. */
async function followed(box: Sandbox, cwd: string, diagnosis: string) {
  const findings = async () =>
    JSON.parse((await box.run(['doctor', '-p', 'sky', '--json'], { cwd })).stdout).findings.filter(
      (it) => it.diagnosis === diagnosis,
    );
  const [{ remedy }] = await findings();
  await follow(box, remedy, { cwd });
  box.cargo(cwd, 'update', '--workspace');
  expect(await findings()).toEqual([]);
  return remedy;
}

test('crates that inherit spirv-std get their glam by one edit of the workspace', async () => {
  const box = upgradeBox();
  const inherits = '[dependencies]\nspirv-std.workspace = true\nglam.workspace = true\n';
  const cwd = lockedProject(
    box,
    workspace('[workspace.dependencies]\nspirv-std = "=0.11.0"\nglam = "0.33"', {
      sky: `${inherits}common = { path = "../common" }`,
      common: inherits,
    }),
  );
  expect(await followed(box, cwd, 'two-glams')).toBe(
    `set this under [workspace.dependencies] in Cargo.toml:
  spirv-std = { version = "=0.11.0", default-features = false, features = ["glam_0_33"] }`,
  );
});

test('a host keeps `std` when the entry that it shares with a shader loses it', async () => {
  const box = upgradeBox();
  const maths = {
    ...emptyCrate('maths', '1.0.0', '[features]\ndefault = ["std"]\nstd = []\nlibm = []'),
    'src/lib.rs': '#![cfg_attr(not(feature = "std"), no_std)]',
  };
  box.publishCrate('maths', '1.0.0', maths);
  indexCrates(box);
  const inherits = '[dependencies]\nmaths = { workspace = true }\n';
  const cwd = lockedProject(
    box,
    workspace('[workspace.dependencies]\nmaths = "1"', {
      sky: `${inherits}spirv-std = "0.11"`,
      host: inherits,
    }),
  );
  box.cargo(cwd, 'metadata', '--format-version=1');
  expect(await followed(box, cwd, 'dependency-needs-std')).toMatch(
    /^set this under \[workspace\.dependencies\]/,
  );
  const featuresFor = (name: string) =>
    /maths v1\.0\.0 (.*)/.exec(box.cargo(cwd, 'tree', '-p', name, '-f', '{p} {f}'))![1];
  expect(['sky', 'host'].map(featuresFor)).toEqual(['libm', 'default,std']);
});

test('an inherited rust-version is lowered once, in the workspace', async () => {
  const box = upgradeBox();
  const inherits = 'rust-version.workspace = true\n[dependencies]\n';
  const cwd = lockedProject(
    box,
    workspace('[workspace.package]\nrust-version = "1.200"', {
      sky: `${inherits}spirv-std = "0.11"\ncommon = { path = "../common" }`,
      common: inherits,
    }),
  );
  expect(await followed(box, cwd, 'manifest-too-new')).toMatch(
    /or set this under \[workspace\.package\] in Cargo\.toml:\n {2}rust-version = "1\.\d+"$/,
  );
});
