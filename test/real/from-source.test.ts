// Follows the README from an empty cache and a rustup with no nightly, which compiles the backend
// by the `fast` recipe, and compares that backend with a plain release build. The compile takes
// minutes, so this file runs before the rest of the real tier and leaves its cache for them.
import { cpSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { testData, testDataServer } from '../../scripts/bench/releases.mjs';
import { requirePrograms, requireThat } from '../support/programs';
import {
  CURRENT,
  EVERY_STAGE_FLAGS,
  FROM_SOURCE_CACHE,
  adoptedSandbox,
  describeRelease,
  disassemble,
  realSandbox,
} from '../support/real';
import { ROOT, type Result, type Sandbox } from '../support/sandbox';
import { prepareForWgpu } from './host-programs';
import { fractionOfRightPixels } from './julia';

/** A Windows DLL holds at most 65,535 exports, and other compilers may export more than this one. */
const MAX_EXPORTS = 45_000;

const BUILD = ['build', 'hello', '-o', 'out', ...EVERY_STAGE_FLAGS];

/** This compiles, but the validator refuses it: an array in a uniform needs a stride of 16. */
const INVALID = `#![no_std]
#[spirv_std::spirv(fragment)]
pub fn packed(#[spirv(uniform, descriptor_set = 0, binding = 0)] floats: &[f32; 4], out: &mut f32) {
    *out = floats[1];
}`;

/** The README's block of shell commands that starts a project. */
function readmeCommands() {
  const blocks = readFileSync(join(ROOT, 'README.md'), 'utf8').match(
    /(?<=^```sh\n)[^]*?^(?=```)/gm,
  );
  return blocks.find((block) => block.includes('rgpu-toolchain new '));
}

describeRelease(CURRENT, () => {
  const commands = readmeCommands();
  let fast: Sandbox;
  let plain: Sandbox;
  let session: Result;

  beforeAll(async () => {
    fast = realSandbox();
    rmSync(FROM_SOURCE_CACHE, { recursive: true, force: true });
    fast.useCache(FROM_SOURCE_CACHE);
    // Without the test data there is no server to install from, so the sandbox keeps its nightly.
    const server = testDataServer();
    if (server) rmSync(fast.toolchain, { recursive: true });
    const env = {
      ...prepareForWgpu(fast),
      ...(server && { RUSTUP_DIST_SERVER: server }),
      // In a terminal, the user would answer yes when asked whether rustup may install the nightly.
      RGPU_YES: '1',
    };
    session = await fast.run(['-ec', commands], { executable: 'sh', env });
    expect(session.status, session.stderr).toBe(0);
  });

  afterAll(() => [fast, plain].forEach((box) => box?.dispose()));

  const backendPath = async () => (await fast.json(['which', 'hello'])).backend.path;

  test("the README's commands lead from `new` to the picture, with no warning", () => {
    const [project, picture] = [/ new (\S+)/, /--png (\S+)/].map((it) => it.exec(commands)[1]);
    expect(fractionOfRightPixels(fast.path(project, picture))).toBeGreaterThan(0.99);
    expect(session.stdout + session.stderr).not.toMatch(/\bwarn(ing)?\b/i);
  });

  test("rustup installs the nightly, and the user's default toolchain stays", async (context) => {
    context.skip(!testDataServer(), 'needs the rustup server of RGPU_TEST_DATA');
    expect(session.stderr).toContain(`rustup toolchain install ${CURRENT.channel}`);
    expect(existsSync(fast.toolchain)).toBe(true);
    expect(await fast.program('rustup', ['default'])).toMatch(/^stable-/);
  });

  test('the fast recipe builds the backend, shows its progress, and keeps SPIRV-Tools', async () => {
    const receipt = readFileSync(join(dirname(await backendPath()), 'receipt.json'), 'utf8');
    expect(JSON.parse(receipt)).toMatchObject({ origin: 'built', recipe: 'fast' });
    expect(session.stderr).toMatch(/crates, \d+:\d\d, about \d+ min left, C\+\+ \d+\/\d+ units/);
    await fast.json(['prune']);
    expect((await fast.json(['verify'])).libraries).toMatchObject([{ problems: [] }]);
  });

  test('the backend exports far fewer symbols than a DLL can hold', async (context) => {
    requirePrograms(context, 'nm');
    // The listing goes through a file, because it is larger than the buffer for a program's output.
    const count = 'nm --dynamic --defined-only "$0" > symbols && wc -l < symbols';
    const exports = Number(await fast.program('sh', ['-c', count, await backendPath()]));
    expect(readFileSync(fast.path('symbols')).includes('__rustc_codegen_backend')).toBe(true);
    expect(exports).toBeLessThan(MAX_EXPORTS);
  });

  describe('beside a plain release build', () => {
    /** Does the same with each backend, and returns both results. */
    async function withBoth<T>(context, use: (box: Sandbox) => Promise<T>) {
      requireThat(context, testData('toolchain'), 'needs the ready-made backend of RGPU_TEST_DATA');
      plain ??= await adoptedSandbox();
      return Promise.all([fast, plain].map(use));
    }

    test('shaders of every stage have the same bytes', async (context) => {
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

    test('an invalid module is refused in the same words', async (context) => {
      const [ours, theirs] = await withBoth(context, (box) => {
        box.write({ 'hello/src/lib.rs': INVALID });
        return box.failure(BUILD);
      });
      expect(ours.message).toMatch(/breaks Vulkan's layout rules/);
      expect(ours.message).toBe(theirs.message);
    });
  });
});
