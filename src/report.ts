import type { Entry } from './cache/entry';
import type { Origin, Tools } from './model/backend-id';
import type { Pin } from './model/pin';
import { type Source, type SourceReport, reportSource } from './model/source';
import type { ProbedToolchain, Toolchain } from './toolchain/identify';

/** What `resolve`, `install` and `which` return. What is unknown or does not apply is null. */
export interface Report {
  source: SourceReport;
  /** For `resolve` the pinned toolchain; otherwise the one in use. */
  toolchain: { channel: string | null; commit: string | null; sysroot: string | null };
  backend: {
    path: string | null;
    sysrootPath: string | null;
    origin: Origin | null;
    key: string | null;
    tools: Tools | null;
    /** The id of the trusted key whose signature was checked when it was downloaded. */
    signer: string | null;
  };
  pin: { channel: string; commit: string | null; components: string[]; from: string } | null;
  /** From the package to spirv-std. */
  chain: string[];
}

export interface InstalledReport extends Report {
  toolchain: Report['toolchain'] & { sysroot: string };
  backend: Report['backend'] & { path: string; origin: Origin; key: string; tools: Tools };
}

/** A backend that is ready, with all that led to it. */
export interface Installation {
  source: Source;
  pin: Pin | null;
  chain: string[];
  toolchain: ProbedToolchain;
  entry: Entry;
  sysrootPath: string | null;
}

/** A receipt saves asking rustc. */
export function probedByReceipt(toolchain: Toolchain, { receipt }: Entry): ProbedToolchain {
  return { ...toolchain, host: receipt.host, commit: receipt.toolchain.commit };
}

export function reportPin(pin: Pin | null): Report['pin'] {
  return (
    pin && { channel: pin.channel, commit: pin.commit, components: pin.components, from: pin.from }
  );
}

export function reportInstallation(installation: Installation): InstalledReport {
  const { source, toolchain, entry, sysrootPath, pin, chain } = installation;
  const { origin, tools, signer = null } = entry.receipt;
  return {
    source: reportSource({ ...source, version: source.version ?? entry.receipt.source.version }),
    toolchain: { channel: toolchain.name, commit: toolchain.commit, sysroot: toolchain.sysroot },
    backend: { path: entry.path, sysrootPath, origin, key: entry.key, tools, signer },
    pin: reportPin(pin),
    chain,
  };
}
