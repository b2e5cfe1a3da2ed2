import {
  cpSync,
  existsSync,
  readFileSync,
  readdirSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { requirePrograms } from '../support/programs';
import { cloneToolchain, machineRust } from '../support/rust';
import { sandbox, snapshot } from '../support/sandbox';
import {
  RELEASE_FLAGS,
  adopt,
  eventually,
  isWindows,
  markOf,
  sysrootCopyIn,
} from '../support/scenes';
import { shaderBox } from '../support/shader-box';

const versionsIn = async (box) =>
  (await box.json(['list'])).entries.map(({ source }) => source.version);

function backdate({ backend }, installedAt: string) {
  const file = join(dirname(backend.path), 'receipt.json');
  writeFileSync(file, JSON.stringify({ ...JSON.parse(readFileSync(file, 'utf8')), installedAt }));
}

test('list shows source, origin, size, cores and which backend is in the sysroot', async (context) => {
  const { box, backend } = await shaderBox(context);
  await box.json(['install', ...RELEASE_FLAGS, '--target', 'vulkan1.1', '--target', 'spv1.3']);
  const last = await adopt(box, '0.99.1');
  const { entries } = await box.json(['list']);
  expect(entries).toMatchObject([
    {
      key: backend.key,
      origin: 'file',
      sourceIsClaimed: true,
      sysrootPath: null,
      cargoGpuPaths: [],
      spirvBuilderConfigs: [],
      targets: ['spirv-unknown-spv1.3', 'spirv-unknown-vulkan1.1'],
    },
    {
      source: { version: '0.99.1' },
      size: statSync(last.backend.path).size,
      sysrootPath: sysrootCopyIn(box.toolchain),
      toolchain: { version: machineRust.version },
    },
  ]);
  const { stdout } = await box.run(['list']);
  expect(stdout.split(machineRust.version)).toHaveLength(2);
  expect(stdout).toContain(`${last.backend.key} (copied into the sysroot)`);
});

test('looking after an absent cache does not create it', async () => {
  const box = sandbox();
  for (const args of [['list'], ['prune'], ['verify'], ['uninstall', '--all']])
    await box.json(args);
  expect(existsSync(box.home)).toBe(false);
});

test("uninstall takes a crate, a version or a key, and only that backend's sysroot copy", async () => {
  const box = sandbox().publish();
  const crate = box.shaderCrate();
  const reports = [];
  for (const version of ['0.99.0', '0.99.1', '0.99.2', '0.99.3'])
    reports.push(await adopt(box, version));
  for (const what of [crate, '0.99.1', reports[2].backend.key]) {
    expect((await box.json(['uninstall', what])).removed).toHaveLength(1);
  }
  expect([await versionsIn(box), markOf(sysrootCopyIn(box.toolchain))]).toEqual([
    ['0.99.3'],
    '0.99.3',
  ]);
  for (const what of ['0.99.1', '../nothing'])
    expect((await box.failure(['uninstall', what])).code).toBe('not-installed');
  box.write({ 'cache/theirs.txt': 'not ours' });
  await box.json(['uninstall', '--all']);
  await box.json(['prune']);
  expect([box.entries(), readdirSync(dirname(sysrootCopyIn(box.toolchain)))]).toEqual([[], []]);
  expect(existsSync(join(box.home, 'theirs.txt'))).toBe(true);
});

test.for(['uninstall --all', 'prune'])(
  '%s takes the sysroot copy of a backend whose receipt is unreadable',
  async (command) => {
    const box = sandbox();
    const { backend } = await adopt(box);
    writeFileSync(join(dirname(backend.path), 'receipt.json'), '{');
    await box.json(command.split(' '));
    expect([box.entries(), readdirSync(dirname(backend.sysrootPath))]).toEqual([[], []]);
  },
);

describe('prune', () => {
  test('removes build folders, and on --dry-run only says so', async () => {
    const box = sandbox().publish();
    await box.json(['install', ...RELEASE_FLAGS]);
    const before = snapshot(box.home);
    const dry = await box.json(['prune', '--dry-run']);
    expect(dry.removed).toMatchObject([{ reason: 'build folder' }]);
    expect(snapshot(box.home)).toEqual(before);
    expect(await box.json(['prune'])).toEqual({ ...dry, dryRun: false });
    expect([readdirSync(join(box.home, 'build')), await versionsIn(box)]).toEqual([[], ['0.99.0']]);
  });

  test('removes what earlier releases kept of projects, and no other note', async () => {
    const box = sandbox();
    const note = (question: string) => JSON.stringify({ format: 1, question, answer: {} });
    box.write(
      {
        '0123456789abcdef.json': note('the reading of []'),
        'fedcba9876543210.json': note('the pin of git:0'),
      },
      'cache/notes',
    );
    await box.json(['prune']);
    expect(readdirSync(join(box.home, 'notes'))).toEqual(['fedcba9876543210.json']);
  });

  test('removes an entry whose toolchain is gone, but not one whose toolchain has moved', async () => {
    const box = sandbox();
    await adopt(box);
    rmSync(box.toolchain, { recursive: true });
    const moved = cloneToolchain(box.path('rustup', 'toolchains', 'moved'));
    expect((await box.json(['prune'])).removed).toEqual([]);
    rmSync(moved, { recursive: true });
    expect((await box.json(['prune'], { env: { PATH: '' } })).removed).toMatchObject([
      { reason: 'its toolchain is gone' },
    ]);
  });

  test('goes by install date, then by total size, oldest first', async () => {
    const box = sandbox();
    backdate(await adopt(box, '0.99.3'), '2020-01-01T00:00:00Z');
    await adopt(box, '0.99.2');
    const { backend } = await adopt(box, '0.99.1');
    await box.json(['prune', '--older-than', '30d']);
    expect(await versionsIn(box)).toEqual(['0.99.1', '0.99.2']);
    await box.json(['prune', '--max-size', `${(statSync(backend.path).size * 1.5) / 1000}kB`]);
    expect(await versionsIn(box)).toEqual(['0.99.1']);
    expect((await box.failure(['prune', '--max-size', 'big'])).status).toBe(2);
  });

  test.for(['exec', 'watch'])(
    'spares what %s uses, until it has died',
    async (command, context) => {
      const { box, crate } = await shaderBox(context);
      const tail =
        command === 'exec'
          ? [
              '--',
              'sh',
              '-c',
              `echo running; exec >&- 2>&-; while [ -d '${crate}' ]; do sleep 0.1; done`,
            ]
          : [];
      const user = box.start([command, crate, ...tail]);
      await eventually(() => user.output.stdout !== '');
      await box.json(['prune', '--max-size', '0']);
      expect(await box.failure(['uninstall', '--all'])).toMatchObject({
        code: 'in-use',
        message: expect.stringContaining(`process ${user.child.pid}`),
      });
      expect((await box.json(['list'])).entries).toMatchObject([
        { targets: ['spirv-unknown-vulkan1.2'] },
      ]);
      user.child.kill('SIGKILL');
      await user.done;
      await box.json(['prune', '--max-size', '0']);
      expect(
        ['cores', 'leases']
          .flatMap((name) => readdirSync(join(box.home, name)))
          .concat(box.entries()),
      ).toEqual([]);
    },
  );
});

test('which touches the same files among 1,000 entries as alone', async (context) => {
  requirePrograms(context, 'strace');
  const box = sandbox();
  const folder = dirname((await adopt(box)).backend.path);
  const touched = async () => {
    await box.run(['which', ...RELEASE_FLAGS], {
      under: ['strace', '-o', box.path('trace'), '-e', 'trace=%file'],
    });
    return readFileSync(box.path('trace'), 'utf8').match(new RegExp(`(?<=")${box.home}[^"]*`, 'g'));
  };
  const alone = await touched();
  for (let index = 0; index < 1000; index++)
    cpSync(join(folder, 'receipt.json'), join(`${folder}-${index}`, 'receipt.json'));
  expect(await touched()).toEqual(alone);
  expect(alone).not.toContain(dirname(folder));
});

test('the key for CI is there before installing, stays, and follows only what matters', async () => {
  const box = sandbox().publish().publish({ version: '0.99.1' });
  const crate = box.shaderCrate();
  const keyOf = async (args: string[], env = {}) =>
    (await box.run(['cache-key', ...args], { env })).stdout;
  const pinned = { RGPU_TOOLCHAIN: undefined, PATH: '' };
  const before = [await keyOf([crate]), await keyOf([crate], pinned)];
  expect(before[1]).toMatch(/^rgpu-1-[\w.-]+\n$/);
  expect(existsSync(box.home)).toBe(false);
  await adopt(box);
  const copy = box.shaderCrate('elsewhere', undefined, '[features]\nmore = []');
  expect([await keyOf([copy]), await keyOf([copy], pinned)]).toEqual(before);
  const others = [
    await keyOf([box.shaderCrate('newer', '"=0.99.1"')]),
    await keyOf([crate, '--tools', 'installed']),
  ];
  expect(new Set([...before, ...others]).size).toBe(4);
});

describe('doctor', () => {
  const flagged = ({ findings }) =>
    Object.fromEntries(findings.filter((it) => it.status !== 'ok').map((it) => [it.check, it]));

  test('finds nothing wrong with a sound project, and changes nothing', async (context) => {
    const { box, crate } = await shaderBox(context);
    await box.json(['resolve', crate]);
    const before = [snapshot(box.home), snapshot(crate)];
    const diagnosis = await box.json(['doctor', crate]);
    expect(flagged(diagnosis)).toEqual({});
    expect(diagnosis.findings).toHaveLength(13);
    expect([snapshot(box.home), snapshot(crate)]).toEqual(before);
  });

  test('gives a remedy for each of many faults at once', async () => {
    const box = sandbox().publish({ version: '0.10.0-alpha.1' });
    box.publishCrate('glam', '0.33.6');
    const crate = box.shaderCrate('shader', '"=0.10.0-alpha.1"', 'glam = "0.33"');
    rmSync((await adopt(box)).backend.path);
    rmSync(box.path('toolchain/lib/rustlib/src'), { force: true });
    const env = { RUSTFLAGS: '-Dwarnings', CXX: 'absent', RGPU_REGISTRY: 'absent' };
    const { status, stdout } = await box.run(['doctor', crate, '--json'], { env });
    const found = flagged(JSON.parse(stdout));
    expect([status, JSON.parse(stdout).error.code]).toEqual([1, 'unhealthy']);
    expect(Object.keys(found)).toEqual([
      'cache',
      'dependencies',
      'toolchain',
      'backend',
      'components',
      'tools',
      'variables',
      'registries',
    ]);
    expect(Object.values(found).every(({ remedy }) => remedy.length > 10)).toBe(true);
    expect(found.dependencies.remedy).toBe(
      'run `cargo update -p glam --precise 0.33.5 --manifest-path shader/Cargo.toml`',
    );
  });

  test("looks for the C++ compiler that the host's own variable names", async (context) => {
    context.skip(isWindows, 'MSVC is not looked for');
    const box = sandbox().publish();
    const env = { [`CXX_${machineRust.host.replaceAll('-', '_')}`]: 'absent++' };
    const { stdout } = await box.run(['doctor', box.shaderCrate(), '--json'], { env });
    expect(flagged(JSON.parse(stdout)).tools.message).toContain('absent++ is missing');
  });

  test("names somebody else's backend in the sysroot, and goes on past a broken manifest", async (context) => {
    const { box, crate } = await shaderBox(context);
    rmSync(dirname(sysrootCopyIn(box.toolchain)), { recursive: true });
    box.write({ [sysrootCopyIn(box.toolchain).slice(box.root.length)]: 'theirs' });
    expect(flagged(await box.json(['doctor', crate])).slot.message).toContain('is not ours');
    box.write({ 'shader/Cargo.toml': '[' });
    const { stdout } = await box.run(['doctor', crate]);
    expect(stdout).toMatch(/^error +project: .*Cargo\.toml[^]*^ok +registries/m);
  });
});
