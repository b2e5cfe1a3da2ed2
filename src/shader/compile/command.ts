// The cargo command that compiles one shader crate. It is the same whatever else is being built,
// and so are the crate's bytes.
import { dirname } from 'node:path';
import type { Backend } from '../../backend/find';
import type { Core } from '../../cache/core';

import { minorOf } from '../../model/compiler';
import { cargoConfigsAt } from '../../project/cargo-config';
import type { ShaderPackage } from '../../project/project';
import { tableAt } from '../../project/toml';
import type { Context, Environment } from '../../support/context';

import { contentSignature, filesUnder } from '../../support/read';
import { Cargo } from '../../toolchain/cargo';
import { cargoHome } from '../../toolchain/locate';
import {
  CARGO_CRATE_TYPE,
  DEPINFO_FLAG,
  isWithin,
  sharesLibraries,
} from '../../toolchain/features';
import {
  BUILD_STD,
  cargoVariables,
  rustflagsFor,
  splitRustflags,
  targetFeatures,
  words,
} from './flags';
import type { ShaderPlan } from '../plan/plan';
import { withoutBuildStd } from './project-config';
import { launcherFor } from './launcher';
import { flagsConcernDependencies } from './feature-usage';
import type { ShaderSettings } from '../../model/shader-settings';
import { profileName } from '../plan/settings';
import { cargoTargetArguments, targetArgument, writeTargetSpec } from '../../toolchain/target';

const OUTPUT_NAME = /\.(spv|wgsl|rust-gpu\.json)$|manifest\.json$/;

export interface ShaderCommand {
  cargo: Cargo;
  cwd: string;
  args: string[];
  /** The package, its features and the target, as `cargo tree` takes them too. */
  selection: string[];
  /** All that dependencies are compiled with, but for what cargo's own file names tell apart. */
  scope: string;
}

/** For a program of the user's, which gives every crate every flag. */
export function rustflagsOf(
  { entry, toolchain }: Backend,
  settings: ShaderSettings,
  core: Core | null,
  context: Context,
): string[] {
  const flags = rustflagsFor(entry.path, minorOf(toolchain.compiler), settings, context.env);
  return core ? [...flags, `--sysroot=${core.folder}`] : flags;
}

/** Null unless there are inputs that cargo does not track. */
export function extraInputsSignature({ extraInputs, destination }: ShaderPlan): string | null {
  const isOutput = (path: string): boolean =>
    path === destination.manifest ||
    (dirname(path) === destination.folder && OUTPUT_NAME.test(path));
  const files = extraInputs.flatMap((path) => filesUnder(path)).filter((path) => !isOutput(path));
  return extraInputs.length > 0 ? contentSignature(files) : null;
}

async function selectionOf(plan: ShaderPlan, core: Core | null): Promise<string[]> {
  const { settings, request } = plan;
  const minor = minorOf(plan.backend.toolchain.compiler);
  const spec = core
    ? targetArgument(settings.target, minor, core.folder)
    : await writeTargetSpec(settings.target, minor, plan.targetFolder);
  return [
    ...['--manifest-path', plan.shader.manifestPath],
    ...cargoTargetArguments(spec, minor),
    ...(request.isLocked ? ['--locked'] : []),
    ...(request.crate.allFeatures ? ['--all-features'] : []),
    ...(settings.defaultFeatures ? [] : ['--no-default-features']),
    ...settings.features.map((features) => `--features=${features}`),
  ];
}

/** Any wrapper variable, even an empty one, makes cargo ask rustc six questions anew on each run. */
function needlessWrappers(shader: ShaderPackage, context: Context): Environment {
  const keys = cargoConfigsAt(shader.dir, context).flatMap(({ toml }) =>
    Object.keys(tableAt(toml, 'build')),
  );
  if (keys.some((key) => key.endsWith('wrapper'))) return {};
  return { RUSTC_WRAPPER: undefined, RUSTC_WORKSPACE_WRAPPER: undefined };
}

interface RustcCall {
  variables?: Environment;
  everyCrate: string[];
  lastCrate: string[];
}

