// The unity build of SPIRV-Tools, as `install` uses it. The stand-in backend depends on a tiny
// spirv-tools-sys, which has the file names and checksum of a version in registry/spirv-tools.json.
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
const FALLBACK = 'the fast build failed, so a slower, plain one follows';
const UNITY = 'extern "C" const char *spv_mark() { return "cxx:unity;"; }';

beforeEach((context) => {
  context.skip(isWindows, 'the C++ compiler is wrapped in a shell script');
  requirePrograms(context, 'c++', 'ar');
});

/** Its function returns the mark `cxx:plain` if its build script has run, and is otherwise C++. */
function sysCrate(version: string, cxx: string) {
  return {
    ...Object.fromEntries(SOURCES.map((name) => [name, name === SOURCES[0] ? cxx : ''])),
    ...emptyCrate('spirv-tools-sys', version, 'links = "spirv-tools"'),
    'build.rs': 'fn main() { println!("cargo:rustc-cfg=plain"); }',
    'src/lib.rs': `#![allow(unexpected_cfgs)]
      #[cfg(not(plain))] extern "C" { pub fn spv_mark() -> *const u8; }
      #[cfg(plain)] pub unsafe fn spv_mark() -> *const u8 { b"cxx:plain;".as_ptr() }`,
  };
}

const USES_IT = '#[no_mangle] pub unsafe fn cxx() -> *const u8 { spirv_tools_sys::spv_mark() }';

function publishBackend(box: Sandbox, { version = '0.99.0', more = '', library = '' } = {}) {
  const dependencies = `spirv-tools-sys = "*"\n${more}`;
  const files = standInCrate({
    version,
    dependencies,
    library: USES_IT + library,
    lockfile: false,
  });
  box.cargo(box.write(files, `backend-${version}`), 'generate-lockfile');
  const lockfile = readFileSync(box.path(`backend-${version}`, 'Cargo.lock'));
  box.publishCrate('rustc_codegen_spirv', version, { ...files, 'Cargo.lock': lockfile });
}

/** `beforeUnit` is shell code that runs before each unit is compiled. */
function scene({ version = LISTED, cxx = UNITY, beforeUnit = ':' } = {}) {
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
    'unity',
    'unity',
  ]);
  await box.json(['uninstall', '--all']);
  await box.json(['prune']);
  expect(cxxOf(await installOf('0.99.2'))).toBe('unity');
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
      readFileSync(archive, 'latin1').replace('cxx:unity', 'cxx:wrong'),
      'latin1',
    );

  damage();
  expect((await box.failure(['verify'])).code).toBe('cache-damaged');
  expect(cxxOf(await box.json(['install', ...RELEASE_FLAGS, '--rebuild-codegen']))).toBe('unity');
  damage();
  await box.json(['verify', '--repair']);
  expect([existsSync(path), (await box.json(['verify'])).ok]).toEqual([false, true]);
});

test.for([
  ['an unlisted version', { version: '0.99.0' }, 'no unity build has been tested'],
  ['a unit that does not compile', { cxx: 'this is no C++' }, 'failed on SPIRV-Tools'],
  ['a library that lacks a function', { cxx: '' }, 'spv_mark'],
])('%s ends in the plain build, and says why', async ([, setting, reason]) => {
  const { box } = scene(setting);
  publishBackend(box);
  const { stdout, stderr } = await box.run(['install', ...RELEASE_FLAGS, '--json']);
  expect(stderr).toMatch(new RegExp(`${FALLBACK}[^]*${reason}`));
  expect(cxxOf(JSON.parse(stdout))).toBe('plain');
});

test('--plain-build compiles no unit, and does not link a cached library', async () => {
  const { box, unitsStarted } = scene();
  publishBackend(box);
  const plain = ['install', ...RELEASE_FLAGS, '--plain-build'];
  expect([cxxOf(await box.json(plain)), unitsStarted()]).toEqual(['plain', 0]);
  expect(cxxOf(await box.json(['install', ...RELEASE_FLAGS, '--rebuild-codegen']))).toBe('unity');
  expect(cxxOf(await box.json(plain))).toBe('plain');
});

