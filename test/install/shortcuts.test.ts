// What we leave out of a backend's build, and the ordinary build that is left when that fails.
import { readFileSync, renameSync, symlinkSync } from 'node:fs';
import { beforeEach, describe, expect, test } from 'vitest';
import { tuningFor } from '../../src/backend/compile/tuning';
import { machineRust } from '../support/rust';
import { sandbox, snapshot } from '../support/sandbox';
import { RELEASE_FLAGS, markOf } from '../support/scenes';
import { emptyCrate, standInCheckout } from '../support/stand-in';

beforeEach(({ skip }) => skip(process.platform !== 'linux', 'other systems get a Rust dylib'));

const gitFlags = (commit: string) => ['--git', 'repo', '--rev', commit];

const UNREACHED = 'pub fn unreached() -> &\'static str { "unreached:kept;" }';
const holdsUnreached = ({ backend }) => readFileSync(backend.path).includes('unreached:kept;');

test('a backend holds only what its entry reaches, and still names its compiler', async () => {
  const box = sandbox().publish({ library: UNREACHED });
  const installed = await box.json(['install', ...RELEASE_FLAGS]);
  expect(holdsUnreached(installed)).toBe(false);
  const version = await box.program(`${box.toolchain}/bin/rustc`, ['-V']);
  expect((await box.run(['inspect', installed.backend.path])).stdout).toContain(version.trim());
});

test('a backend that does not link that way is compiled as a Rust dylib', async () => {
  const buildScript = 'println!("cargo:rustc-cdylib-link-arg=-labsent");';
  const box = sandbox().publish({ library: UNREACHED, buildScript });
  const { stdout, stderr } = await box.run(['install', ...RELEASE_FLAGS, '--json']);
  expect(stderr).toMatch(/warning: the backend is compiled again, as a Rust dylib[^]*absent/);
  expect(holdsUnreached(JSON.parse(stdout))).toBe(true);
});

test.for([
  ['1.0.8', 'nothing', 'few'],
  ['1.0.8', 'rustix', 'all'],
  ['0.38.42', 'nothing', 'few'],
])(
  'rustix %s, in a backend that names %s, has %s of its features',
  async ([version, name, has]) => {
    const box = sandbox();
    box.publishCrate('rustix', version, {
      ...emptyCrate('rustix', version, '[features]\nall-apis = []'),
      'src/lib.rs': `pub const HAS: &str = if cfg!(feature = "all-apis") { "has:all;" } else { "has:few;" };`,
    });
    box.publishCrate('witness', '1.0.0', {
      ...emptyCrate('witness', '1.0.0', `[dependencies]\nrustix = "${version}"`),
      'src/lib.rs': 'pub use rustix::HAS;',
    });
    box.publish({
      dependencies: `witness = "1"\nrustix = { version = "${version}", features = ["all-apis"] }`,
      library: `#[no_mangle] pub static HAS: &str = witness::HAS; // ${name}`,
      lockfile: false,
    });
    const { backend } = await box.json(['install', ...RELEASE_FLAGS]);
    expect(markOf(backend.path, 'has')).toBe(has);
  },
);

test('regex keeps what it can match and loses its accelerators, under the same lockfile', async () => {
  const box = sandbox();
  box.publishCrate('accelerator', '1.0.0', {
    ...emptyCrate('accelerator', '1.0.0'),
    'src/lib.rs': 'compile_error!("compiled");',
  });
  const features = `[dependencies]
accelerator = { version = "1", optional = true }
[features]
default = ["std", "perf", "unicode"]
perf = ["dep:accelerator"]
std = []
unicode = []`;
  box.publishCrate('regex', '1.0.0', {
    ...emptyCrate('regex', '1.0.0', features),
    'src/lib.rs': '#[cfg(all(feature = "std", feature = "unicode"))] pub struct Regex;',
  });
  const dependencies = 'regex = { version = "1", features = ["perf"] }';
  const standIn = { dependencies, library: 'pub use regex::Regex;', lockfile: false };
  box.cargo(box.write(standInCheckout(standIn), 'repo'), 'generate-lockfile');
  expect(readFileSync(box.path('repo/Cargo.lock'), 'utf8')).toContain('accelerator');
  const commit = box.commit('repo', standIn);
  const { status, stderr } = await box.run(['install', ...gitFlags(commit)]);
  expect([status, stderr]).toEqual([0, expect.not.stringContaining('no lockfile')]);
});

