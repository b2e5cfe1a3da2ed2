// What we leave out of a backend's build, and the ordinary build that is left when that fails.
import { readFileSync } from 'node:fs';
import { beforeEach, expect, test } from 'vitest';
import { sandbox } from '../support/sandbox';
import { RELEASE_FLAGS, markOf } from '../support/scenes';
import { emptyCrate } from '../support/stand-in';

beforeEach(({ skip }) => skip(process.platform !== 'linux', 'other systems get a Rust dylib'));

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
  ['0.38.42', 'nothing', 'all'],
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