test('a C++ compiler that is killed, as for lack of memory, gets no plain build', async () => {
  // In the wrapper's subshell, `$$` is still the wrapper itself.
  const { box } = scene({ beforeUnit: 'kill -9 $$' });
  publishBackend(box);
  const { hint, stderr } = await box.failure(['install', ...RELEASE_FLAGS]);
  expect(hint).toContain('ran out of memory');
  expect(stderr).not.toContain(FALLBACK);
});

test('a patched crate gets the plain build', async () => {
  const { box, unitsStarted } = scene();
  const files = standInCheckout({
    dependencies: 'spirv-tools-sys = "*"',
    library: USES_IT,
    lockfile: false,
  });
  files['Cargo.toml'] += '[patch.crates-io]\nspirv-tools-sys = { path = "../patched" }';
  box.write(sysCrate(LISTED, UNITY), 'patched');
  box.cargo(box.write(files, 'checkout'), 'generate-lockfile');
  const { stdout, stderr } = await box.run(['install', '--path', 'checkout', '--json']);
  expect(stderr).toContain('spirv-tools-sys is patched');
  expect([cxxOf(JSON.parse(stdout)), unitsStarted()]).toEqual(['plain', 0]);
});

test('a spirv-tools-sys that cannot be downloaded is an error, with no plain build', async () => {
  const { box } = scene();
  publishBackend(box);
  const checkout = box.path('backend-0.99.0');
  // Without the sandbox's folder in place of crates.io, cargo has nowhere to get the crate offline.
  rmSync(box.path('cargo/config.toml'));
  const { message, stderr } = await box.failure(['install', '--path', checkout, '--offline']);
  expect(message).toContain('spirv-tools-sys');
  expect(stderr).not.toContain(FALLBACK);
});

/**
 * Publishes a crate whose build script creates the file `name`, and then waits for the file
 * `until`.
 */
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
  // Each of these crates waits for the other, so they finish only when cargo has two jobs.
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
  // The pause gives a third job time to start, if the limit did not hold.
  await new Promise((resolve) => setTimeout(resolve, 1500));
  expect([running(), unitsStarted()]).toEqual([1, 1]);
  box.write({ go: '' });
  expect(cxxOf(await done)).toBe('unity');
  expect(events).toContainEqual(
    expect.objectContaining({ current: expect.stringContaining(`C++ 3/${units.length} units`) }),
  );
});

test('the C++ gets all jobs once the Rust crates are done', async () => {
  const { box } = scene({
    beforeUnit: 'until [ $(wc -l < units.log) -ge 2 ]; do sleep 0.05; done',
  });
  publishBackend(box);
  expect(cxxOf(await box.json(['install', ...RELEASE_FLAGS]))).toBe('unity');
});

test('with one job, or without mkfifo, there is still a unity build', async () => {
  const { box } = scene();
  publishBackend(box);
  writeScript(box.path('bin', 'mkfifo'), 'exit 1');
  for (const env of [{ CARGO_BUILD_JOBS: '1' }, { PATH: `${box.path('bin')}:${box.env.PATH}` }]) {
    rmSync(box.home, { recursive: true, force: true });
    expect(cxxOf(await box.json(['install', ...RELEASE_FLAGS], { env }))).toBe('unity');
  }
});

test.for(['a dependency', 'the backend'])(
  'a mistake in the Rust of %s is reported, and does not wait for the C++ if that still runs',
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
    expect(stderr.split(FALLBACK)).toHaveLength(2);
  },
);

test('a run that is killed during the C++ does not harm the next, and prune removes its leftovers', async () => {
  const { box, unitsStarted } = scene({ beforeUnit: 'until [ -e go ]; do sleep 0.05; done' });
  publishBackend(box);
  const killed = box.start(['install', ...RELEASE_FLAGS]);
  await eventually(unitsStarted);
  killed.child.kill('SIGKILL');
  box.write({ go: '' });
  await killed.done;
  expect(cxxOf(await box.json(['install', ...RELEASE_FLAGS]))).toBe('unity');
  await box.json(['prune']);
  expect(
    ['libraries', 'locks', 'leases'].flatMap((it) => readdirSync(join(box.home, it))),
  ).toHaveLength(1);
});
