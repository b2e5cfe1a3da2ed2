// What the library returns, and what `--json` prints.
import type { Backend } from '../backend/find';
import type { Resolution } from '../backend/resolve';
import type { Origin, Tools } from '../model/backend-id';
import { type Pin, minorOfChannel } from '../model/compiler';
import { type Source, type SourceReport, reportSource, withVersion } from '../model/source';
import { whyTooNew } from '../project/too-new';
import type { ShaderBuild } from '../shader/build';
import type { Handover } from '../shader/environment';
import type { Outputs } from '../shader/outputs';
import { type Context, warn } from '../support/context';
import type { RgpuError } from '../support/errors';
import { statOf } from '../support/read';
import { findPinnedToolchain } from '../toolchain/choose';

/** What `resolve`, `install` and `which` return. What is unknown or does not apply is null. */
export interface Report {
  source: SourceReport;
  /** For `resolve` the pinned toolchain; otherwise the one in use. */
  toolchain: { channel: string | null; commit: string | null; sysroot: string | null };
  backend: {
    path: string | null;
    sysrootPath: string | null;
    /** From `install`, when it saw to it that cargo-gpu finds a backend: that one. */
    cargoGpuPath: string | null;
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

/** `check` and `clippy` leave the outputs empty. */
export interface BuildResult extends InstalledReport, Outputs {
  package: string;
  target: string;
  /** The files and folders whose change calls for another build. */
  inputs: string[];
}

export interface EnvironmentReport extends InstalledReport, Handover {}

export interface DylibInfo {
  /** As `rustc -V` prints it. */
  rustcVersion: string;
  metadataVersion: number;
  /** The file format and its number for the processor, such as `elf-62`. */
  machine: string;
}

function reportPin(pin: Pin | null): Report['pin'] {
  return (
    pin && { channel: pin.channel, commit: pin.commit, components: pin.components, from: pin.from }
  );
}

export function reportResolution(
  { source, override, project, pin }: Resolution<Source | null> & { pin: Pin | null },
  context: Context,
): Report {
  const tooNew = pin && project && whyTooNew(project, minorOfChannel(pin.channel), pin.channel);
  if (tooNew) warn(context, tooNew.message);
  const sysroot = (pin && findPinnedToolchain(pin, context)?.sysroot) ?? null;
  return {
    source: reportSource(source ?? override ?? project?.known ?? {}),
    toolchain: { channel: pin?.channel ?? null, commit: pin?.commit ?? null, sysroot },
    backend: {
      path: null,
      sysrootPath: null,
      cargoGpuPath: null,
      origin: null,
      key: null,
      tools: null,
      signer: null,
    },
    pin: reportPin(pin),
    chain: project?.chain ?? [],
  };
}

export function reportBackend({
  source,
  project,
  pin,
  toolchain,
  entry,
  sysrootPath,
  cargoGpuPath = null,
}: Backend): InstalledReport {
  const { origin, tools, signer = null } = entry.receipt;
  return {
    source: reportSource(withVersion(source, entry.receipt.source.version)),
    toolchain: { channel: toolchain.name, commit: toolchain.commit, sysroot: toolchain.sysroot },
    backend: { path: entry.path, sysrootPath, cargoGpuPath, origin, key: entry.key, tools, signer },
    pin: reportPin(pin),
    chain: project?.chain ?? [],
  };
}

export function reportBuild({ plan, inputs, outcome }: ShaderBuild): BuildResult | RgpuError {
  if (outcome instanceof Error) return outcome;
  return {
    ...reportBackend(plan.backend),
    package: plan.shader.name,
    target: plan.settings.target,
    ...outcome,
    inputs: [...new Set(inputs)].filter((path) => statOf(path) !== null).sort(),
  };
}
