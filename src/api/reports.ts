// Defines and builds the results that the JavaScript API returns and that `--json` prints.
import type { Backend } from '../backend/find';
import type { Resolution } from '../backend/resolve';
import type { Origin, Tools } from '../model/backend-id';
import { type Pin, minorOfChannel } from '../model/compiler';
import { type Source, type SourceReport, reportSource, withVersion } from '../model/source';
import { whyTooNew } from '../project/too-new';
import type { ShaderBuild, ShaderRun } from '../shader/build';
import type { Timings } from '../shader/compile/timings';
import type { Handover } from '../shader/environment';
import { existingInputs, inputVariables } from '../shader/inputs';
import type { OutputChange } from '../shader/output/output-folder';
import type { Outputs } from '../shader/output/outputs';
import { isPerPackage } from '../shader/plan/select';
import { type Context, warn } from '../support/context';
import { RgpuError } from '../support/errors';
import { groupBy } from '../support/group';
import { findPinnedToolchain } from '../toolchain/choose';

/**
 * What `resolve`, `install` and `which` return. A field is null if it is unknown or does not apply.
 */
export interface Report {
  source: SourceReport;
  /**
   * For `resolve`, this is the nightly that the Rust-GPU revision requires. For the other commands,
   * it is the toolchain that the backend was built for.
   */
  toolchain: { channel: string | null; commit: string | null; sysroot: string | null };
  backend: {
    path: string | null;
    sysrootPath: string | null;
    /** The path of the backend's copy in cargo-gpu's cache, if `install` has put one there. */
    cargoGpuPath: string | null;
    origin: Origin | null;
    key: string | null;
    tools: Tools | null;
    /** The id of the minisign key whose signature was verified when the backend was downloaded. */
    signer: string | null;
  };
  pin: { channel: string; commit: string | null; components: string[]; from: string } | null;
  /** The dependencies that lead from the shader package to spirv-std. */
  chain: string[];
}

export interface InstalledReport extends Report {
  /**
   * If the selected packages need several backends, `install` lists them all here. The other fields
   * then describe the first one.
   */
  backends?: InstalledReport[];
  toolchain: Report['toolchain'] & { sysroot: string };
  backend: Report['backend'] & { path: string; origin: Origin; key: string; tools: Tools };
}

/**
 * The result of compiling shaders. `check` and `clippy` write no SPIR-V, so for them the inherited
 * fields `entryPoints` and `files` are empty and `manifest` is null.
 */
export interface BuildResult extends InstalledReport, Outputs {
  package: string;
  target: string;
  /** The files and folders whose change calls for another build. */
  inputs: string[];
  /** The names of the environment variables whose change calls for another build. */
  inputVariables: string[];
  /** With the option `timings`, where the time went. Each of `packages` has its own. */
  timings?: Timings;
  /**
   * One result for each package and target, if a workspace, several packages or several targets were
   * built. The other fields then name the first one's backend and target, and list the files and
   * inputs of all.
   */
  packages?: BuildResult[];
}

export interface FailedPackage {
  package: string;
  /** The target that failed, if the package has several. */
  target?: string;
  error: Pick<RgpuError, 'code' | 'message' | 'hint' | 'diagnosis'>;
}

/** The error from building several packages or targets. `packages` holds each result or error. */
export interface BuildFailure extends RgpuError {
  packages: (BuildResult | FailedPackage)[];
}

export interface EnvironmentReport extends InstalledReport, Handover {}

export interface DylibInfo {
  /** The compiler's version, as `rustc -V` prints it. */
  rustcVersion: string;
  metadataVersion: number;
  /** The dylib's file format and that format's code for the processor: `elf-62` is x86-64 ELF. */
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

export function reportBuild({
  plan,
  inputs,
  outcome,
  timings,
}: ShaderBuild): BuildResult | RgpuError {
  if (plan === null || outcome instanceof Error) return outcome as RgpuError;
  return {
    ...reportBackend(plan.backend),
    ...(plan.shader.chain && { chain: plan.shader.chain }),
    package: plan.shader.name,
    target: plan.settings.target,
    ...outcome,
    inputs: existingInputs(inputs, plan),
    inputVariables: inputVariables(inputs),
    ...(timings && { timings }),
  };
}

function reportFailures(
  builds: ShaderBuild[],
  packages: BuildFailure['packages'],
  first: RgpuError,
): BuildFailure {
  const failures = builds.flatMap(({ shader, plan, outcome }) => {
    const name = plan?.isPerTarget ? `${shader.name} for ${plan.settings.target}` : shader.name;
    return outcome instanceof Error ? { name, outcome } : [];
  });
  const isOneHint = failures.every(({ outcome }) => outcome.hint === first.hint);
  const lines = [...groupBy(failures, (it) => it.outcome)].flatMap(
    ([{ message, hint }, failed]) => [
      ...`${failed.map(({ name }) => name).join(', ')}: ${message}`.split('\n'),
      ...(isOneHint ? [] : [`  hint: ${hint}`]),
    ],
  );
  const noun = builds.some(({ plan }) => plan?.isPerTarget) ? 'builds' : 'packages';
  const count = `${failures.length} of ${builds.length} ${noun} failed`;
  const hint = isOneHint ? first.hint : 'follow the hints above';
  const error = new RgpuError(first.code, [count, ...lines].join('\n  '), hint, {
    diagnosis: first.diagnosis,
  });
  return Object.assign(error, { packages });
}

/** Packages that share an output folder may each report its manifest, which is listed once. */
function distinctChanges(results: BuildResult[]): OutputChange[] {
  const all = results.flatMap(({ changes = [] }) => changes);
  return [...new Map(all.map((it) => [it.path, it])).values()];
}

/** Throws unless every package was built. */
export function reportRun({ builds, selection }: ShaderRun): BuildResult {
  const results = builds.map(reportBuild);
  const failure = results.find((it) => it instanceof RgpuError);
  const packages = results.filter((it): it is BuildResult => !(it instanceof RgpuError));
  const isList = isPerPackage(selection) || builds.length > 1;
  if (failure && !isList) throw failure;
  if (failure) {
    const all = results.map((it, index): BuildResult | FailedPackage => {
      if (!(it instanceof RgpuError)) return it;
      const { code, message, hint, diagnosis } = it;
      const { shader, plan } = builds[index] ?? {};
      return {
        package: shader?.name ?? '',
        ...(plan?.isPerTarget && { target: plan.settings.target }),
        error: { code, message, hint, diagnosis },
      };
    });
    throw reportFailures(builds, all, failure);
  }
  const [first] = packages;
  if (!first) throw new Error('no package was built');
  if (!isList) return first;
  return {
    ...first,
    package: [...new Set(packages.map((it) => it.package))].join(', '),
    entryPoints: packages.flatMap((it) => it.entryPoints),
    modules: packages.flatMap((it) => it.modules),
    timings: undefined,
    manifest: null,
    files: [...new Set(packages.flatMap((it) => it.files))],
    inputs: [...new Set(packages.flatMap((it) => it.inputs))].sort(),
    inputVariables: [...new Set(packages.flatMap((it) => it.inputVariables))].sort(),
    ...(first.changes && { changes: distinctChanges(packages) }),
    packages,
  };
}
