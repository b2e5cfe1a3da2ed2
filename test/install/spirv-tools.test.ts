// The stand-in backend on a stand-in spirv-tools-sys, with the file names and checksum of a listed one.
import { existsSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import table from '../../registry/spirv-tools.json';
import { install } from '../../src/index';
import { requirePrograms } from '../support/programs';
import { type Sandbox, sandbox } from '../support/sandbox';
import { RELEASE_FLAGS, eventually, isWindows, markOf, writeScript } from '../support/scenes';
import { emptyCrate, standInCheckout, standInCrate } from '../support/stand-in';

const LISTED = '0.13.3';
const { checksum, units } = table.versions[LISTED];
const SOURCES = units.flatMap(({ folder, sources }) =>
  sources
    .join(' ')
    .split(' ')
    .map((name) => `${folder}/${name}.cpp`),
);
const JOINED = 'extern "C" const char *spv_mark() { return "cxx:joined;"; }';

beforeEach((context) => {
  context.skip(isWindows, 'the C++ compiler is wrapped in a shell script');
  requirePrograms(context, 'c++', 'ar');
});

function sysCrate(version: string, cxx: string) {
  return {
    ...Object.fromEntries(SOURCES.map((name) => [name, name === SOURCES[0] ? cxx : ''])),
    ...emptyCrate('spirv-tools-sys', version, 'links = "spirv-tools"'),
    'build.rs': 'fn main() { println!("cargo:rustc-cfg=ordinary"); }',
    'src/lib.rs': `#![allow(unexpected_cfgs)]
      #[cfg(not(ordinary))] extern "C" { pub fn spv_mark() -> *const u8; }
      #[cfg(ordinary)] pub unsafe fn spv_mark() -> *const u8 { b"cxx:ordinary;".as_ptr() }`,
  };
}

const USES_IT = '#[no_mangle] pub unsafe fn cxx() -> *const u8 { spirv_tools_sys::spv_mark() }';

function publishBackend(
  box: Sandbox,
  { version = '0.99.0', more = '', library = '', buildScript = '' } = {},
) {
  const dependencies = `spirv-tools-sys = "*"\n${more}`;
  const files = standInCrate({
    version,
    dependencies,
    library: USES_IT + library,
    buildScript,
    lockfile: false,
  });
  box.cargo(box.write(files, `backend-${version}`), 'generate-lockfile');
  const lockfile = readFileSync(box.path(`backend-${version}`, 'Cargo.lock'));
  box.publishCrate('rustc_codegen_spirv', version, { ...files, 'Cargo.lock': lockfile });
}

/** `beforeUnit` is shell code for the compiler's wrapper. */
function scene({ version = LISTED, cxx = JOINED, beforeUnit = ':' } = {}) {
  const box = sandbox();
  const sums = JSON.stringify({ files: {}, package: checksum });
  box.write({ ...sysCrate(version, cxx), '.cargo-checksum.json': sums }, 'crates/spirv-tools-sys');
  const log = join(box.write({ 'units.log': '' }), 'units.log');
  const script = `case " $* " in *" -c "*) echo >> '${log}'; (cd '${box.root}'; ${beforeUnit}) || exit 1 ;; esac\nexec c++ "$@"`;
  box.env.CXX = writeScript(box.path('cxx'), script);
  box.env.CARGO_BUILD_JOBS = '2';
  return { box, unitsStarted: () => readFileSync(log).length };
}

const cxxOf = ({ backend }) => markOf(backend.path, 'cxx');

test('the library is compiled once for all backends, and outlives build folders', async () => {
  const { box, unitsStarted } = scene();
  for (const version of ['0.99.0', '0.99.1', '0.99.2']) publishBackend(box, { version });
  const installOf = (version: string) => box.json(['install', '--rust-gpu', version]);
  expect((await Promise.all(['0.99.0', '0.99.1'].map(installOf))).map(cxxOf)).toEqual([
    'joined',
    'joined',
  ]);
  await box.json(['uninstall', '--all']);
  await box.json(['prune']);
  expect(cxxOf(await installOf('0.99.2'))).toBe('joined');
  expect(unitsStarted()).toBe(units.length);

  const { libraries } = await box.json(['list']);
  expect(libraries).toMatchObject([{ version: LISTED }]);
  expect((await box.run(['list'])).stdout).toContain(libraries[0].key);
  await box.json(['install', '--rust-gpu', '0.99.0'], { env: { CXXFLAGS: '-DOTHER' } });
  expect(unitsStarted()).toBe(2 * units.length);
  await box.json(['uninstall', libraries[0].key]);
  expect((await box.json(['list'])).libraries).toHaveLength(1);
  await box.json(['prune', '--max-size', '0']);
  expect(await box.json(['list'])).toMatchObject({ entries: [], libraries: [] });
});

test('a damaged library is found by verify, and is never linked', async () => {
  const { box } = scene();
  publishBackend(box);
  await box.json(['install', ...RELEASE_FLAGS]);
  const [{ path }] = (await box.json(['list'])).libraries;
  const archive = join(path, 'libspirv-tools.a');
  const damage = () =>
    writeFileSync(
      archive,
      readFileSync(archive, 'latin1').replace('cxx:joined', 'cxx:broken'),
      'latin1',
    );

  damage();
  expect((await box.failure(['verify'])).code).toBe('cache-damaged');
  expect(cxxOf(await box.json(['install', ...RELEASE_FLAGS, '--rebuild-codegen']))).toBe('joined');
  damage();
  await box.json(['verify', '--repair']);
  expect([existsSync(path), (await box.json(['verify'])).ok]).toEqual([false, true]);
});

test.for([
  ['an unlisted version', { version: '0.99.0' }, 'no tested grouping'],
  ['a unit that does not compile', { cxx: 'this is no C++' }, 'failed on SPIRV-Tools'],
  ['a library that lacks a function', { cxx: '' }, 'spv_mark'],
])('%s ends in the ordinary build, and says why', async ([, setting, reason]) => {
  const { box } = scene(setting);
  publishBackend(box);
  const { stdout, stderr } = await box.run(['install', ...RELEASE_FLAGS, '--json']);
  expect(stderr).toMatch(
    new RegExp(`warning: SPIRV-Tools is compiled the ordinary way[^]*${reason}`),
  );
  expect(cxxOf(JSON.parse(stdout))).toBe('ordinary');
});

test('a backend that links only as a Rust dylib still gets the library', async ({ skip }) => {
  skip(process.platform !== 'linux', 'other systems always get a Rust dylib');
  const { box } = scene();
  publishBackend(box, { buildScript: 'println!("cargo:rustc-cdylib-link-arg=-labsent");' });
  const { stdout, stderr } = await box.run(['install', ...RELEASE_FLAGS, '--json']);
  expect(stderr).toContain('as a Rust dylib');
  expect(cxxOf(JSON.parse(stdout))).toBe('joined');
});

test('a patched crate is built the ordinary way', async () => {
  const { box, unitsStarted } = scene();
  const files = standInCheckout({
    dependencies: 'spirv-tools-sys = "*"',
    library: USES_IT,
    lockfile: false,
  });
  files['Cargo.toml'] += '[patch.crates-io]\nspirv-tools-sys = { path = "../patched" }';
  box.write(sysCrate(LISTED, JOINED), 'patched');
  box.cargo(box.write(files, 'checkout'), 'generate-lockfile');
  const { stdout, stderr } = await box.run(['install', '--path', 'checkout', '--json']);
  expect(stderr).toContain('spirv-tools-sys is patched');
  expect([cxxOf(JSON.parse(stdout)), unitsStarted()]).toEqual(['ordinary', 0]);
});

test('a crate that cannot be fetched is an error, and no reason for the ordinary build', async () => {
  const { box } = scene();
  publishBackend(box);
  const checkout = box.path('backend-0.99.0');
  rmSync(box.path('crates/spirv-tools-sys'), { recursive: true });
  const { message, stderr } = await box.failure(['install', '--path', checkout]);
  expect(message).toContain('spirv-tools-sys');
  expect(stderr).not.toContain('the ordinary way');
});

/** A dependency whose build script says that it runs, and goes on once the file `until` exists. */
function waitingCrate(box: Sandbox, name: string, until: string) {
  const [running, awaited] = [name, until].map((it) => JSON.stringify(box.path(it)));
  box.publishCrate(name, '1.0.0', {
    ...emptyCrate(name, '1.0.0'),
    'build.rs': `fn main() {
      std::fs::write(${running}, "").unwrap();
      while !std::path::Path::new(${awaited}).exists() { std::thread::sleep(std::time::Duration::from_millis(20)); }
    }`,
  });
  return `${name} = "1"\n`;
}

test('the C++ runs beside the Rust crates within one job limit, and cargo gets its jobs after', async () => {
  const { box, unitsStarted } = scene({ beforeUnit: 'until [ -e go ]; do sleep 0.05; done' });
  // Each waits for the other, so they end only when both run at once.
  publishBackend(box, {
    more: waitingCrate(box, 'left', 'right') + waitingCrate(box, 'right', 'left'),
  });
  const running = () => ['left', 'right'].filter((name) => existsSync(box.path(name))).length;
  const events = [];
  const done = install({
    env: box.env,
    cwd: box.root,
    rustGpu: '0.99.0',
    onProgress: (it) => events.push(it),
  });
  await eventually(() => running() > 0 && unitsStarted() > 0);
  await new Promise((resolve) => setTimeout(resolve, 1500));
  expect([running(), unitsStarted()]).toEqual([1, 1]);
  box.write({ go: '' });
  expect(cxxOf(await done)).toBe('joined');
  expect(events).toContainEqual(
    expect.objectContaining({ current: expect.stringContaining(`C++ 3/${units.length} units`) }),
  );
});

test('the C++ gets all jobs once the Rust crates are done', async () => {
  const { box } = scene({
    beforeUnit: 'until [ $(wc -l < units.log) -ge 2 ]; do sleep 0.05; done',
  });
  publishBackend(box);
  expect(cxxOf(await box.json(['install', ...RELEASE_FLAGS]))).toBe('joined');
});

test('with one job, or without mkfifo, the build is still joined', async () => {
  const { box } = scene();
  publishBackend(box);
  writeScript(box.path('bin', 'mkfifo'), 'exit 1');
  for (const env of [{ CARGO_BUILD_JOBS: '1' }, { PATH: `${box.path('bin')}:${box.env.PATH}` }]) {
    rmSync(box.home, { recursive: true, force: true });
    expect(cxxOf(await box.json(['install', ...RELEASE_FLAGS], { env }))).toBe('joined');
  }
});

test.for(['a dependency', 'the backend'])(
  'a mistake in the Rust of %s is reported, with no second try',
  async (where) => {
    const isDependency = where === 'a dependency';
    const { box } = scene({ beforeUnit: isDependency ? 'sleep 1000' : ':' });
    box.publishCrate('wrong', '1.0.0', {
      ...emptyCrate('wrong', '1.0.0'),
      'src/lib.rs': 'no Rust',
    });
    publishBackend(box, isDependency ? { more: 'wrong = "1"' } : { library: 'no Rust' });
    const { code, message, stderr } = await box.failure(['install', ...RELEASE_FLAGS]);
    expect([code, message]).toEqual(['build-failed', expect.stringContaining('no Rust')]);
    expect(stderr).not.toContain('the ordinary way');
  },
);

test('a run that is killed amid the C++ leaves nothing that harms the next, or that prune keeps', async () => {
  const { box, unitsStarted } = scene({ beforeUnit: 'until [ -e go ]; do sleep 0.05; done' });
  publishBackend(box);
  const killed = box.start(['install', ...RELEASE_FLAGS]);
  await eventually(unitsStarted);
  killed.child.kill('SIGKILL');
  box.write({ go: '' });
  await killed.done;
  expect(cxxOf(await box.json(['install', ...RELEASE_FLAGS]))).toBe('joined');
  await box.json(['prune']);
  expect(
    ['libraries', 'locks', 'leases'].flatMap((it) => readdirSync(join(box.home, it))),
  ).toHaveLength(1);
});
