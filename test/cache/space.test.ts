// What `list` says about space, and what `prune` does with a `core` or dependencies that lie unused.
import { existsSync, readFileSync, readdirSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { requirePrograms } from '../support/programs';
import { type Sandbox, snapshot } from '../support/sandbox';
import { RELEASE_FLAGS, eventually } from '../support/scenes';
import { gitDependency, shaderBox } from '../support/shader-box';

const buildArgs = (crate: string) => ['build', crate, ...RELEASE_FLAGS, '-o', join(crate, 'out')];
const within = (folder: string) => readdirSync(folder).map((name) => join(folder, name));
const coresOf = (box: Sandbox) => within(box.path('cache/cores')).flatMap(within);
const filesUnder = (folder: string) =>
  (readdirSync(folder, { recursive: true }) as string[])
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile());

function leaveUnused(days: number, folders: string[]) {
  const then = new Date(Date.now() - days * 86_400_000);
  for (const folder of folders) utimesSync(folder, then, then);
}

test('list gives the size of each kind, and prune removes what builds have stopped using', async (context) => {
  const { box } = await shaderBox(context);
  const crate = gitDependency(box)('one');
  await box.json(buildArgs(crate));
  const used = [...within(box.path('cache/dependencies')), ...coresOf(box)];
  const install = ['install', ...RELEASE_FLAGS, '--target', 'spv1.3'];
  await box.json(install);
  const unused = coresOf(box).filter((it) => !used.includes(it));

  box.write({ 'cache/cores/notes.txt': 'not ours' });
  const { usage, totalSize } = await box.json(['list']);
  const bytesIn = (area: string) =>
    filesUnder(box.path('cache', area)).reduce((sum, it) => sum + statSync(it).size, 0);
  expect(usage).toEqual(
    expect.arrayContaining([
      { kind: 'backends', size: bytesIn('backends') },
      { kind: 'core', size: bytesIn('cores') - 'not ours'.length },
      { kind: 'dependencies', size: bytesIn('dependencies') },
    ]),
  );
  expect(totalSize).toBe(usage.reduce((sum, { size }) => sum + size, 0));
  expect((await box.run(['list'])).stdout).toMatch(
    /^ {2}core +\d+ kB\n[^]*^ {2}total +[\d.]+ MB\n$/m,
  );

  const pruned = async (...flags: string[]) =>
    (await box.json(['prune', ...flags])).removed.map(({ path }) => path).sort();
  leaveUnused(29, [...used, ...unused]);
  expect(await pruned()).toEqual([]);

  leaveUnused(31, [...used, ...unused]);
  const before = snapshot(box.home);
  await box.json(install);
  expect(await pruned('--dry-run', '--older-than', '90d')).toEqual([]);
  expect(await pruned('--dry-run')).toEqual([...used, ...unused].sort());
  expect(snapshot(box.home)).toEqual(before);

  await box.json(buildArgs(crate));
  expect(await pruned()).toEqual(unused);
  leaveUnused(31, used);
  expect(await pruned()).toEqual(used.sort());
  expect([...used, ...unused].filter(existsSync)).toEqual([]);
  await box.json(buildArgs(crate));
  expect(await box.json(['verify'])).toMatchObject({ ok: true });
});

test('prune keeps the core of a running command, however old it looks', async (context) => {
  const { box, crate } = await shaderBox(context);
  const watcher = box.start(['watch', crate]);
  context.onTestFinished(() => void watcher.child.kill('SIGKILL'));
  await eventually(() => watcher.output.stdout !== '');
  const cores = coresOf(box);
  leaveUnused(400, cores);
  const { stdout, stderr } = await box.run(['prune']);
  expect([stdout, stderr]).toEqual(['nothing to remove\n', expect.stringContaining('in use')]);

  watcher.child.kill('SIGKILL');
  await watcher.done;
  expect((await box.json(['prune'])).removed).toContainEqual(
    expect.objectContaining({ path: cores[0], reason: 'unused for over 30 days' }),
  );
});

test('a restored dependency is offered to the file system as a reflink, and is no hard link', async (context) => {
  requirePrograms(context, 'strace');
  const { box } = await shaderBox(context);
  const crate = gitDependency(box);
  await box.json(buildArgs(crate('one')));
  const trace = box.path('trace');
  await box.json(buildArgs(crate('two')), {
    under: ['strace', '--follow-forks', '--decode-fds=path', '-e', 'trace=ioctl', '-o', trace],
  });
  expect(readFileSync(trace, 'utf8')).toMatch(/two\/target\/rgpu\/.*libwords.*\.rlib>, .*FICLONE/);
  const links = filesUnder(box.path('cache/dependencies')).map((it) => statSync(it).nlink);
  expect(new Set(links)).toEqual(new Set([1]));
});
