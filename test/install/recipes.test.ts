// The two recipes by which a backend is compiled, `fast` and `plain`, with real cargo and rustc.
// spirv-tools.test.ts covers the part of `fast` that compiles C++.
import { appendFileSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { fastRecipe } from '../../src/backend/compile/recipe';
import { type Env, type Sandbox, sandbox } from '../support/sandbox';
import { RELEASE_FLAGS, adopt, isWindows, markOf } from '../support/scenes';
import { type StandIn, emptyCrate, standInCheckout } from '../support/stand-in';

const INSTALL = ['install', ...RELEASE_FLAGS];
const FALLBACK = 'warning: the fast build failed, so a slower, plain one follows';
const IS_FAST = 'std::env::var("OPT_LEVEL").unwrap() == "2"';

/** This stand-in backend holds the optimisation level that it was compiled at, after `level:`. */
const SHOWS_LEVEL = {
  buildScript: 'println!("cargo:rustc-env=LEVEL={}", std::env::var("OPT_LEVEL").unwrap());',
  library: '#[no_mangle] pub static LEVEL: &str = concat!("level:", env!("LEVEL"), ";");',
};

const receiptFileOf = (dylib: string) => join(dirname(dylib), 'receipt.json');
const receiptOf = (dylib: string) => JSON.parse(readFileSync(receiptFileOf(dylib), 'utf8'));
/** The `cargo build` commands in the output of a run with `--verbose`. */
const buildsIn = (stderr: string) => stderr.match(/running .*cargo(\.exe)? build .*/g) ?? [];

async function install(box: Sandbox, args = INSTALL, env: Env = {}) {
  const { status, stdout, stderr } = await box.run([...args, '--json', '--verbose'], { env });
  expect(status, stderr).toBe(0);
  const { path, sysrootPath } = JSON.parse(stdout).backend;
  const [recipe, level] = [receiptOf(path).recipe, markOf(path, 'level')];
  return { path, sysrootPath, stderr, recipe, level, builds: buildsIn(stderr).length };
}

/** Writes a local Rust-GPU checkout with a lockfile, and returns the arguments that install it. */
function checkoutOf(box: Sandbox, standIn: StandIn) {
  box.cargo(
    box.write(standInCheckout({ ...standIn, lockfile: false }), 'own'),
    'generate-lockfile',
  );
  return ['install', '--path', 'own'];
}

test('fast lowers optimisation by profile settings alone, and plain lowers none', async () => {
  const box = sandbox();
  box.publishCrate('regex', '1.0.0', {
    ...emptyCrate('regex', '1.0.0'),
    'build.rs': `fn main() { ${SHOWS_LEVEL.buildScript} }`,
    'src/lib.rs': 'pub const LEVEL: &str = concat!("regex:", env!("LEVEL"), ";");',
  });
  const library = `${SHOWS_LEVEL.library}\n#[no_mangle] pub static REGEX: &str = regex::LEVEL;`;
  box.publish({ ...SHOWS_LEVEL, library, dependencies: 'regex = "1"', lockfile: false });

  const fast = await install(box);
  expect(fast).toMatchObject({ recipe: 'fast', level: '2', builds: 1 });
  expect(markOf(fast.path, 'regex')).toBe(isWindows ? '2' : '0');
  expect(buildsIn(fast.stderr)[0]).not.toMatch(/ -[ZC]| -- |--crate-type|--config (?!profile\.)/);
  expect(fast.stderr).not.toContain('warning');

  const plain = await install(box, [...INSTALL, '--plain-build']);
  expect(plain).toMatchObject({ recipe: 'plain', level: '3', builds: 1 });
  expect(markOf(plain.path, 'regex')).toBe('3');
  expect(buildsIn(plain.stderr)[0]).toContain('--release --locked');
  expect(buildsIn(plain.stderr)[0]).not.toMatch(/ -[ZC]| -- |--crate-type|--config/);
});

test.for([
  ['x86_64-pc-windows-msvc', false],
  ['aarch64-pc-windows-msvc', false],
  ['x86_64-pc-windows-gnu', false],
  ['x86_64-unknown-linux-gnu', true],
  ['aarch64-apple-darwin', true],
] as const)(
  'unoptimised crates, whose exports could overflow a DLL, are used on %s: %s',
  ([host, isUsed]) => {
    for (const jobs of [1, 16]) {
      const inputs = { locked: ['naga', 'spirt'], isLocalCheckout: false, library: null };
      const { config, profile } = fastRecipe({ ...inputs, host, jobs });
      expect(config.filter((it) => it.includes('opt-level'))).toEqual(
        isUsed ? ['profile.release.package.naga.opt-level=0'] : [],
      );
      // Below level 2, rustc exports the generic functions of every crate.
      expect(profile.CARGO_PROFILE_RELEASE_OPT_LEVEL).toBe('2');
    }
  },
);

describe('asking for a plain build', () => {
  test.for([
    ['--plain-build', [...INSTALL, '--plain-build'], {}],
    ['RGPU_PLAIN_BUILD', INSTALL, { RGPU_PLAIN_BUILD: '1' }],
  ] as [string, string[], Env][])(
    'with %s replaces a cached fast backend, once',
    async ([, args, env]) => {
      const box = sandbox().publish(SHOWS_LEVEL);
      await install(box);
      const plain = await install(box, args, env);
      expect(plain).toMatchObject({ recipe: 'plain', level: '3', builds: 1 });
      expect(markOf(plain.sysrootPath, 'level')).toBe('3');
      expect(box.entries()).toHaveLength(1);
      expect(await install(box, args, env)).toMatchObject({ recipe: 'plain', builds: 0 });
      expect(await install(box)).toMatchObject({ recipe: 'plain', builds: 0 });
    },
  );

  test("by variable is obeyed by the CLI's shortcut for an installed backend too", async () => {
    const box = sandbox().publish(SHOWS_LEVEL);
    const { path } = await install(box);
    const { status } = await box.run(INSTALL, { env: { RGPU_PLAIN_BUILD: '1' } });
    expect([status, receiptOf(path).recipe]).toEqual([0, 'plain']);
  });

  test('replaces a backend whose receipt names no recipe, which otherwise still serves', async () => {
    const box = sandbox().publish(SHOWS_LEVEL);
    const { path } = await install(box);
    writeFileSync(receiptFileOf(path), JSON.stringify({ ...receiptOf(path), recipe: undefined }));
    expect(await install(box)).toMatchObject({ recipe: undefined, builds: 0 });
    expect((await install(box, [...INSTALL, '--plain-build'])).level).toBe('3');
  });

  test('conflicts with flags that compile nothing, which override the variable', async () => {
    const box = sandbox();
    const fromFile = ['--from-file', box.standInDylib()];
    for (const flags of [['--no-build'], fromFile])
      expect((await box.failure([...INSTALL, '--plain-build', ...flags])).code).toBe('usage');
    box.env.RGPU_PLAIN_BUILD = '1';
    expect(receiptOf((await adopt(box)).backend.path)).not.toHaveProperty('recipe');
    expect((await box.json([...INSTALL, '--no-build'])).backend.origin).toBe('file');
  });

  test('holds when verify repairs that backend', async () => {
    const box = sandbox().publish(SHOWS_LEVEL);
    const { path } = await install(box, [...INSTALL, '--plain-build']);
    appendFileSync(path, 'damage');
    await box.json(['verify', '--repair']);
    expect([receiptOf(path).recipe, markOf(path, 'level')]).toEqual(['plain', '3']);
  });
});

describe('when the fast build fails', () => {
  test('for a reason that we do not know, one plain build follows, with a warning', async () => {
    const buildScript = `${SHOWS_LEVEL.buildScript} assert!(!(${IS_FAST}), "a novel failure");`;
    const box = sandbox().publish({ ...SHOWS_LEVEL, buildScript });
    const result = await install(box);
    expect(result).toMatchObject({ recipe: 'plain', level: '3', builds: 2 });
    const [, warning, ...more] = result.stderr.split(FALLBACK);
    expect([warning, more]).toEqual([expect.stringContaining('a novel failure'), []]);
    const log = /full log: (.*)/.exec(warning)[1];
    expect(readFileSync(log, 'utf8')).toContain('a novel failure');
    expect((await install(box)).builds).toBe(0);
    await box.json(['prune']);
    expect(existsSync(log)).toBe(false);
  });

  test('with a backend that rustc cannot load, the plain one is cached', async () => {
    const box = sandbox().publish({
      buildScript: `if ${IS_FAST} { println!("cargo:rustc-cfg=fast"); }`,
      library: `#[cfg(fast)] extern "C" { static ABSENT: u8; }
        #[cfg(fast)] #[no_mangle] pub fn absent() -> u8 { unsafe { ABSENT } }`,
    });
    const { recipe, builds, stderr } = await install(box);
    expect([recipe, builds]).toEqual(['plain', 2]);
    expect(stderr).toMatch(new RegExp(`${FALLBACK}[^]*ABSENT`));
  });

  test("and the plain one too, the plain build's error ends the install", async () => {
    const buildScript = `panic!("{}", if ${IS_FAST} { "first cause" } else { "second cause" });`;
    const box = sandbox().publish({ buildScript });
    const { code, message, stderr } = await box.failure([...INSTALL, '--verbose']);
    expect([code, buildsIn(stderr).length, box.entries()]).toEqual(['build-failed', 2, []]);
    expect(message).toContain('second cause');
    expect(message).not.toContain('first cause');

    const plain = await box.failure([...INSTALL, '--verbose', '--plain-build']);
    expect(buildsIn(plain.stderr)).toHaveLength(1);
    expect(plain.stderr).not.toContain(FALLBACK);
  });
});

describe('no second build follows when the machine lacks', () => {
  async function failsOnce(box: Sandbox, args: string[], env: Env = {}) {
    const error = await box.failure([...args, '--verbose'], { env });
    expect(buildsIn(error.stderr)).toHaveLength(1);
    expect(error.stderr).not.toContain(FALLBACK);
    expect(box.entries()).toEqual([]);
    return error;
  }

  test('memory, and fewer jobs then help', async ({ skip }) => {
    skip(isWindows, 'needs POSIX signals');
    const box = sandbox();
    // This macro runs inside rustc, and kills it as Linux does when memory runs out.
    box.publishCrate('greedy', '1.0.0', {
      ...emptyCrate('greedy', '1.0.0', '[lib]\nproc-macro = true'),
      'src/lib.rs': `extern "C" { fn raise(signal: i32) -> i32; }
        #[proc_macro] pub fn eat(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
          if std::env::var("CARGO_BUILD_JOBS").as_deref() != Ok("1") { unsafe { raise(9) }; }
          input
        }`,
    });
    const args = checkoutOf(box, { dependencies: 'greedy = "1"', library: 'greedy::eat!();' });
    const { code, message, hint } = await failsOnce(box, args);
    expect([code, message]).toEqual(['build-failed', expect.stringContaining('SIGKILL')]);
    expect(hint).toContain('ran out of memory');
    const [, name, value] = /set (\w+)=(\w+)/.exec(hint);
    expect((await install(box, args, { [name]: value })).recipe).toBe('fast');
  });

  test('disk space, and freeing some then helps', async ({ skip }) => {
    skip(!existsSync('/dev/full'), 'needs /dev/full, on which every write fails as on a full disk');
    const box = sandbox();
    const flag = join(box.write({ full: '' }), 'full');
    box.publish({
      buildScript: `if std::path::Path::new(${JSON.stringify(flag)}).exists() {
        std::fs::write("/dev/full", "code").unwrap();
      }`,
    });
    expect(await failsOnce(box, INSTALL)).toMatchObject({
      code: 'disk-full',
      hint: expect.stringContaining('the disk is full'),
    });
    rmSync(flag);
    expect((await install(box)).recipe).toBe('fast');
  });

  test('a network, or may not use it, and a reachable registry then helps', async () => {
    const box = sandbox();
    box.publishCrate('remote', '1.0.0');
    const args = checkoutOf(box, { dependencies: 'remote = "1"' });
    const working = readFileSync(box.path('cargo/config.toml'));
    const server = createServer((socket) => socket.destroy());
    await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => void server.close());
    box.write({
      'cargo/config.toml': `net.retry = 0
source.crates-io.replace-with = "broken"
source.broken.registry = "sparse+http://127.0.0.1:${(server.address() as AddressInfo).port}/"`,
    });
    expect((await failsOnce(box, args)).hint).toContain('check your network');
    expect((await failsOnce(box, [...args, '--offline'])).hint).toContain('without --offline');
    box.write({ 'cargo/config.toml': working });
    expect((await install(box, args)).recipe).toBe('fast');
  });
});
