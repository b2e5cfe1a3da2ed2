import {
  closeSync,
  existsSync,
  openSync,
  readFileSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { platform } from '../../src/support/platform';
import { requireThat } from '../support/programs';
import { cloneToolchain, machineRust, otherRust } from '../support/rust';
import { sandbox } from '../support/sandbox';
import {
  RELEASE_FLAGS,
  adopt,
  isWindows,
  listInRustup,
  markOf,
  sysrootCopyIn,
  writeScript,
} from '../support/scenes';
import { STAND_IN_CHANNEL } from '../support/stand-in';

test('the pinned nightly runs, whatever variables, files and PATH name', async ({ skip }) => {
  skip(isWindows, 'needs shell scripts');
  const box = sandbox().publish();
  const crate = box.shaderCrate();
  // The channel's date is years from the compiler's own, which shows that only the commit counts.
  const sysroot = listInRustup(box, STAND_IN_CHANNEL);
  const [rustc, cargo] = ['rustc', 'cargo'].map((name) =>
    writeScript(box.path('other', name), `touch '${box.path('ran')}'; exit 1`),
  );
  box.write({ 'rust-toolchain.toml': '[toolchain]\nchannel = "1.1.0"\n' }, 'shader');
  const env = {
    RUSTC: rustc,
    CARGO: cargo,
    RUSTUP_TOOLCHAIN: '1.1.0',
    PATH: box.path('other') + delimiter + box.env.PATH,
  };
  const { stdout, stderr } = await box.run(['install', '--json'], { env, cwd: crate });
  expect(JSON.parse(stdout).toolchain).toEqual({
    channel: STAND_IN_CHANNEL,
    commit: machineRust.commit,
    sysroot,
  });
  expect(stderr).not.toContain('warning');
  expect(existsSync(box.path('ran'))).toBe(false);
  expect((await box.failure(['which', crate, '--toolchain', 'nightly'])).status).toBe(3);
});

test('without rustup, a compiler on PATH serves if it is the pinned commit', async () => {
  const box = sandbox();
  box.commit('checkout');
  const flags = ['install', '--path', 'checkout', '--from-file', box.standInDylib()];
  const env = { RGPU_TOOLCHAIN: undefined, PATH: '' };
  expect(await box.failure([...flags, '-y'], { env })).toMatchObject({
    code: 'toolchain-missing',
    message: expect.stringContaining('no rustup'),
  });
  const { toolchain } = await box.json(flags, {
    env: { ...env, PATH: join(box.toolchain, 'bin') },
  });
  expect(toolchain.sysroot).toBe(box.toolchain);
});

test('a flag beats the variable', async () => {
  const box = sandbox();
  const other = cloneToolchain(box.path('other'));
  expect((await adopt(box, undefined, '--toolchain', other)).backend.sysrootPath).toBe(
    sysrootCopyIn(other),
  );
});

describe('a toolchain replaced under the same name', () => {
  test('by the same compiler gets its sysroot copy back', async () => {
    const box = sandbox();
    await adopt(box);
    rmSync(box.toolchain, { recursive: true });
    cloneToolchain(box.toolchain);
    expect((await box.json(['which', ...RELEASE_FLAGS])).backend.sysrootPath).toBeNull();
    expect((await box.json(['install', ...RELEASE_FLAGS])).backend.origin).toBe('file');
    expect(markOf(sysrootCopyIn(box.toolchain))).toBe('0.99.0');
  });

  test('by another release is not offered the old backend', async (context) => {
    const other = otherRust();
    requireThat(context, other, 'needs a second Rust toolchain');
    const box = sandbox();
    await adopt(box);
    rmSync(box.toolchain, { recursive: true });
    cloneToolchain(box.toolchain, other);
    expect((await box.failure(['which', ...RELEASE_FLAGS])).status).toBe(3);
  });

  test('by another build of the same release is not offered it either', async () => {
    const box = sandbox();
    await adopt(box);
    const folder = join(box.toolchain, platform.dylibFolder);
    const driver = readdirSync(folder).find((name) =>
      /rustc_driver-\w+\.(so|dylib|dll)$/.test(name),
    );
    renameSync(join(folder, driver), join(folder, driver.replace(/-\w+/, '-0123456789abcdef')));
    expect((await box.failure(['which', ...RELEASE_FLAGS])).status).toBe(3);
  });
});

describe('the sysroot copy', () => {
  test('is replaced by the last install from any cache, without disturbing a reader', async ({
    skip,
  }) => {
    skip(isWindows, 'Windows does not replace an open file');
    const box = sandbox();
    const copy = sysrootCopyIn(box.toolchain);
    await adopt(box, '0.99.1');
    const reader = openSync(copy, 'r');
    const { ino } = statSync(copy);
    await box.json(['install', '--rust-gpu', '0.99.2', '--from-file', box.standInDylib('0.99.2')], {
      env: { RGPU_HOME: box.path('second') },
    });
    expect(markOf(copy)).toBe('0.99.2');
    expect(statSync(copy).ino).not.toBe(ino);
    expect(readFileSync(reader, 'latin1')).toContain('mark:0.99.1;');
    closeSync(reader);
    await box.json(['install', '--rust-gpu', '0.99.1']);
    expect(markOf(copy)).toBe('0.99.1');
  });

  test('is written again when it was truncated', async () => {
    const box = sandbox();
    const { backend } = await adopt(box);
    truncateSync(backend.sysrootPath, 1000);
    await box.json(['install', ...RELEASE_FLAGS]);
    expect(readFileSync(backend.sysrootPath).equals(readFileSync(backend.path))).toBe(true);
  });

  test.for(['before us', 'over our copy', 'under the name with the release'])(
    "never replaces somebody else's file, put %s",
    async (when) => {
      const box = sandbox();
      const copy = sysrootCopyIn(box.toolchain);
      if (when === 'over our copy') await adopt(box);
      const foreign = when.startsWith('under')
        ? copy.replace(/\.\w+$/, `-${machineRust.release}$&`)
        : copy;
      box.write({ [join(dirname(copy), '.keep').slice(box.root.length)]: '' });
      writeFileSync(foreign, 'not ours');
      const { stdout, stderr } = await box.run([
        'install',
        ...RELEASE_FLAGS,
        '--from-file',
        box.standInDylib(),
        '--json',
      ]);
      expect(JSON.parse(stdout).backend.sysrootPath).toBeNull();
      expect(stderr).toContain(`${foreign} is not ours`);
      await box.json(['uninstall', '--all']);
      expect(readFileSync(foreign, 'utf8')).toBe('not ours');
      expect(existsSync(copy)).toBe(foreign === copy);
    },
  );

  test('is not made with --no-sysroot', async () => {
    const box = sandbox();
    expect((await adopt(box, undefined, '--no-sysroot')).backend.sysrootPath).toBeNull();
    expect(existsSync(dirname(sysrootCopyIn(box.toolchain)))).toBe(false);
  });
});
