// Runs `upgrade` against the real crates.io, and builds the result with the real backend.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { createContext } from '../../src/api/request';
import { SPIRV_STD_FACTS, fetchSpirvStd } from '../../src/upgrade/release';
import {
  CURRENT,
  ENTRY_POINTS,
  adoptedSandbox,
  copyExample,
  describeRelease,
  validEntryPoints,
} from '../support/real';
import type { Sandbox } from '../support/sandbox';

describeRelease(CURRENT, () => {
  let box: Sandbox;
  beforeAll(async () => void (box = await adoptedSandbox()));
  afterAll(() => box?.dispose());

  test.for(Object.keys(SPIRV_STD_FACTS))(
    'our facts on spirv-std %s are those of its manifest',
    async (version) => {
      const { glams, features } = await fetchSpirvStd(
        `=${version}`,
        null,
        createContext({ env: box.env }),
      );
      const ours = SPIRV_STD_FACTS[version];
      expect(features.filter((it) => it !== 'default')).toEqual(ours.features);
      // A manifest that admits a range of glams names only the lowest.
      expect(glams).toEqual(ours.glams.slice(0, features.includes('glam_0_30') ? undefined : 1));
    },
  );

  test('a shader on 0.9.0 builds after an upgrade, which leaves the other locked crates alone', async () => {
    const dir = copyExample(box.path('old'));
    const read = (name: string) => readFileSync(join(dir, name), 'utf8');
    const manifest = read('Cargo.toml').replace(
      /(?<=spirv-std = ).*/,
      '"0.9"\n[dev-dependencies]\nitoa = "1"',
    );
    box.write({ 'Cargo.toml': manifest }, 'old');
    box.cargo(dir, 'update', '--workspace');
    box.cargo(dir, 'update', 'itoa', '--precise', '1.0.9');

    await box.json(['upgrade', 'old', '--to', CURRENT.version]);
    expect(read('Cargo.lock')).toContain('name = "itoa"\nversion = "1.0.9"');
    const { source, entryPoints } = await box.json(['build', 'old', '--locked', '-o', 'out']);
    expect([source.version, validEntryPoints(entryPoints[0].path)]).toEqual([
      CURRENT.version,
      ENTRY_POINTS,
    ]);
  });
});
