// Runs cargo on the shader crate.
import { dirname, resolve } from 'node:path';
import type { Backend } from '../backend/find';
import type { Core } from '../cache/core';
import { minorOf } from '../model/compiler';
import { cargoConfigsAt } from '../project/cargo-config';
import type { ShaderPackage } from '../project/project';
import { tableAt } from '../project/toml';
import type { Context, Environment } from '../support/context';
import type { RgpuError } from '../support/errors';
import { contentSignature, filesUnder, isInside, readText } from '../support/read';
import { Cargo } from '../toolchain/cargo';
import { CARGO_CRATE_TYPE, isWithin } from './by-rust-version';
import { explainFailure } from './diagnose/after';
import { Transcript } from './diagnose/transcript';
import { BUILD_STD, cargoVariables, rustflagsFor, words } from './flags';
import type { ShaderPlan } from './plan';
import type { ShaderSettings } from './settings';
import { cargoTargetArguments, targetArgument, writeTargetSpec } from './target';

const OUTPUT_NAME = /\.(spv|wgsl|rust-gpu\.json)$|manifest\.json$/;

export interface CompiledShader {
  failure: RgpuError | null;
  /** The backend's `NAME.spv.json`; null when only checking. */
  result: string | null;
  /** The user's manifests that cargo met, and after a build their sources. */
  inputs: string[];
}

export function rustflagsOf(
  { entry, toolchain }: Backend,
  settings: ShaderSettings,
  core: Core | null,
  context: Context,
): string[] {
  const flags = rustflagsFor(entry.path, minorOf(toolchain.compiler), settings, context.env);
  return core ? [...flags, `--sysroot=${core.folder}`] : flags;
}

/** For the shader crate's own rustc, or for clippy. */
function trailingArguments({ request, extraInputs, destination }: ShaderPlan): string[] {
  if (request.mode !== 'build' || extraInputs.length === 0) return request.clippyArgs;
  const isOutput = (path: string): boolean =>
    path === destination.manifest ||
    (dirname(path) === destination.folder && OUTPUT_NAME.test(path));
  const files = extraInputs.flatMap((path) => filesUnder(path)).filter((path) => !isOutput(path));
  // A changed `--cfg` is how cargo hears of a change in files that it does not track.
  return [`--cfg=rgpu_inputs="${contentSignature(files)}"`];
}

/** The package, its features and the target, as `cargo tree` takes them too. */
async function selectionOf(plan: ShaderPlan, core: Core | null): Promise<string[]> {
  const { settings } = plan;
  const minor = minorOf(plan.backend.toolchain.compiler);
  const spec = core
    ? targetArgument(settings.target, minor, core.folder)
    : await writeTargetSpec(settings.target, minor, plan.targetFolder);
  return [
    ...['--manifest-path', plan.shader.manifestPath],
    ...cargoTargetArguments(spec, minor),
    ...(settings.defaultFeatures ? [] : ['--no-default-features']),
    ...settings.features.map((features) => `--features=${features}`),
  ];
}

function cargoArguments(
  plan: ShaderPlan,
  core: Core | null,
  selection: string[],
  context: Context,
): string[] {
  const { mode, display } = plan.request;
  const minor = minorOf(plan.backend.toolchain.compiler);
  const crateType = isWithin(minor, CARGO_CRATE_TYPE) ? ['--crate-type', 'dylib'] : [];
  const trailing = trailingArguments(plan);
  return [
    ...(mode === 'build' ? ['rustc', ...crateType] : [mode]),
    ...['--lib', ...selection],
    `--message-format=${display.colour ? 'json-diagnostic-rendered-ansi' : 'json'}`,
    `--color=${display.colour ? 'always' : 'never'}`,
    ...(display.quiet ? ['--quiet'] : []),
    ...(plan.settings.release ? ['--release'] : []),
    ...(core ? [] : BUILD_STD),
    ...words(context.env.RUSTGPU_CARGOFLAGS),
    ...(trailing.length > 0 ? ['--', ...trailing] : []),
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

/** The prerequisites in the Makefile rule that cargo writes beside an artifact. */
export function parseDepInfo(text: string): string[] {
  return text.split(/\r?\n/).flatMap((line) => {
    const prerequisites = line.startsWith('#') ? '' : (/:\s(.*)/.exec(line)?.[1] ?? '');
    return (prerequisites.match(/(?:\\ |\S)+/g) ?? []).map((path) => path.replaceAll('\\ ', ' '));
  });
}

/** The user's own among the sources that cargo names for `NAME.spv.json`. */
function sourcesOf(
  result: string,
  { project, targetFolder, backend }: ShaderPlan,
  context: Context,
): string[] {
  const ours = [targetFolder, context.home, backend.toolchain.sysroot];
  return parseDepInfo(readText(result.replace(/\.json$/, '.d')) ?? '')
    .map((path) => resolve(project.workspaceRoot, path))
    .filter((path) => !ours.some((folder) => isInside(path, folder)));
}

export async function compileShader(
  plan: ShaderPlan,
  core: Core | null,
  context: Context,
): Promise<CompiledShader> {
  const { backend, shader, settings, targetFolder } = plan;
  const rustflags = rustflagsOf(backend, settings, core, context);
  const cargo = Cargo.of(backend.toolchain, context).with({
    ...needlessWrappers(shader, context),
    ...cargoVariables(minorOf(backend.toolchain.compiler), rustflags, targetFolder),
  });
  const selection = await selectionOf(plan, core);
  const transcript = new Transcript(plan.request.display.onMessage, context);
  const args = cargoArguments(plan, core, selection, context);
  const { ok, artifacts } = await cargo.compile(args, shader.dir, transcript);

  const result =
    artifacts.flatMap(({ files }) => files).findLast((file) => file.endsWith('.spv.json')) ?? null;
  const manifests = artifacts.flatMap(({ localManifest }) => localManifest ?? []);
  if (ok)
    return {
      failure: null,
      result,
      inputs: [...manifests, ...(result ? sourcesOf(result, plan, context) : [])],
    };
  const failed = { backend, transcript, cargo, selection, logFolder: targetFolder };
  const failure = await explainFailure({ ...plan, source: backend.source }, failed, context);
  return { failure, result: null, inputs: manifests };
}
