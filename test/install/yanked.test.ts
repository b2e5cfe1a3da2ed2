import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { serveCrates } from '../support/crates-mirror';
import { indexCrates } from '../support/local-registry';
import { sandbox } from '../support/sandbox';
import { markOf } from '../support/scenes';
import { standInCrate } from '../support/stand-in';

test('a yanked release that a lockfile holds installs, with its yanked parts', async (context) => {
  const box = sandbox();
  const parts = ['rustc_codegen_spirv-types', 'spirv-std-types'];
  for (const name of [...parts, 'spirv-std']) box.publishCrate(name, '0.99.0');
  indexCrates(box);
  const dependencies = parts.map((name) => `${name} = "0.99.0"`).join('\n');
  const files = standInCrate({ dependencies, lockfile: false });
  box.cargo(box.write(files, 'backend'), 'generate-lockfile');
  const lockfile = readFileSync(join(box.path('backend'), 'Cargo.lock'));
  box.publishCrate('rustc_codegen_spirv', '0.99.0', { ...files, 'Cargo.lock': lockfile });
  const crate = box.shaderCrate();
  (await serveCrates(context, box)).yank('0.99.0');

  expect(markOf((await box.json(['install', crate])).backend.path)).toBe('0.99.0');
  expect(await box.failure(['install', '--rust-gpu', '0.98.0'])).toMatchObject({
    code: 'source-unavailable',
    hint: expect.stringContaining('check the version'),
  });
});
