import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { adopt, eventually } from '../support/scenes';
import { shaderBox } from '../support/shader-box';
import { keepReading, saveByRename, startWatch } from '../support/watcher';

test('survives renames, bursts, errors and saves during a build, and never shows half a file', async (context) => {
  const { box, crate, calls } = await shaderBox(context);
  const [source, module] = [join(crate, 'src/lib.rs'), join(crate, 'src/out/shader.spv')];
  const shader = (name: string) => `// entry ${name}\n${' '.repeat(200_000)}end`;
  writeFileSync(source, shader('first'));
  const watcher = startWatch(box, ['watch', crate, '-o', join(crate, 'src/out')]);
  await watcher.after();
  const seen = keepReading(module);
  const shows = (name: string) => eventually(() => readFileSync(module).includes(shader(name)));

  for (const name of ['renamed', 'again']) {
    expect(
      (await watcher.after(() => saveByRename(source, shader(name)))).entryPoints,
    ).toMatchObject([{ name }]);
  }
  expect((await watcher.after(() => saveByRename(source, 'mod absent;'))).error.code).toBe(
    'compile-failed',
  );
  await shows('again');
  expect(
    (await watcher.after(() => saveByRename(join(crate, 'src/absent.rs'), shader('created'))))
      .entryPoints,
  ).toHaveLength(1);

  const before = calls('rustc').length;
  for (let count = 1; count <= 20; count++) saveByRename(source, shader(`burst${count}`));
  await shows('burst20');
  expect(calls('rustc').length - before).toBeLessThan(10);

  const started = calls('rustc').length;
  saveByRename(source, `// SLOW\n${shader('slow')}`);
  await eventually(() => calls('rustc').length > started);
  saveByRename(source, shader('last'));
  await shows('last');

  const opFunctionEnd = '\x38\0\x01\0';
  expect(seen().filter((text) => !text.endsWith(opFunctionEnd)).length).toBe(0);
  watcher.child.kill('SIGINT');
  expect((await watcher.done).status).toBe(0);
});

test('rests when nothing changes, wakes for --watch-path, and follows the Rust-GPU version', async (context) => {
  const { box, crate, calls } = await shaderBox(context);
  box.publish({ version: '0.99.1' }).write({ 'tables/a.txt': 'a' });
  const newer = await adopt(box, '0.99.1');
  const watcher = startWatch(box, [
    'build',
    crate,
    '--watch',
    '--watch-path',
    'tables',
    '-o',
    crate,
  ]);
  await watcher.after();

  await watcher.after(() => box.write({ 'tables/new.txt': 'b' }));
  // cargo does not know that file, so the crate is cleaned to make cargo compile it.
  expect(calls('clean').at(-1)?.args).toContain('--package=shader');
  // The first build's outputs lie in the crate, and must not have started a build of their own.
  expect(watcher.output.stderr.match(/^\[\d\d:\d\d:\d\d\] .*/gm)).toEqual([
    expect.stringMatching(/\] tables\/new\.txt changed$/),
  ]);

  const manifest = readFileSync(join(crate, 'Cargo.toml'), 'utf8');
  expect((await watcher.after(() => box.write({ 'shader/Cargo.toml': '[' }))).error.code).toBe(
    'manifest-invalid',
  );
  const { backend } = await watcher.after(() =>
    box.write({ 'shader/Cargo.toml': manifest.replace('0.99.0', '0.99.1') }),
  );
  expect(backend.path).toBe(newer.backend.path);
  await box.json(['uninstall', '0.99.0']);
});

test('ends at once where there is no crate to watch', async (context) => {
  const { box } = await shaderBox(context);
  expect((await box.failure(['watch', box.path('user')])).code).toBe('no-crate');
});

test('wakes for a new cargo config file, in the crate or above it', async (context) => {
  const { box, crate } = await shaderBox(context);
  const watcher = startWatch(box, ['watch', crate]);
  await watcher.after();
  for (const name of ['shader/.cargo/config.toml', '.cargo/config.toml']) {
    const { inputs } = await watcher.after(() => box.write({ [name]: '[env]\nSEED = "2"' }));
    expect(inputs).toContain(box.path(name));
  }
});