/** Leaves all that it can to the last crate, so that the other crates serve many builds. */
async function rustcCallFor(
  plan: ShaderPlan,
  core: Core | null,
  concernsOthers: (features: string[]) => Promise<boolean>,
  context: Context,
): Promise<RustcCall> {
  const { backend, settings, request } = plan;
  const { compiler } = backend.toolchain;
  if (!core || !sharesLibraries(minorOf(compiler)))
    return { everyCrate: rustflagsOf(backend, settings, core, context), lastCrate: [] };

  const { libraries, features, linking } = splitRustflags(minorOf(compiler), settings, context.env);
  const own = [...features, ...linking];
  const reachesAll = own.length > 0 && (await concernsOthers(targetFeatures(settings)));
  const [shared, lastCrate] = reachesAll ? [[...own, ...libraries], []] : [libraries, own];
  // clippy takes rustc's place, and so would go round the launcher.
  const launcher =
    request.mode === 'clippy' ? null : await launcherFor(backend, core, plan.targetFolder, context);
  const everyCrate = launcher
    ? [launcher.flag, ...shared.filter((it) => it !== DEPINFO_FLAG)]
    : [`-Zcodegen-backend=${backend.entry.path}`, ...shared, `--sysroot=${core.folder}`];
  return { variables: launcher?.variables, everyCrate, lastCrate };
}

/** For the shader crate's own rustc, or for clippy. */
function trailingArguments(plan: ShaderPlan, lastCrate: string[]): string[] {
  if (plan.request.mode !== 'build') return plan.request.clippyArgs;
  const signature = extraInputsSignature(plan);
  // A changed `--cfg` is how cargo hears of a change in files that it does not track.
  return signature === null ? lastCrate : [...lastCrate, `--cfg=rgpu_inputs="${signature}"`];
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

/** `folder` is where cargo compiles. */
export async function shaderCommand(
  plan: ShaderPlan,
  core: Core | null,
  folder: string,
  context: Context,
): Promise<ShaderCommand> {
  const { backend, shader, settings } = plan;
  const { mode } = plan.request;
  const minor = minorOf(backend.toolchain.compiler);
  const config = core ? await withoutBuildStd(plan, context) : { cwd: shader.dir, args: [] };
  const selection = await selectionOf(plan, core);
  const profile = profileName(settings);
  const subject = [
    ...['--lib', ...selection, ...config.args],
    ...(profile === 'dev' ? [] : [profile === 'release' ? '--release' : `--profile=${profile}`]),
    ...(core ? [] : BUILD_STD),
    ...words(context.env.RUSTGPU_CARGOFLAGS),
  ];
  const cargoWith = ({ variables, everyCrate }: RustcCall): Cargo =>
    Cargo.of(backend.toolchain, context).with({
      ...needlessWrappers(shader, context),
      ...cargoVariables(minor, everyCrate, folder, context.env),
      ...variables,
      // Else a config file could decide where the paths of a build's inputs start.
      CARGO_BUILD_DEP_INFO_BASEDIR: plan.project.workspaceRoot,
    });
  const unitGraph = async (): Promise<string> => {
    const cargo = cargoWith(await rustcCallFor(plan, core, () => Promise.resolve(false), context));
    return (
      await cargo.run(['build', ...subject, '--unit-graph', '-Zunstable-options'], config.cwd)
    ).stdout;
  };
  const call = await rustcCallFor(
    plan,
    core,
    (features) => flagsConcernDependencies(features, plan, subject, unitGraph),
    context,
  );
  const crateType = isWithin(minor, CARGO_CRATE_TYPE) ? ['--crate-type', 'dylib'] : [];
  const trailing = trailingArguments(plan, call.lastCrate);

  return {
    cargo: cargoWith(call),
    cwd: config.cwd,
    args: [
      ...(mode === 'build' ? ['rustc', ...crateType] : [mode]),
      ...subject,
      ...displayArguments(plan),
      ...(trailing.length > 0 ? ['--', ...trailing] : []),
    ],
    selection,
    scope: JSON.stringify([mode, profile, call.everyCrate, core?.name, cargoHome(context)]),
  };
}