test.for([
  { takesUnstableFlags: true, hasLibrary: true, crates: 2 },
  { takesUnstableFlags: true, hasLibrary: false, crates: 0 },
  { takesUnstableFlags: false, hasLibrary: true, crates: 0 },
])(
  'unstable flags $takesUnstableFlags and library $hasLibrary optimise $crates crates for size',
  ({ takesUnstableFlags, hasLibrary, crates }) => {
    const machine = { host: machineRust.host, jobs: 2, takesUnstableFlags, hasThreads: false };
    const { args, lastCrate } = tuningFor(['naga', 'rspirv', 'spirt'], machine, hasLibrary);
    const all = [...args, ...lastCrate].join(' ');
    expect(all.match(/opt-level="?s/g) ?? []).toHaveLength(crates);
    expect(all.includes('-Z')).toBe(takesUnstableFlags);
    expect(all).not.toContain('regex');
  },
);

describe('rspirv', () => {
  const LISTED = '0.13.0+sdk-1.4.341.0';
  const BACKEND = { dependencies: 'rspirv = "0.13"', library: 'pub use rspirv;', lockfile: false };

  function withRspirv(more = {}, version = LISTED) {
    const box = sandbox();
    box.publishCrate('rspirv', version, {
      ...emptyCrate('rspirv', version, '[lib]\npath = "lib.rs"'),
      'lib.rs': `//! Stands in.\npub mod lift;\npub mod sr;
        pub struct Builder;
        include!("dr/build/autogen_insts.rs");`,
      'lift.rs': '#[no_mangle] pub static LIFT: &str = "lift:compiled;";',
      'sr.rs': 'pub struct Module;',
      'dr/build/autogen_insts.rs': '',
      ...more,
    });
    // Only a crate with a checksum counts as the published one.
    const checksum = JSON.stringify({ files: {}, package: '0'.repeat(64) });
    box.write({ '.cargo-checksum.json': checksum }, `crates/rspirv-${version}`);
    return box;
  }

  test('is compiled once for two revisions, without `lift`, and the published files stay', async () => {
    const box = withRspirv();
    const published = snapshot(box.path('crates'));
    for (const mark of ['first', 'second']) {
      const flags = gitFlags(box.commit('repo', { ...BACKEND, mark }));
      const { stdout, stderr } = await box.run(['install', ...flags, '--json', '--verbose']);
      const { path } = JSON.parse(stdout).backend;
      expect([markOf(path), markOf(path, 'lift')]).toEqual([mark, undefined]);
      expect(stderr.includes('Compiling rspirv')).toBe(mark === 'first');
    }
    expect(snapshot(box.path('crates'))).toEqual(published);
  });

  test.for([
    [LISTED, 0],
    ['0.13.1', 1],
  ])(
    '%s, with a method that fails only if code is made for it, exits %i',
    async ([version, status]) => {
      const method = `impl Builder {
      pub fn uncalled(&self) { println!(); unsafe { std::arch::asm!("no such instruction") } }
    }`;
      const box = withRspirv({ 'dr/build/autogen_insts.rs': method }, version).publish(BACKEND);
      const install = await box.run(['install', ...RELEASE_FLAGS]);
      expect(install.status, install.stderr).toBe(status);
      expect(install.stderr.includes('no such instruction')).toBe(status === 1);
    },
  );

  test.for([
    'pub use rspirv::sr;',
    'pub use rspirv::{sr::Module};',
    'use rspirv as other; pub fn module() -> other::sr::Module { loop {} }',
    'use rspirv::*; pub fn module() { let _ = sr::Module; }',
  ])('is compiled whole for a backend with `%s`', async (library) => {
    const box = withRspirv().publish({ ...BACKEND, library });
    const { stdout, stderr } = await box.run(['install', ...RELEASE_FLAGS, '--json']);
    expect(stderr).toContain('warning: the backend is compiled again, with all of rspirv');
    expect(markOf(JSON.parse(stdout).backend.path, 'lift')).toBe('compiled');
  });

  test.for(['.', 'lib.rs'])('is never edited through a vendored link at `%s`', async (name) => {
    const box = withRspirv().publish(BACKEND);
    const [link, stored] = [box.path('crates', `rspirv-${LISTED}`, name), box.path('store', 'it')];
    box.write({ 'store/.keep': '' });
    renameSync(link, stored);
    symlinkSync(stored, link);
    const before = snapshot(box.path('store'));
    const { backend } = await box.json(['install', ...RELEASE_FLAGS]);
    expect(snapshot(box.path('store'))).toEqual(before);
    expect(markOf(backend.path, 'lift')).toBeUndefined();
  });

  test("is compiled whole for a checkout of the user's", async () => {
    const box = withRspirv();
    const checkout = box.write(standInCheckout(BACKEND), 'checkout');
    const { backend } = await box.json(['install', '--path', checkout]);
    expect(markOf(backend.path, 'lift')).toBe('compiled');
  });
});
