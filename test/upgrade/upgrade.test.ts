import { chmodSync, lstatSync, readFileSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { upgrade } from '../../src/index';
import { indexCrates } from '../support/local-registry';
import { type Sandbox, snapshot } from '../support/sandbox';
import { isWindows } from '../support/scenes';
import { STAND_IN_CHANNEL, emptyCrate, standInCrate, under } from '../support/stand-in';
import {
  WORKSPACE,
  choosingSpirvStd,
  crate,
  gitRustGpu,
  lockedIn,
  lockedProject,
  textsIn,
  upgradeBox,
} from './scene';

const read = (...parts: string[]) => readFileSync(join(...parts), 'utf8');
const move = (box: Sandbox, options = {}) =>
  upgrade({ cwd: box.root, env: box.env, dir: 'project', to: '0.11.0', ...options });
/** The notes, each with its places as `project/FILE:LINE`. */
const notesOf = (box: Sandbox, { notes }: Awaited<ReturnType<typeof upgrade>>) =>
  notes.map(({ message, places }) =>
    [
      message,
      ...places.map(
        (it) => `${it.path.slice(box.root.length + 1).replaceAll('\\', '/')}:${it.line}`,
      ),
    ].join(' @ '),
  );

test('a workspace moves to the newest release, exactly as the dry run said', async () => {
  const box = upgradeBox();
  const cwd = lockedProject(box, WORKSPACE);
  box.publishCrate('noise', '1.1.0');
  indexCrates(box);
  const before = snapshot(cwd);
  const dry = await box.run(['upgrade', '--dry-run'], { cwd });
  expect([dry.status, snapshot(cwd)], dry.stderr).toEqual([0, before]);
  expect(dry.stdout).toContain(
    'This would change 5 files, and move the project from 0.9.0 from crates.io to Rust-GPU 0.11.0',
  );
  const patched = box.write(textsIn(cwd), 'patched');
  await box.program('git', ['apply'], { cwd: patched, input: dry.stdout });

  expect(await box.json(['upgrade', 'project/sky'])).toMatchObject({
    ok: true,
    dryRun: false,
    from: [{ kind: 'registry', version: '0.9.0' }],
    to: { version: '0.11.0', channel: 'nightly-2026-08-15' },
    files: { length: 5 },
  });
  expect(textsIn(cwd)).toEqual(textsIn(patched));
  expect(textsIn(cwd)).toMatchObject({
    'Cargo.toml': `[workspace]
members = ["host", "sky"]
resolver = "2"

[workspace.dependencies]
spirv-std = { version = "0.11.0", default-features = false, features = ["glam_0_30"] } # keep in step with the builder
glam = { version = "0.30.8", default-features = false }
`,
    'rust-toolchain.toml': `[toolchain]
channel = "nightly-2026-08-15"
components = ["rust-src", "rustc-dev", "llvm-tools-preview"]
# commit_hash = d453bdd8f092d099bc336f0bda4163f809ad18e0
`,
    'sky/Cargo.toml': expect.stringContaining(
      'spirv-std = { workspace = true }\nglam.workspace = true\n',
    ),
    'host/Cargo.toml': expect.stringMatching(/glam = "0.30.8"\n[^]*spirv-builder = "=0.11.0"\n/),
  });
  expect(lockedIn(box, cwd)).toEqual([
    'glam 0.30.9',
    'noise 1.0.0',
    'spirv-builder 0.11.0',
    'spirv-std 0.11.0',
  ]);
  expect((await box.run(['upgrade'], { cwd })).stdout).toBe(
    'The project is already on Rust-GPU 0.11.0.\n',
  );
});

test('a git revision that is out of reach is left, wherever it is declared, patched or set', async () => {
  const box = upgradeBox();
  const url = gitRustGpu(box);
  const manifest = (...[gpu, builder, patch, settings]: string[]) =>
    `\uFEFF${crate('sky', '')['Cargo.toml']}
# Shaders.
[target.'cfg(target_arch = "spirv")'.dependencies]
gpu.package = "spirv-std"
${gpu}

[build-dependencies.spirv-builder]
${builder}
default_features = false

[dev-dependencies]
noise = '1'   # untouched
${patch}
[package.metadata.rust-gpu.install]
${settings}
`.replaceAll('\n', '\r\n');
  const dir = lockedProject(box, {
    'src/lib.rs': '',
    'Cargo.toml': manifest(
      `gpu.git = "${url}" # why\ngpu.branch = "main"`,
      'version = "0.9"',
      `\n[patch.crates-io]\nspirv-builder = { git = "${url}", branch = "main" }\n`,
      `spirv-builder-source = "${url}"\nspirv_builder_version = "abc1234"`,
    ),
    'rust-toolchain': 'nightly-2023-05-27\r\n',
  });
  const lockfile = read(dir, 'Cargo.lock').replace('version = 4', 'version = 3');
  box.write({ 'Cargo.lock': lockfile.replaceAll('\n', '\r\n') }, 'project');
  box.publishCrate('noise', '1.1.0');
  indexCrates(box);
  for (const folder of ['rust-gpu', 'cargo/git']) rmSync(box.path(folder), { recursive: true });

  const result = await move(box);
  expect(result.from).toMatchObject([{ kind: 'git', url }]);
  expect(notesOf(box, result)).toEqual([`the release lacks any changes of your own in ${url}`]);
  expect(textsIn(dir)).toMatchObject({
    'Cargo.toml': manifest(
      'gpu.version = "=0.11.0" # why',
      'version = "0.11.0"',
      '',
      'spirv_builder_version = "0.11.0"',
    ),
    'rust-toolchain': 'nightly-2026-08-15\r\n',
    'Cargo.lock': expect.stringMatching(/^(.*\r\n){2}version = 3\r\n(.*\r\n)*$/),
  });
  expect(lockedIn(box, dir)).toEqual([
    'glam 0.34.1',
    'noise 1.0.0',
    'spirv-builder 0.11.0',
    'spirv-std 0.11.0',
  ]);
});

test("[replace] and a patch in the project's cargo config go, and other patches stay", async () => {
  const box = upgradeBox();
  const url = gitRustGpu(box);
  const noise = '[patch.crates-io]\nnoise = { path = "noise" }\n';
  const shader = '[dependencies]\nspirv-std = "0.9"\n';
  const dir = lockedProject(box, {
    ...crate('sky', `${shader}noise = "1"\n`),
    ...under('noise', emptyCrate('noise', '1.2.0')),
    '.cargo/config.toml': `${noise}spirv-std = { git = "${url}" }\n`,
  });
  const other = box.write(
    crate('sea', `${shader}\n[replace]\n"spirv-std:0.9.0" = { git = "${url}" }\n`),
    'other',
  );
  box.cargo(other, 'generate-lockfile');
  for (const folder of ['rust-gpu', 'cargo/git']) rmSync(box.path(folder), { recursive: true });
  for (const it of [dir, other]) {
    await move(box, { dir: it });
    expect(lockedIn(box, it)).toEqual(['glam 0.34.1', 'spirv-std 0.11.0']);
  }
  expect(read(dir, '.cargo/config.toml')).toBe(noise);
  expect(read(other, 'Cargo.toml')).toMatch(/spirv-std = "0.11.0"\n$/);
});

test('a patch that a dependency still needs names the release, and a `paths` override is noted', async () => {
  const box = upgradeBox();
  const url = gitRustGpu(box);
  box.commit('fork', { version: '0.9.0' });
  box.commit(
    'tools',
    {},
    under('crates/tools', crate('tools', `[dependencies]\nspirv-std = { git = "${url}" }`)),
  );
  const [fork, tools] = ['fork', 'tools'].map((it) => url.replace(/rust-gpu$/, it));
  const manifest = (spirvStd: string, features: string, patch: string) =>
    crate(
      'sky',
      `[dependencies]\nspirv-std = ${spirvStd}\ntools = { git = "${tools}" }
[features]\nall = [${features}]\n[patch."${url}"]\nspirv-std = ${patch}\n`,
    );
  const dir = lockedProject(box, manifest(`{ git = "${url}" }`, '', `{ git = "${fork}" }`));
  box.write(
    {
      ...manifest(
        `{ git = "${url}" }`,
        '"spirv-std/glam", "spirv-std/bytemuck"',
        `{ git = "${fork}" }`,
      ),
      '.cargo/config.toml': 'paths = ["../rust-gpu/crates/spirv-builder"]',
    },
    'project',
  );
  expect(notesOf(box, await move(box))).toContainEqual(
    expect.stringMatching(/^`paths` still replaces/),
  );
  const exact = '{ version = "=0.11.0" }';
  expect(textsIn(dir)).toMatchObject(manifest(exact, '"spirv-std/bytemuck"', exact));
  expect(lockedIn(box, dir)).toEqual(['glam 0.34.1', 'spirv-std 0.11.0', 'tools 0.1.0']);
});

describe('glam', () => {
  const choosing = (minor: number, more = '') =>
    `spirv-std = { version = "0.11.0", default-features = false, features = [${more}"glam_0_${minor}"] }`;
  const CASES: Record<string, [to: string, before: string, after: string, locked: string]> = {
    'that is no longer the default is kept by a feature': [
      '0.11.0',
      'spirv-std = "0.10.0"\nglam = "0.33"',
      `${choosing(33)}\nglam = "0.33"`,
      '0.33.5',
    ],
    'that a feature chose stays': [
      '0.11.0',
      choosing(32).replace('0.11.0', '0.10.0'),
      choosing(32),
      '0.32.1',
    ],
    'that is the default needs no feature': [
      '0.11.0',
      'spirv-std = "=0.10.0-alpha.1"\nglam = "0.34"',
      'spirv-std = "=0.11.0"\nglam = "0.34"',
      '0.34.1',
    ],
    'that is held below what spirv-std needs is raised': [
      '0.11.0',
      'spirv-std = "0.9"\nglam = "=0.30.5"',
      `${choosing(30)}\nglam = "0.30.8"`,
      '0.30.9',
    ],
    'that is too new for the release is lowered, for spirv-std too': [
      '0.10.0-alpha.1',
      'spirv-std = "0.11"\nglam = { version = "0.34", features = ["u32", "libm"] }',
      'spirv-std = "=0.10.0-alpha.1"\nglam = { version = "0.32", features = ["libm"] }',
      '0.32.1',
    ],
    'that only spirv-std brings avoids the versions that break it': [
      '0.10.0-alpha.1',
      'spirv-std = "0.9"',
      'spirv-std = "=0.10.0-alpha.1"',
      '0.32.1',
    ],
    'moves in the lockfile alone if the manifest admits the release': [
      '0.10.0',
      'spirv-std = ">=0.9"',
      'spirv-std = ">=0.9"',
      '0.33.5',
    ],
  };

  test.for(Object.keys(CASES))('%s', async (name) => {
    const [to, before, after, locked] = CASES[name];
    const box = upgradeBox();
    const dir = lockedProject(box, crate('sky', `[dependencies]\n${before}\n`));
    await move(box, { to });
    expect(read(dir, 'Cargo.toml').split('[dependencies]\n')[1]).toBe(`${after}\n`);
    expect(lockedIn(box, dir)).toEqual([`glam ${locked}`, `spirv-std ${to}`]);
  });
});

test('the crates that a move to an old release adds are ones that its nightly compiles', async () => {
  const box = upgradeBox();
  const dir = lockedProject(box, crate('sky', '[dependencies]\nspirv-std = "0.8"\n'));
  box.publishCrate(
    'spirv-std',
    '0.9.0',
    emptyCrate('spirv-std', '0.9.0', '[dependencies]\nnoise = "1"'),
  );
  box.publishCrate('noise', '1.1.0', emptyCrate('noise', '1.1.0', 'rust-version = "1.80"'));
  indexCrates(box);
  await move(box, { to: '0.9' });
  expect(read(dir, 'Cargo.lock')).toMatch(/^version = 3$/m);
  expect(lockedIn(box, dir)).toEqual(['noise 1.0.0', 'spirv-std 0.9.0']);
});

test('a release that is newer than our list is found, and its needs are read from its crates', async () => {
  const box = upgradeBox();
  const dir = lockedProject(box, {
    ...crate('sky', '[dependencies]\nspirv-std = "0.10"\nglam = "0.32"\n'),
    'rust-toolchain.toml': '[toolchain]\nchannel = "nightly-2026-07-03"\n',
  });
  box.publishCrate('spirv-std', '0.99.0', choosingSpirvStd('0.99.0', '0.33', '0.34.1'));
  box.publishCrate('rustc_codegen_spirv', '0.99.0', standInCrate());
  indexCrates(box);
  const result = await move(box, { to: undefined });
  expect(notesOf(box, result).join()).toContain('has no list of what the move to 0.99.0 changes');
  expect(lockedIn(box, dir)).toEqual(['glam 0.33.5', 'spirv-std 0.99.0']);
  expect(read(dir, 'rust-toolchain.toml')).toContain(STAND_IN_CHANNEL);
  await expect(move(box, { to: undefined, offline: true })).rejects.toThrow(
    'already uses Rust-GPU 0.99.0',
  );
});

test('workspaces below the folder move too, but not vendored crates, submodules or those above', async () => {
  const box = upgradeBox();
  const shader = crate('sky', '[dependencies]\nspirv-std = "0.10.0"\n[workspace]\n');
  const untouched = {
    ...under('vendor/sky', { ...shader, '.cargo-checksum.json': '{}' }),
    ...under('submodule', { ...shader, '.git': '' }),
    'template/Cargo.toml': '[dependencies]\nspirv-std = {{ version }}\n',
    'rust-toolchain.toml': '[toolchain]\nchannel = "nightly-2026-08-18"\n',
  };
  const dir = lockedProject(box, {
    ...crate('host', '[build-dependencies]\ncargo-gpu-install = "0.10.0"\n'),
    ...under('sky', shader),
    ...untouched,
  });
  const alone = await move(box, { dir: 'project/sky', dryRun: true });
  expect(alone.files.map((it) => it.path)).toEqual([join(dir, 'sky', 'Cargo.toml')]);
  expect(notesOf(box, alone)).toEqual([
    expect.stringMatching(/^another workspace .* project\/Cargo.toml/),
  ]);

  expect(notesOf(box, await move(box))).toEqual([
    expect.stringMatching(/left as it is.*not valid TOML/),
  ]);
  expect(textsIn(dir)).toMatchObject({
    ...untouched,
    'sky/Cargo.toml': expect.stringContaining('"0.11.0"'),
  });
  expect(textsIn(dir)).not.toHaveProperty(['sky/Cargo.lock']);
  expect(lockedIn(box, dir)).toEqual(['cargo-gpu-install 0.11.0']);
});

test('what the release changed is listed where the project uses it, and no Rust code is edited', async () => {
  const box = upgradeBox();
  const code = {
    'host/build.rs': `use spirv_builder::{MetadataPrintout, SpirvBuilder};
// print_metadata in a comment
fn main() {
    SpirvBuilder::new("../sky", "t").extra_arg("--no-dce").extra_arg("--no-spirt")
        .print_metadata(MetadataPrintout::None)
        .watch(|_| ());
}`,
    'sky/build.rs': 'fn main() { spirv_builder::SpirvBuilder::new(".", "t").build(); }',
    'sky/src/lib.rs':
      'use spirv_std::{arch, vector::Vector};\nfn f() { arch::ddx(1.0); x.fwidth(); }',
    'host/src/lib.rs': 'fn print_metadata() { clock.watch(it) }',
    '.github/workflows/ci.yml':
      'run: rustup default nightly-2023-05-27\nrun: cargo gpu show commitsh',
  };
  const host = `${WORKSPACE['host/Cargo.toml']}[dev-dependencies]\nengine = "1"\n`;
  const dir = lockedProject(box, { ...WORKSPACE, ...code, 'host/Cargo.toml': host });
  expect(notesOf(box, await move(box))).toEqual(
    [
      /`--no-dce`.* @ project\/host\/build.rs:4$/,
      /`print_metadata`[^@]* @ project\/host\/build.rs:1 @ project\/host\/build.rs:5$/,
      /prints nothing for cargo[^@]* @ project\/sky\/build.rs:1$/,
      /takes no callback[^@]* @ project\/host\/build.rs:6$/,
      /top level[^@]* @ project\/sky\/src\/lib.rs:1$/,
      /`dfdx`[^@]* @ project\/sky\/src\/lib.rs:2$/,
      /commitsh.*ci.yml:2$/,
      /^nightly-2023-05-27 was[^@]* @ project\/.github\/workflows\/ci.yml:1$/,
      /^glam moves from 0.24 to 0.30/,
      /^glam 0.24.2 is still used by engine 1.0.0/,
      /^spirv-std 0.9.0 is still used by engine 1.0.0/,
    ].map((it) => expect.stringMatching(it)),
  );
  expect(textsIn(dir)).toMatchObject(code);
});

test('a manifest keeps its permissions, and one that is a link stays a link', async ({ skip }) => {
  skip(isWindows, 'needs symbolic links and permission bits');
  const box = upgradeBox();
  const dir = box.write(crate('sky', '[dependencies]\nspirv-std = "0.9"\n'), `it's a "$(folder)"`);
  renameSync(join(dir, 'Cargo.toml'), join(dir, 'real.toml'));
  symlinkSync('real.toml', join(dir, 'Cargo.toml'));
  chmodSync(join(dir, 'real.toml'), 0o660);
  box.cargo(dir, 'generate-lockfile');
  await move(box, { dir });
  expect(lstatSync(join(dir, 'Cargo.toml')).isSymbolicLink()).toBe(true);
  expect(lstatSync(join(dir, 'real.toml')).mode & 0o777).toBe(0o660);
  expect(lockedIn(box, dir)).toContain('spirv-std 0.11.0');
});

describe('nothing changes', () => {
  test('if cargo cannot update the lockfile, and a dry run still shows the manifests', async () => {
    const box = upgradeBox();
    const dir = lockedProject(box, WORKSPACE);
    box.write(crate('host', `[dependencies]\nunpublished = "1"\n`), 'project/host');
    const before = textsIn(dir);
    const error = await box.failure(['upgrade', 'project']);
    expect(error).toMatchObject({ code: 'unresolved', status: 1 });
    expect(error.message).toMatch(/no matching package.*unpublished/s);
    const dry = await box.run(['upgrade', 'project', '-n']);
    expect([dry.status, textsIn(dir)]).toEqual([1, before]);
    expect(dry.stdout).toMatch(/\+spirv-std = .*this plan is incomplete/s);

    box.publishCrate('unpublished', '1.0.0');
    indexCrates(box);
    await box.json(['upgrade', 'project']);
    expect(lockedIn(box, dir)).toContain('spirv-std 0.11.0');
  });

  test.for([
    [['project', '--to', '0.11.0"\nx = "'], 'usage', /--to 0\.11\.0/],
    [['project', '--to', '0.8.0'], 'usage', /from 0\.9\.0 on/],
    [['project', '--to', '0.77.0'], 'source-unavailable', /check the version/],
    [['missing'], 'no-crate', /folder/],
    [['indirect'], 'no-spirv-std', /comes with engine 1\.0\.0/],
    [['rust-gpu'], 'usage', /update it with git/],
    [['outer/inner'], 'not-ours', /remove those entries/],
  ] as const)('for %j', async ([args, code, hint]) => {
    const box = upgradeBox();
    const dir = lockedProject(box, WORKSPACE);
    box.cargo(
      box.write(crate('game', '[dependencies]\nengine = "1"'), 'indirect'),
      'generate-lockfile',
    );
    box.write(emptyCrate('spirv-std', '0.9.0'), 'rust-gpu');
    box.write(crate('sky', '[dependencies]\nspirv-std = "0.9"'), 'outer/inner');
    box.write(
      { '.cargo/config.toml': '[patch.crates-io]\nspirv-std.path = "../rust-gpu"' },
      'outer',
    );
    const before = textsIn(dir);
    expect(await box.failure(['upgrade', ...args])).toMatchObject({
      code,
      hint: expect.stringMatching(hint),
    });
    expect(textsIn(dir)).toEqual(before);
  });
});
