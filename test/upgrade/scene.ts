// A crates.io in small, whose spirv-std chooses its glam as the real releases do, and projects on it.
import { lstatSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { readLockfile } from '../../src/project/lockfile';
import { indexCrates } from '../support/local-registry';
import { type Sandbox, sandbox } from '../support/sandbox';
import { emptyCrate, under } from '../support/stand-in';

export function choosingSpirvStd(version: string, ...glams: string[]) {
  const names = glams.map((it) => `glam_0_${it.split('.')[1]}`);
  const entries = names.map(
    (name, i) => `${name} = { package = "glam", version = "${glams[i]}", optional = true }\n`,
  );
  const features = names.map((name) => `${name} = ["dep:${name}"]\n`);
  const more = `[dependencies]\n${entries.join('')}[features]\nbytemuck = []\ndefault = ["${names.at(-1)}"]\n${features.join('')}`;
  return emptyCrate('spirv-std', version, more);
}

export function upgradeBox() {
  const box = sandbox();
  const publish = (name: string, version: string, more = '') =>
    box.publishCrate(name, version, emptyCrate(name, version, more));
  for (const version of ['0.24.2', '0.30.5', '0.30.9', '0.32.1', '0.33.5', '0.34.1'])
    publish('glam', version, '[features]\ndefault = ["std"]\nstd = []\nlibm = []\nu32 = []');
  for (const version of ['0.8.0', '0.9.0'])
    publish('spirv-std', version, '[dependencies]\nglam = ">=0.22, <=0.24"\n[features]\nglam = []');
  publish('spirv-std', '0.10.0-alpha.1', '[dependencies]\nglam = ">=0.30.8"');
  const glams = ['0.30.8', '0.32.0', '0.33.0'];
  box.publishCrate('spirv-std', '0.10.0', choosingSpirvStd('0.10.0', ...glams));
  box.publishCrate('spirv-std', '0.11.0', choosingSpirvStd('0.11.0', ...glams, '0.34.1'));
  for (const version of ['0.9.0', '0.10.0-alpha.1', '0.10.0', '0.11.0']) {
    publish('spirv-builder', version);
    publish('cargo-gpu-install', version);
  }
  publish('noise', '1.0.0');
  publish('engine', '1.0.0', '[dependencies]\nglam = "0.24"\nspirv-std = "0.9"');
  indexCrates(box);
  return box;
}

export const crate = (name: string, more: string) => emptyCrate(name, '0.1.0', more);

/** Writes a project into `project`, and has cargo lock it. */
export function lockedProject(box: Sandbox, files: Record<string, string | Uint8Array>) {
  const dir = box.write(files, 'project');
  box.cargo(dir, 'generate-lockfile');
  return dir;
}

/** Commits Rust-GPU's crates to a repository in `rust-gpu`, and returns its URL. */
export function gitRustGpu(box: Sandbox) {
  box.commit(
    'rust-gpu',
    { version: '0.9.0' },
    under('crates/spirv-builder', emptyCrate('spirv-builder', '0.9.0')),
  );
  return pathToFileURL(box.path('rust-gpu')).href;
}

/** A workspace with a shader and a host on 0.9.0, in which three manifests and two more files move. */
export const WORKSPACE = {
  'Cargo.toml': `[workspace]
members = ["host", "sky"]

[workspace.dependencies]
spirv-std = "0.9" # keep in step with the builder
glam = { version = "0.24", default-features = false }
`,
  'rust-toolchain.toml': `[toolchain]
channel = "nightly-2023-05-27"
components = ["rust-src", "rustc-dev", "llvm-tools-preview"]
# commit_hash = 1a5f8bce74ee432f7cc3aa131bc3d6920e06de10
`,
  ...under(
    'sky',
    crate(
      'sky',
      '[dependencies]\nspirv-std = { workspace = true, features = ["glam"] }\nglam.workspace = true\n',
    ),
  ),
  ...under(
    'host',
    crate(
      'host',
      '[dependencies]\nglam = "0.24.2"\nnoise = "1"\n[build-dependencies]\nspirv-builder = "=0.9.0"\n',
    ),
  ),
};

/** The text of every file under `dir`, read through any links. */
export function textsIn(dir: string) {
  const names = (readdirSync(dir, { recursive: true }) as string[]).sort();
  return Object.fromEntries(
    names
      .filter((name) => !lstatSync(join(dir, name)).isDirectory())
      .map((name) => [name.replaceAll('\\', '/'), readFileSync(join(dir, name), 'utf8')]),
  );
}

/** The locked packages, once cargo has agreed that the lockfile fits the manifests. */
export function lockedIn(box: Sandbox, dir: string) {
  box.cargo(dir, 'metadata', '--locked', '--format-version=1');
  return readLockfile(join(dir, 'Cargo.lock'))!
    .packages.filter((it) => it.source !== null)
    .map((it) => `${it.name} ${it.version}`);
}
