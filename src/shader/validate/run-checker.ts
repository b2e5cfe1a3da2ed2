// Has the checker load one module with naga, wgpu's shader compiler. The opening comment of
// registry/naga-checker.rs describes that program's input and output.
import type { Context } from '../../support/context';
import { RgpuError, excerpt } from '../../support/errors';
import { run } from '../../support/process';

export interface NagaVerdict {
  /** This is null if naga accepts the module. */
  refusal: {
    isPanic: boolean;
    /** naga's error, followed by its causes. */
    reasons: string[];
    /** The bytes of the module that the refusal is about, with the most exact one last. */
    offsets: number[];
  } | null;
  /** The module as WGSL, if it was accepted and that was asked for. */
  wgsl: string;
}

const REPAIR = 'run `rgpu-toolchain verify --repair`';

/** `module` is SPIR-V if it is a Buffer, and WGSL if it is a string. */
export async function runChecker(
  program: string,
  module: Buffer | string,
  context: Context,
  { wantsWgsl = false } = {},
): Promise<NagaVerdict> {
  const args = [typeof module === 'string' ? 'wgsl' : 'spirv', ...(wantsWgsl ? ['translate'] : [])];
  const input = Buffer.from(module).toString('hex');
  const command = { program, args, env: context.env, input, missingHint: REPAIR };
  const { ok, stdout, stderr } = await run(command, context);
  if (ok && stdout.startsWith('ok\n')) return { refusal: null, wgsl: stdout.slice('ok\n'.length) };

  const linesOf = (kind: string): string[] =>
    stdout
      .split('\n')
      .flatMap((it) => (it.startsWith(`${kind} `) ? it.slice(kind.length + 1) : []));
  // Only the part of a panic's path that is within naga means anything to the user.
  const panics = linesOf('panic').map((it) => it.replace(/(?<= at ).*\bnaga\b[^/\\]*[/\\]/, ''));
  const reasons = [...panics, ...linesOf('error')];
  if (reasons.length === 0)
    throw new RgpuError('io', `${program} gave no verdict\n${excerpt(stderr)}`.trim(), REPAIR);
  const offsets = linesOf('at').map(Number);
  return { refusal: { isPanic: panics.length > 0, reasons, offsets }, wgsl: '' };
}
