// Finds mistakes in the arguments that a user gives the backend (Rust-GPU's codegen library). Which
// arguments exist differs between revisions of Rust-GPU, so the backend itself is asked: it compiles
// an empty crate that needs no `core`, which takes a fraction of a second.
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { distance } from 'fastest-levenshtein';
import type { Backend } from '../backend/find';
import { minorOf } from '../model/compiler';
import type { Context } from '../support/context';
import { platform } from '../support/platform';
import { remove } from '../support/write';
import { runRustc } from '../toolchain/rustc';
import { writeTargetSpec } from '../toolchain/target';
import { BUILD_SETTINGS, setThis } from './advice';
import { MAX_TYPO_DISTANCE } from './names';
import type { Problem } from './shader-under-check';

/**
 * Matches the backend's complaints about an argument. The first kind comes from parsing them, and
 * quotes an option's name or value. The second is a panic of the linker over an option's value.
 */
export const REFUSED_ARGUMENT =
  /Unable to parse llvm-args: (?<reason>[^'\n]*'(?<word>.*)'.*)|^unknown `(?<option>--[\w-]+)=/m;
const EMPTY_CRATE = '#![feature(no_core)]\n#![no_core]\n';

export interface BackendArguments {
  /** The arguments that stand for other settings, such as `--spirv-metadata=full`. */
  fromSettings: string[];
  /** The arguments from the `extra-args` setting or from RUSTGPU_CODEGEN_ARGS. */
  extra: string[];
}

/** Has the backend compile an empty crate with these arguments, and returns all that it printed. */
type Probe = (args: string[]) => Promise<string>;

interface Refusal {
  argument: string;
  reason: string;
}

/** Returns the index in `args` of the argument that `output` complains of, and the complaint. */
function refusalIn(output: string, args: string[]): { index: number; reason: string } | null {
  const { reason, word, option } = REFUSED_ARGUMENT.exec(output)?.groups ?? {};
  const index = args.findLastIndex((argument) => {
    const [name = '', ...value] = argument.split('=');
    // After a single dash, each letter counts as an option of its own.
    const names = /^-[^-]/.test(name) ? [...name] : [name.replace(/^--/, '')];
    return name === option || (word !== undefined && [...names, value.join('=')].includes(word));
  });
  return index < 0 ? null : { index, reason: reason ?? 'Unrecognized value' };
}

/** Returns `argument` with its option's name spelt as in `help`, if that name looks like a typo. */
function withoutTypo(argument: string, help: string): string[] {
  const [name = ''] = argument.split('=');
  const known: string[] = help.match(/(?<=^ +)--[\w-]+/gm) ?? [];
  if (known.includes(name)) return [];
  const [meant] = known.sort((a, b) => distance(name, a) - distance(name, b));
  const isTypo = meant !== undefined && distance(name, meant) <= MAX_TYPO_DISTANCE;
  return isTypo ? [meant + argument.slice(name.length)] : [];
}

/**
 * Corrects or drops arguments until the backend accepts the rest. It complains of only one at a
 * time, and the user should have to follow only one remedy.
 */
async function repair(
  { fromSettings, extra }: BackendArguments,
  probe: Probe,
): Promise<{ refusals: Refusal[]; accepted: string[] }> {
  const refusals: Refusal[] = [];
  const accepted = [...extra];
  for (;;) {
    const refusal = refusalIn(await probe([...fromSettings, ...accepted]), accepted);
    if (!refusal) return { refusals, accepted };
    const argument = accepted[refusal.index] ?? '';
    if (extra.includes(argument)) refusals.push({ argument, reason: refusal.reason });
    accepted.splice(refusal.index, 1, ...withoutTypo(argument, await probe(['--help'])));
  }
}

/** Says where the user gave the arguments `extra`, and how to change them to `accepted`. */
function originOf(
  extra: string[],
  accepted: string[],
  { project }: Backend,
  context: Context,
): { place: string; hint: string } {
  if (context.env.RUSTGPU_CODEGEN_ARGS !== undefined) {
    const value = platform.quoteWord(accepted.join(' '));
    const hint = accepted.length > 0 ? `set it to ${value}` : 'unset that variable';
    return { place: 'RUSTGPU_CODEGEN_ARGS', hint };
  }
  const shader = project?.packages.find(
    ({ settings }) => JSON.stringify(settings.build['extra-args']) === JSON.stringify(extra),
  );
  if (!shader)
    return { place: 'the option `extraArgs`', hint: `set it to ${JSON.stringify(accepted)}` };
  const [manifest, table] = shader.ownSettings.includes('extra-args')
    ? [shader.manifestPath, BUILD_SETTINGS]
    : [shader.workspaceManifestPath, BUILD_SETTINGS.replace('package', 'workspace')];
  const hint = setThis(manifest, table, { 'extra-args': accepted }, context);
  return { place: 'the setting `extra-args`', hint };
}

/** Returns the problem with the user's own arguments if the backend refuses any, else null. */
export async function refusedArguments(
  args: BackendArguments,
  target: string,
  backend: Backend,
  context: Context,
): Promise<Problem | null> {
  if (args.extra.length === 0) return null;
  const { entry, toolchain } = backend;
  const cwd = await mkdtemp(join(tmpdir(), 'rgpu-'));
  try {
    const flags = [
      ...['-', '--crate-type=dylib', '-Ccodegen-units=1', '-Zunstable-options'],
      `-Zcodegen-backend=${entry.path}`,
      `--target=${await writeTargetSpec(target, minorOf(toolchain.compiler), cwd)}`,
    ];
    const { refusals, accepted } = await repair(args, async (tried) => {
      const all = [...flags, `-Cllvm-args=${tried.join(' ')}`];
      const { stdout, stderr } = await runRustc(toolchain, all, context, {
        cwd,
        input: EMPTY_CRATE,
      });
      return stdout + stderr;
    });
    if (refusals.length === 0) return null;
    const { place, hint } = originOf(args.extra, accepted, backend, context);
    const lines = refusals.map(({ argument, reason }) => `\n  ${argument}: ${reason}`);
    const what = refusals.length === 1 ? 'an argument' : `${refusals.length} arguments`;
    const message = `this Rust-GPU refuses ${what} in ${place}${lines.join('')}`;
    return { diagnosis: 'unknown-argument', message, hint, failure: 'certain' };
  } finally {
    await remove(cwd).catch(() => undefined);
  }
}
