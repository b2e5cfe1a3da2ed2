// A stand-in for spirv-builder, and a project that uses it. Like the real crate, the stand-in has cargo
// compile the backend through an optional dependency, and then looks for it on the library path.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { platform } from '../../src/support/platform';
import { programOf } from '../support/rust';
import { BACKEND_FILE, type Sandbox, sandbox } from '../support/sandbox';
import { type Files, STAND_IN_VERSION, emptyCrate, under } from '../support/stand-in';

export const SET_UP = ['install', '--for', 'spirv-builder'];

const LIBRARY = `pub use rustc_codegen_spirv_types::REVISION;
fn never_used() {}

/// The marks in the first backend on the library path.
pub fn backend() -> String {
    let path = std::env::var_os("${platform.libraryPathVariable}").unwrap();
    let file = std::env::split_paths(&path).map(|it| it.join("${BACKEND_FILE}")).find(|it| it.is_file());
    let bytes = std::fs::read(file.expect("no backend on the library path")).unwrap();
    let text = String::from_utf8_lossy(&bytes);
    let after = |label| text.split(label).nth(1).and_then(|it| it.split(';').next()).unwrap_or("?");
    format!("{} {} {}", REVISION, after("mark:"), after("tools:"))
}
`;

/** How Rust-GPU 0.9.0 and 0.11.0 lead from the tools features to the backend. */
export const FEATURES = {
  old: (tools: string) => `["dep:rustc_codegen_spirv", "rustc_codegen_spirv?/${tools}"]`,
  new: (tools: string) => `["rustc_codegen_spirv", "rustc_codegen_spirv?/${tools}"]`,
};

function builderCrate(version: string, dependencies: string, layout: keyof typeof FEATURES): Files {
  const manifest = `[features]
default = ["use-compiled-tools"]
${layout === 'new' ? 'rustc_codegen_spirv = ["dep:rustc_codegen_spirv"]' : ''}
use-compiled-tools = ${FEATURES[layout]('use-compiled-tools')}
use-installed-tools = ${FEATURES[layout]('use-installed-tools')}
[dependencies]
${dependencies}`;
  return { ...emptyCrate('spirv-builder', version, manifest), 'src/lib.rs': LIBRARY };
}

const typesCrate = (version: string, revision: string): Files => ({
  ...emptyCrate('rustc_codegen_spirv-types', version),
  'src/lib.rs': `pub const REVISION: &str = "${revision}";`,
});

export function publishRustGpu(
  box: Sandbox,
  version = STAND_IN_VERSION,
  layout: keyof typeof FEATURES = 'new',
) {
  const dependencies = `rustc_codegen_spirv-types = "=${version}"
rustc_codegen_spirv = { version = "=${version}", optional = true, default-features = false }`;
  box.publish({ version, mark: 'compiled-by-cargo' });
  box.publishCrate('rustc_codegen_spirv-types', version, typesCrate(version, version));
  box.publishCrate('spirv-builder', version, builderCrate(version, dependencies, layout));
}

/** Commits a Rust-GPU whose spirv-builder inherits its siblings from the workspace. Returns its URL. */
export function commitRustGpu(box: Sandbox, revision: string) {
  const version = `${STAND_IN_VERSION}-alpha.1`;
  const inherited = `rustc_codegen_spirv-types.workspace = true
rustc_codegen_spirv = { workspace = true, optional = true }`;
  box.commit(
    'rust-gpu',
    { version, mark: 'compiled-by-cargo', lockfile: false },
    {
      'Cargo.toml': `[workspace]\nresolver = "2"\nmembers = ["crates/*"]\n[workspace.dependencies]
rustc_codegen_spirv-types = { path = "crates/types" }
rustc_codegen_spirv = { path = "crates/rustc_codegen_spirv", version = "=${version}", default-features = false }`,
      ...under('crates/types', typesCrate(version, revision)),
      ...under('crates/spirv-builder', builderCrate(version, inherited, 'new')),
    },
  );
  return pathToFileURL(box.path('rust-gpu')).href;
}

export interface App {
  folder?: string;
  /** The fields of the dependencies on spirv-std and spirv-builder. */
  source?: string;
  /** More fields for spirv-builder. */
  builder?: string;
  /** More lines for the root manifest. */
  more?: string;
  /** With `dependencies`, the program calls spirv-builder when it runs. */
  table?: 'build-dependencies' | 'dependencies';
}

/** Writes and locks a program that prints which backend its spirv-builder found. */
export function writeApp(box: Sandbox, app: App = {}) {
  const { folder = 'app', source = `version = "=${STAND_IN_VERSION}"`, builder = '' } = app;
  const { table = 'build-dependencies', more = '' } = app;
  const manifest = `[${table}]\nspirv-builder = { ${source}${builder} }\n[workspace]\nmembers = ["sky"]\n${more}`;
  const code: Files =
    table === 'dependencies'
      ? { 'src/main.rs': 'fn main() { print!("{}", spirv_builder::backend()) }' }
      : {
          'build.rs':
            'fn main() { println!("cargo:rustc-env=FOUND={}", spirv_builder::backend()) }',
          'src/main.rs': 'fn main() { print!(env!("FOUND")) }',
        };
  const dir = box.write(
    {
      'Cargo.toml': emptyCrate('app', '0.1.0', manifest)['Cargo.toml']!,
      ...code,
      ...under('sky', emptyCrate('sky', '0.1.0', `[dependencies]\nspirv-std = { ${source} }`)),
    },
    folder,
  );
  box.cargo(dir, 'generate-lockfile');
  return dir;
}

/** `cargo run --locked`, which may fail. */
export function cargoRun(
  box: Sandbox,
  cwd: string,
  { toolchain = box.toolchain, env = {}, args = [] as string[] } = {},
) {
  return spawnSync(programOf(toolchain, 'cargo'), ['run', '--locked', ...args], {
    cwd,
    env: { ...box.env, RUSTC: programOf(toolchain, 'rustc'), ...env },
    encoding: 'utf8',
  });
}

/** A sandbox with the stand-ins on its crates.io, and the program in `app`. */
export function builderProject(app: App = {}, layout?: keyof typeof FEATURES) {
  const box = sandbox();
  publishRustGpu(box, STAND_IN_VERSION, layout);
  const cwd = writeApp(box, app);
  return { box, cwd, config: join(cwd, '.cargo', 'config.toml') };
}
