import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { indexCrates } from '../support/local-registry';
import { adopt } from '../support/scenes';
import { shaderBox } from '../support/shader-box';
import { emptyCrate, under } from '../support/stand-in';

const spirvStd = (version) => emptyCrate('spirv-std', version, '[dependencies]\nlibm = "0.2"');

async function withLibm(context, release) {
  const { box } = await shaderBox(context);
  for (const version of ['0.2.8', '0.2.11', '0.2.16']) box.publishCrate('libm', version);
  box.publishCrate('spirv-std', release, spirvStd(release));
  indexCrates(box);
  return box;
}

async function expectMended(box, crate, good) {
  const { stderr } = await box.run(['build', crate]);
  expect(stderr).toMatch(/libm 0\.2\.16/);
  box.cargo(box.root, .../libm 0\.2\.16.*run `cargo (.*)`/.exec(stderr)[1].split(' '));
  expect(readFileSync(join(crate, 'Cargo.lock'), 'utf8')).toContain(`version = "${good}"`);
  expect(await box.run(['build', crate])).toMatchObject({
    status: 0,
    stderr: expect.not.stringContaining('libm'),
  });
}

test.for([
  ['0.4.0-alpha.14', '0.2.8'],
  ['0.4.0-alpha.17', '0.2.11'],
  ['0.8.0', '0.2.11'],
])('spirv-std %s is steered to libm %s', async ([release, good], context) => {
  const box = await withLibm(context, release);
  await adopt(box, release);
  const crate = box.shaderCrate('old', `"=${release}"`);
  await expectMended(box, crate, good);

  rmSync(join(crate, 'Cargo.lock'));
  await box.json(['build', crate]);
  expect(readFileSync(join(crate, 'Cargo.lock'), 'utf8')).toContain(`version = "${good}"`);
});

test.for([
  ['0.7.0', true],
  // Years of commits have this number, and the later ones need a newer libm.
  ['0.9.0', false],
])('a commit that calls itself %s has its libm questioned: %s', async ([version, is], context) => {
  const box = await withLibm(context, '0.1.0');
  box.commit('repo', { version }, under('crates/spirv-std', spirvStd(version)));
  const crate = box.shaderCrate('old', `{ git = "${pathToFileURL(box.path('repo'))}" }`);
  await box.json(['install', crate, '--from-file', box.standInDylib()]);
  if (is) return expectMended(box, crate, '0.2.11');
  const { status, stderr } = await box.run(['build', crate]);
  expect([status, stderr.includes('Cargo.lock has libm')]).toEqual([0, false]);
});
