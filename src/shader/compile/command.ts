// Builds the cargo command that compiles one shader crate. The command does not depend on which
// other packages are being built, so neither does the crate's SPIR-V. The backend is Rust-GPU's
// codegen library, and `core` is Rust's `core` library, precompiled for SPIR-V in our cache.
import type { Backend } from '../../backend/find';
import type { Core } from '../../cache/core';
import { minorOf } from '../../model/compiler';
import type { ShaderSettings } from '../../model/shader-settings';
import { cargoConfigsAt } from '../../project/cargo-config';
import type { ShaderPackage } from '../../project/project';
import { tableAt } from '../../project/toml';
import type { Context, Environment } from '../../support/context';
import { digestOfFile } from '../../support/file-contents';
import { shortHash } from '../../support/hash';
import { Cargo } from '../../toolchain/cargo';
import { CARGO_CRATE_TYPE, isWithin } from '../../toolchain/features';
import { cargoHome } from '../../toolchain/locate';
import { cargoTargetArguments, targetArgument, writeTargetSpec } from '../../toolchain/target';
import { spirvToolPrograms } from '../inputs';
import type { ShaderPlan } from '../plan/plan';
import { profileName } from '../plan/settings';
import { buildOverrideArguments } from './build-override';
import { flagsConcernDependencies } from './feature-usage';
import {
  BUILD_STD,
  allRustflags,
  cargoVariables,
  sharesLibraries,
  splitRustflags,
  targetFeatures,
  words,
} from './flags';
import { flagsToSaveLinked } from './linked-modules';
import { withoutBuildStd } from './project-config';
import { timingFlags } from './timings';

export interface ShaderCommand {
  cargo: Cargo;
  cwd: string;
  args: string[];
  /**
   * The arguments of a `cargo clean` for the same target and profile. The caller adds the packages.
   */
  cleanArgs: string[];
  /**
   * The arguments that choose the package, its features and the target. `cargo tree` takes them
   * too.
   */
  selection: string[];
  /** A text that differs whenever two builds must not share their compiled dependencies. */
  scope: string;
  /** Whether the backend also saves the modules as they are before spirv-opt. */
  savesLinked: boolean;
}

/**
 * Adds to `flags` those that name the backend and `core`. cargo does not notice when the content of
 * those two changes, but it recompiles when a flag changes. So a digest of both goes into a `--cfg`
 * flag that no code tests.
 */
function withBackend(flags: string[], { entry }: Backend, core: Core | null): string[] {
  const digest = shortHash(entry.digest.sha256, JSON.stringify(core?.receipt.files ?? null));
  return [
    `-Zcodegen-backend=${entry.path}`,
    `--cfg=rgpu_backend_${digest}`,
    ...flags,
    ...(core ? [`--sysroot=${core.folder}`] : []),
  ];
}

/**
 * Returns rustc's flags for a build in which every crate gets the same flags, as when the user runs
 * cargo with them in RUSTFLAGS.
 */
export function rustflagsOf(
  backend: Backend,
  settings: ShaderSettings,
  core: Core | null,
  context: Context,
): string[] {
  const minor = minorOf(backend.toolchain.compiler);
  return withBackend(allRustflags(minor, settings, context.env), backend, core);
}

/**
 * Returns the arguments that choose the package and the target, and that every cargo command takes.
 */
async function packageArguments(plan: ShaderPlan, core: Core | null): Promise<string[]> {
  const { settings, request } = plan;
  const minor = minorOf(plan.backend.toolchain.compiler);
  const spec = core
    ? targetArgument(settings.target, minor, core.folder)
    : await writeTargetSpec(settings.target, minor, plan.targetFolder);
  return [
    ...['--manifest-path', plan.shader.manifestPath],
    ...cargoTargetArguments(spec, minor),
    ...(request.locked ? ['--locked'] : []),
  ];
}

