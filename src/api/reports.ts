// Defines and builds the results that the library returns and `--json` prints.
import type { Backend } from '../backend/find';
import type { Resolution } from '../backend/resolve';
import type { Origin, Tools } from '../model/backend-id';
import { type Pin, minorOfChannel } from '../model/compiler';
import { type Source, type SourceReport, reportSource, withVersion } from '../model/source';
import { whyTooNew } from '../project/too-new';
import type { ShaderBuild, ShaderRun } from '../shader/build';
import type { Handover } from '../shader/environment';
import { existingInputs, inputVariables } from '../shader/inputs';
import type { Outputs } from '../shader/output/outputs';
import { isPerPackage } from '../shader/plan/select';
import { type Context, warn } from '../support/context';
import { RgpuError } from '../support/errors';
import { groupBy } from '../support/group';
import { findPinnedToolchain } from '../toolchain/choose';

/** What `resolve`, `install` and `which` return. A field is null if it is unknown or does not apply. */
export interface Report {
  source: SourceReport;
  /** `resolve` reports the pinned toolchain here, and the other commands the one in use. */
  toolchain: { channel: string | null; commit: string | null; sysroot: string | null };
  backend: {
    path: string | null;
    sysrootPath: string | null;
    /** The copy that cargo-gpu will use, if `install` has exported the backend to it. */
    cargoGpuPath: string | null;
    origin: Origin | null;
    key: string | null;
    tools: Tools | null;
    /** The id of the trusted key whose signature was checked when it was downloaded. */
    signer: string | null;
  };
  pin: { channel: string; commit: string | null; components: string[]; from: string } | null;
  /** The dependencies that lead from the shader package to spirv-std. */
  chain: string[];
}

export interface InstalledReport extends Report {
  /** `install` lists all backends here if the packages need several. The other fields describe the first. */
  backends?: InstalledReport[];
  toolchain: Report['toolchain'] & { sysroot: string };
  backend: Report['backend'] & { path: string; origin: Origin; key: string; tools: Tools };
}

/** `check` and `clippy` leave the outputs empty. */
export interface BuildResult extends InstalledReport, Outputs {
  package: string;
  target: string;
  /** The files and folders whose change calls for another build. */
  inputs: string[];
  /** The names of the environment variables whose change calls for another build. */
  inputVariables: string[];
  /**
   * This lists each package's result when a workspace or several packages were built. The other fields then name the first package's backend
   * and target, and list the outputs and inputs of all.
   */
  packages?: BuildResult[];
}

export interface FailedPackage {
  package: string;
  error: Pick<RgpuError, 'code' | 'message' | 'hint' | 'diagnosis'>;
}

/** The failure of a build of several packages, with what became of each. */
export interface BuildFailure extends RgpuError {
  packages: (BuildResult | FailedPackage)[];
}

export interface EnvironmentReport extends InstalledReport, Handover {}

export interface DylibInfo {
  /** The compiler's version, as `rustc -V` prints it. */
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
  if (plan === null || outcome instanceof Error) return outcome as RgpuError;
  return {
    ...reportBackend(plan.backend),
    ...(plan.shader.chain && { chain: plan.shader.chain }),
    package: plan.shader.name,
    target: plan.settings.target,
    ...outcome,
    inputs: existingInputs(inputs, plan),
    inputVariables: inputVariables(inputs),
  };
}

function reportFailures(
  builds: ShaderBuild[],
  packages: BuildFailure['packages'],
  first: RgpuError,
): BuildFailure {
  const failures = builds.flatMap(({ shader: { name }, outcome }) =>
    outcome instanceof Error ? { name, outcome } : [],
  );
  const isOneHint = failures.every(({ outcome }) => outcome.hint === first.hint);
  const lines = [...groupBy(failures, (it) => it.outcome)].flatMap(
    ([{ message, hint }, failed]) => [
      ...`${failed.map(({ name }) => name).join(', ')}: ${message}`.split('\n'),
      ...(isOneHint ? [] : [`  hint: ${hint}`]),
    ],
  );
  const count = `${failures.length} of ${builds.length} packages failed`;
  const hint = isOneHint ? first.hint : 'follow the hints above';
  const error = new RgpuError(first.code, [count, ...lines].join('\n  '), hint, {
    diagnosis: first.diagnosis,
  });
  return Object.assign(error, { packages });
}

/** Throws unless every package was built. */
export function reportRun({ builds, selection }: ShaderRun): BuildResult {
  const results = builds.map(reportBuild);
  const failure = results.find((it) => it instanceof RgpuError);
  const packages = results.filter((it): it is BuildResult => !(it instanceof RgpuError));
  if (failure && !isPerPackage(selection)) throw failure;
  if (failure) {
    const all = results.map((it, index): BuildResult | FailedPackage => {
      if (!(it instanceof RgpuError)) return it;
      const { code, message, hint, diagnosis } = it;
      return {
        package: builds[index]?.shader.name ?? '',
        error: { code, message, hint, diagnosis },
      };
    });
    throw reportFailures(builds, all, failure);
  }
  const [first] = packages;
  if (!first) throw new Error('no package was built');
  if (!isPerPackage(selection)) return first;
  return {
    ...first,
    package: packages.map((it) => it.package).join(', '),
    entryPoints: packages.flatMap((it) => it.entryPoints),
    manifest: null,
    files: [...new Set(packages.flatMap((it) => it.files))],
    inputs: [...new Set(packages.flatMap((it) => it.inputs))].sort(),
    inputVariables: [...new Set(packages.flatMap((it) => it.inputVariables))].sort(),
    packages,
  };
}
