// Builds the real backend from an empty cache on every run, and holds it to one built the ordinary way.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { testData } from '../../scripts/bench/releases.mjs';
import { requireThat } from '../support/programs';
import {
  CURRENT,
  EVERY_STAGE_FLAGS,
  adoptedSandbox,
  describeRelease,
  disassemble,
  realSandbox,
} from '../support/real';
import type { Sandbox } from '../support/sandbox';

const BUILD = ['build', 'hello', '-o', 'out', ...EVERY_STAGE_FLAGS];

/** Only the validator minds that a uniform's floats are not 16 bytes apart. */
const INVALID = `#![no_std]
#[spirv_std::spirv(fragment)]
pub fn packed(#[spirv(uniform, descriptor_set = 0, binding = 0)] floats: &[f32; 4], out: &mut f32) {
    *out = floats[1];
}`;

describeRelease(CURRENT, () => {
  describe('built from source', () => {
    let joined: Sandbox;
    let ordinary: Sandbox;
    let stderr: string;

    beforeAll(async () => {
      joined = realSandbox();
      const install = await joined.run(['install', 'hello', '--from-source']);
      expect(install.status, install.stderr).toBe(0);
      stderr = install.stderr;
    });

    afterAll(() => [joined, ordinary].forEach((box) => box?.dispose()));

    /** The same command with each backend. */
    async function withBoth<T>(context, use: (box: Sandbox) => Promise<T>) {
      requireThat(context, testData('toolchain'), 'needs the ready-made backend of RGPU_TEST_DATA');
      ordinary ??= await adoptedSandbox();
      return Promise.all([joined, ordinary].map(use));
    }

    test('the C++ is compiled as joined units, with progress, and is kept', async () => {
      expect(stderr).not.toContain('the ordinary way');
      expect(stderr).toMatch(/crates, \d+:\d\d, about \d+ min left, C\+\+ \d+\/\d+ units/);
      await joined.json(['prune']);
      expect((await joined.json(['verify'])).libraries).toMatchObject([{ problems: [] }]);
    });

    test('shaders of every stage have the bytes that the ordinary backend gives', async (context) => {
      const [ours, theirs] = await withBoth(context, async (box) => {
        cpSync(join(import.meta.dirname, 'every-stage.rs'), box.path('hello/src/lib.rs'));
        return (await box.json(BUILD)).entryPoints[0].path;
      });
      expect(readFileSync(ours).equals(readFileSync(theirs))).toBe(true);
      const listing = disassemble(ours);
      expect(new Set(listing.match(/(?<=OpEntryPoint )\w+/g)).size).toBe(14);
      for (const name of [
        'LoopMerge',
        'ImageSample',
        'ImageWrite',
        'AtomicIAdd',
        'GroupNonUniformIAdd',
      ])
        expect(listing).toContain(`Op${name}`);
    });

    test('an invalid module is refused in the words of the ordinary backend', async (context) => {
      const [ours, theirs] = await withBoth(context, (box) => {
        box.write({ 'hello/src/lib.rs': INVALID });
        return box.failure(BUILD);
      });
      expect(ours.message).toMatch(/must follow .* layout rules/);
      expect(ours.message).toBe(theirs.message);
    });
  });
});