function featureArguments({ settings, request }: ShaderPlan): string[] {
  return [
    ...(request.crate.allFeatures ? ['--all-features'] : []),
    ...(settings.defaultFeatures ? [] : ['--no-default-features']),
    ...settings.features.map((features) => `--features=${features}`),
  ];
}

function profileArguments(profile: string): string[] {
  return profile === 'dev' ? [] : [profile === 'release' ? '--release' : `--profile=${profile}`];
}

/**
 * `Cargo.of` sets RUSTC_WRAPPER and RUSTC_WORKSPACE_WRAPPER to empty strings, to overrule any
 * wrapper in a cargo config file. But empty values make cargo query rustc anew at every run. So
 * this returns overrides that unset both variables when no config file names a wrapper.
 */
function needlessWrappers(shader: ShaderPackage, context: Context): Environment {
  const keys = cargoConfigsAt(shader.dir, context).flatMap(({ toml }) =>
    Object.keys(tableAt(toml, 'build')),
  );
  if (keys.some((key) => key.endsWith('wrapper'))) return {};
  return { RUSTC_WRAPPER: undefined, RUSTC_WORKSPACE_WRAPPER: undefined };
}

interface RustcFlags {
  everyCrate: string[];
  /** The flags that only the shader crate gets, which cargo compiles last. */
  lastCrate: string[];
}

/**
 * Gives the flags for target features and linking to the shader crate alone where possible, so that
 * builds that differ in those flags can share compiled dependencies. `concernsOthers` tells whether
 * some dependency needs those flags too.
 */
async function rustcFlagsFor(
  { backend, settings }: ShaderPlan,
  core: Core | null,
  concernsOthers: (features: string[]) => Promise<boolean>,
  context: Context,
): Promise<RustcFlags> {
  const minor = minorOf(backend.toolchain.compiler);
  if (!core || !sharesLibraries(backend.source))
    return { everyCrate: rustflagsOf(backend, settings, core, context), lastCrate: [] };

  const { libraries, features, linking } = splitRustflags(minor, settings, context.env);
  const own = [...features, ...linking];
  const reachesAll = own.length > 0 && (await concernsOthers(targetFeatures(settings)));
  const [shared, lastCrate] = reachesAll ? [[...own, ...libraries], []] : [libraries, own];
  return { everyCrate: withBackend(shared, backend, core), lastCrate };
}

/** Returns the arguments that follow `--`, which go to the shader crate's rustc or to clippy. */
function trailingArguments(plan: ShaderPlan, lastCrate: string[], context: Context): string[] {
  if (plan.request.mode !== 'build') return plan.request.clippyArgs;
  // A different spirv-opt or spirv-val on PATH can change the result. Their digests go into an
  // unused `--cfg` flag, so that cargo recompiles the crate when either program changes.
  const digests = spirvToolPrograms(plan, context).map(digestOfFile);
  return digests.length === 0
    ? lastCrate
    : [...lastCrate, `--cfg=rgpu_tools_${shortHash(...digests)}`];
}

function displayArguments({ request: { display } }: ShaderPlan): string[] {
  const formats = [
    display.colour ? 'json-diagnostic-rendered-ansi' : 'json',
    ...(display.isShort ? ['json-diagnostic-short'] : []),
  ];
  return [
    `--message-format=${formats.length > 1 && !display.colour ? formats[1] : formats.join()}`,
    `--color=${display.colour ? 'always' : 'never'}`,
    ...(display.quiet ? ['--quiet'] : []),
  ];
}

/**
 * `folder` is where cargo compiles. Without a `core`, cargo compiles one together with the crate.
 */
