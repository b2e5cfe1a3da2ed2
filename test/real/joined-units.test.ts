// Builds the real backend from an empty cache on every run, and holds it to one built the ordinary way.
import { cpSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { realToolchain, testData } from '../../scripts/bench/releases.mjs';
import { requirePrograms, requireThat } from '../support/programs';
import {
  CURRENT,
  EVERY_STAGE_FLAGS,
  adoptedSandbox,
  describeRelease,
  disassemble,
  realSandbox,
} from '../support/real';
import { machineRust } from '../support/rust';
import { type Sandbox, sandbox } from '../support/sandbox';
import { RELEASE_FLAGS } from '../support/scenes';
import { emptyCrate } from '../support/stand-in';

const BUILD = ['build', 'hello', '-o', 'out', ...EVERY_STAGE_FLAGS];

/** Only the validator minds that a uniform's floats are not 16 bytes apart. */
const INVALID = `#![no_std]
#[spirv_std::spirv(fragment)]
pub fn packed(#[spirv(uniform, descriptor_set = 0, binding = 0)] floats: &[f32; 4], out: &mut f32) {
    *out = floats[1];
}`;

/** A macro runs inside rustc, and so can crash one that has threads. */
const CRASH = `#[proc_macro]
pub fn under_threads(nothing: proc_macro::TokenStream) -> proc_macro::TokenStream {
    if std::env::args().any(|it| it.starts_with("-Zthreads")) { std::process::abort() }
    nothing
}`;

describeRelease(CURRENT, () => {
  test.for(['rspirv2', 'the backend'])(
    'a crash of the threads that check %s costs only time',
    async (crate) => {
      const box = sandbox({ sysroot: realToolchain(), host: machineRust.host });
      const sourceOf = (name: string) => (name === crate ? 'crash::under_threads!();' : '');
      box.publishCrate('crash', '1.0.0', {
        ...emptyCrate('crash', '1.0.0', '[lib]\nproc-macro = true'),
        'src/lib.rs': CRASH,
      });
      box.publishCrate('rspirv2', '1.0.0', {
        ...emptyCrate('rspirv2', '1.0.0', '[dependencies]\ncrash = "1"'),
        'src/lib.rs': sourceOf('rspirv2'),
      });
      const dependencies = 'crash = "1"\nrspirv2 = "1"';
      box.publish({ dependencies, library: sourceOf('the backend'), lockfile: false });
      const env = { CARGO_BUILD_JOBS: '2' };
      const { status, stderr } = await box.run(['install', ...RELEASE_FLAGS], { env });
      expect([status, stderr]).toEqual([0, expect.stringContaining('rustc crashed')]);
    },
  );

  describe('built from source', () => {
    let joined: Sandbox;
    let ordinary: Sandbox;
    let stderr: string;
    let compiled: string[];

    beforeAll(async () => {
      joined = realSandbox();
      const install = await joined.run(['install', 'hello', '--from-source']);
      expect(install.status, install.stderr).toBe(0);
      stderr = install.stderr;
      compiled = (readdirSync(join(joined.home, 'build'), { recursive: true }) as string[]).flatMap(
        (path) => /lib(\w+)-\w+\.rlib$/.exec(path)?.[1] ?? [],
      );
    });

    afterAll(() => [joined, ordinary].forEach((box) => box?.dispose()));

    /** The same command with each backend. */
    async function withBoth<T>(context, use: (box: Sandbox) => Promise<T>) {
      requireThat(context, testData('toolchain'), 'needs the ready-made backend of RGPU_TEST_DATA');
      ordinary ??= await adoptedSandbox();
      return Promise.all([joined, ordinary].map(use));
    }

    test('the C++ is compiled as joined units, with progress, and is kept', async () => {
      expect(stderr).not.toMatch(/the ordinary way|compiled again/);
      expect(stderr).toMatch(/crates, \d+:\d\d, about \d+ min left, C\+\+ \d+\/\d+ units/);
      await joined.json(['prune']);
      expect((await joined.json(['verify'])).libraries).toMatchObject([{ problems: [] }]);
    });

    test('the crates that only native linking needs are not compiled', () => {
      expect(compiled).toContain('rspirv');
      expect(compiled.filter((it) => /^(object|thorin|gimli|aho_corasick)$/.test(it))).toEqual([]);
    });

    test('it exports little but its entry', async (context) => {
      requirePrograms(context, 'nm');
      const { backend } = await joined.json(['which', 'hello']);
      const exported = await joined.program('nm', ['--dynamic', '--defined-only', backend.path]);
      expect(exported).toContain('__rustc_codegen_backend');
      expect(exported.split('\n').length).toBeLessThan(100);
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
