import { checkLayout } from './cache/layout';
import { type Pin, minorOfChannel } from './model/pin';
import { CRATES_IO, type Source, type SourceReport, reportSource } from './model/source';
import type { BackendOptions } from './options';
import type { ProjectReading } from './project/project';
import { type Report, reportPin } from './report';
import { Checkouts } from './source/checkouts';
import { type Choice, certainSource, chooseSource, warnIfOverridden } from './source/choose';
import { knownFacts } from './source/read-pin';
import { requirePin, settleSource } from './source/settle';
import { type Context, warn } from './support/context';
import { RgpuError } from './support/errors';
import { isFolder } from './support/read';
import { findPinnedToolchain } from './toolchain/pin';
import { findMisfit } from './toolchain/project-fit';

export interface Resolution {
  /** Null only offline, when the files leave it open. */
  source: Source | null;
  known: SourceReport;
  pin: Pin | null;
  reading: ProjectReading | null;
}

function fromSource(source: Source, reading: ProjectReading | null, context: Context): Resolution {
  const isAbsent = source.kind === 'path' && !isFolder(source.path);
  if (isAbsent) warn(context, `the Rust-GPU checkout ${source.path} does not exist`);
  const facts = isAbsent ? null : knownFacts(source, context);
  const known = reportSource({ ...source, version: source.version ?? facts?.version });
  return { source, known, pin: facts?.pin ?? null, reading };
}

/** What flags, files and notes say, with no process started. */
function resolveFromFiles(choice: Choice, context: Context): Resolution {
  const { request, reading } = choice;
  const source = certainSource(choice, context);
  if (source) {
    warnIfOverridden(choice, source, context);
    return fromSource(source, reading, context);
  }
  const known = reportSource(request ?? reading?.known ?? {});
  // A git URL or a path is an answer of sorts. A range of versions, or less, is none.
  if (known.kind === null || known.kind === CRATES_IO) {
    const message = `the files do not say which Rust-GPU this is: ${reading?.uncertainty}`;
    const hint = 'run this without --offline to ask cargo, or commit an up-to-date Cargo.lock';
    throw new RgpuError('unresolved', message, hint);
  }
  warn(
    context,
    request ? 'only git can tell which commit is meant' : `not settled: ${reading?.uncertainty}`,
  );
  return { source, known, pin: null, reading };
}

export async function resolveSource(
  options: BackendOptions,
  context: Context,
): Promise<Resolution> {
  checkLayout(context.home);
  const choice = chooseSource(options, context);
  if (context.offline) return resolveFromFiles(choice, context);
  return Checkouts.during(context, async (checkouts) => {
    const { source, reading } = await settleSource(choice, options, checkouts, context);
    const pin = await requirePin(source, options, checkouts, context);
    return { ...fromSource(source, reading, context), pin };
  });
}

export function reportResolution({ known, pin, reading }: Resolution, context: Context): Report {
  const misfit =
    pin && reading && findMisfit(reading.project, minorOfChannel(pin.channel), pin.channel);
  if (misfit) warn(context, misfit.message);
  const sysroot = (pin && findPinnedToolchain(pin, context)?.sysroot) ?? null;
  return {
    source: known,
    toolchain: { channel: pin?.channel ?? null, commit: pin?.commit ?? null, sysroot },
    backend: { path: null, sysrootPath: null, origin: null, key: null, tools: null, signer: null },
    pin: reportPin(pin),
    chain: reading?.chain ?? [],
  };
}