export async function shaderCommand(
  plan: ShaderPlan,
  core: Core | null,
  folder: string,
  context: Context,
): Promise<ShaderCommand> {
  const { backend, shader, settings, usesChecksums } = plan;
  const { mode } = plan.request;
  const minor = minorOf(backend.toolchain.compiler);
  const config = core ? await withoutBuildStd(plan, context) : { cwd: shader.dir, args: [] };
  const ofPackage = await packageArguments(plan, core);
  const profile = profileName(settings);
  const forMacros = buildOverrideArguments(profile, minor);
  const common = [...ofPackage, ...config.args, ...profileArguments(profile), ...forMacros];
  const subject = [
    ...['--lib', ...common, ...featureArguments(plan)],
    ...(core ? [] : BUILD_STD),
    ...(usesChecksums ? ['-Zchecksum-freshness'] : []),
    ...words(context.env.RUSTGPU_CARGOFLAGS),
  ];
  const cargoWith = ({ everyCrate }: RustcFlags): Cargo =>
    Cargo.of(backend.toolchain, context).with({
      ...needlessWrappers(shader, context),
      // Without this, a crash in the backend leaves a `rustc-ice-*.txt` among the user's sources.
      RUSTC_ICE: '0',
      ...cargoVariables(minor, everyCrate, folder, context.env),
    });
  const unitGraph = async (): Promise<string> => {
    const cargo = cargoWith(await rustcFlagsFor(plan, core, () => Promise.resolve(false), context));
    const args = ['build', ...subject, '--unit-graph', '-Zunstable-options'];
    return (await cargo.run(args, config.cwd)).stdout;
  };
  const flags = await rustcFlagsFor(
    plan,
    core,
    (features) => flagsConcernDependencies(features, plan, subject, unitGraph, context),
    context,
  );
  const crateType = isWithin(minor, CARGO_CRATE_TYPE) ? ['--crate-type', 'dylib'] : [];
  const saveLinked = flagsToSaveLinked(plan, folder, context);
  const lastCrate = [...flags.lastCrate, ...saveLinked, ...timingFlags(plan)];
  const trailing = trailingArguments(plan, lastCrate, context);
  const shared = [mode, profile, forMacros, flags.everyCrate, usesChecksums, cargoHome(context)];

  return {
    cargo: cargoWith(flags),
    cwd: config.cwd,
    args: [
      ...(mode === 'build' ? ['rustc', ...crateType] : [mode]),
      ...subject,
      ...displayArguments(plan),
      ...(trailing.length > 0 ? ['--', ...trailing] : []),
    ],
    cleanArgs: ['clean', ...common],
    selection: [...ofPackage, ...featureArguments(plan)],
    scope: JSON.stringify(shared),
    savesLinked: saveLinked.length > 0,
  };
}

/**
 * Returns the command that checks the shader crate for the host, with the features and the profile
 * that it has for SPIR-V. `folder` is where cargo compiles.
 */
export async function hostCheckCommand(
  plan: ShaderPlan,
  folder: string,
  context: Context,
): Promise<Pick<ShaderCommand, 'cargo' | 'cwd' | 'args' | 'cleanArgs' | 'scope'>> {
  const { backend, shader, request, usesChecksums } = plan;
  const config = await withoutBuildStd(plan, context);
  const profile = profileName(plan.settings);
  const common = [
    // The project's cargo config may make SPIR-V the default target.
    ...['--manifest-path', shader.manifestPath, '--target', backend.toolchain.host],
    ...(request.locked ? ['--locked'] : []),
    ...config.args,
    ...profileArguments(profile),
    ...buildOverrideArguments(profile, minorOf(backend.toolchain.compiler)),
  ];
  return {
    cargo: Cargo.of(backend.toolchain, context)
      .with(needlessWrappers(shader, context))
      .writingTo(folder),
    cwd: config.cwd,
    args: [
      ...['check', '--lib', ...common, ...featureArguments(plan)],
      ...(usesChecksums ? ['-Zchecksum-freshness'] : []),
      ...['--message-format=json', '--color=never'],
    ],
    cleanArgs: ['clean', ...common],
    scope: JSON.stringify(['host', profile, usesChecksums, cargoHome(context)]),
  };
}
