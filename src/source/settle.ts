// Finishes what `choose.ts` left open, by asking git or cargo.
import { writeNote } from '../cache/notes';
import type { Pin } from '../model/pin';
import { type Source, describeSource, withoutCredentials } from '../model/source';
import { type BackendOptions, toolchainOption } from '../options';
import { askCargo } from '../project/ask-cargo';
import type { ProjectReading } from '../project/project';
import { type Context, warn } from '../support/context';
import { RgpuError, hasCode } from '../support/errors';
import { modernCargo } from '../toolchain/cargo';
import type { Toolchain } from '../toolchain/identify';
import { findNamedToolchain } from '../toolchain/locate';
import type { Checkouts } from './checkouts';
import {
  type Choice,
  certainSource,
  questionOf,
  rememberedSource,
  warnIfOverridden,
} from './choose';
import { knownFacts } from './read-pin';

export interface Settled {
  source: Source;
  reading: ProjectReading | null;
}

export function chosenToolchain(options: BackendOptions, context: Context): Toolchain | null {
  const name = toolchainOption(options, context);
  return name === null ? null : findNamedToolchain(name, context);
}

async function ask(
  { query, request, reading }: Choice,
  options: BackendOptions,
  checkouts: Checkouts,
  context: Context,
): Promise<Settled> {
  if (request?.kind === 'git') {
    return { source: (await checkouts.ofRevision(request.url, request.rev)).source, reading };
  }
  const cargo = modernCargo(chosenToolchain(options, context), context);
  const answer = reading && (await askCargo(query, reading, cargo, context));
  if (!answer?.source) throw new Error('cargo gave no source');
  answer.warnings.forEach((message) => warn(context, message));
  return { source: answer.source, reading: answer };
}

export async function settleSource(
  choice: Choice,
  options: BackendOptions,
  checkouts: Checkouts,
  context: Context,
): Promise<Settled> {
  const certain = certainSource(choice, context);
  let settled = certain && { source: certain, reading: choice.reading };
  try {
    settled ??= await ask(choice, options, checkouts, context);
  } catch (error) {
    const source =
      context.offline && hasCode(error, 'offline') && rememberedSource(choice, context);
    if (!source) throw error;
    warn(context, `offline, so taking ${describeSource(source)} as the last install found it`);
    settled = { source, reading: choice.reading };
  }
  const { source } = settled;
  if (certain === null) {
    const answer =
      source.kind === 'git' ? { ...source, url: withoutCredentials(source.url) } : source;
    await writeNote(questionOf(choice), answer, context);
  }
  warnIfOverridden(choice, source, context);
  return settled;
}

export async function requirePin(
  source: Source,
  options: BackendOptions,
  checkouts: Checkouts,
  context: Context,
): Promise<Pin> {
  const { pin } =
    knownFacts(source, context) ?? (await checkouts.of(source, chosenToolchain(options, context)));
  if (pin !== null) return pin;
  throw new RgpuError(
    'pin-unreadable',
    `${describeSource(source)} names no toolchain in its build.rs or rust-toolchain file`,
    'name the nightly that it needs with --toolchain',
  );
}
