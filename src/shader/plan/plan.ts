// Decides what to compile, how and where to, and refuses what cannot work before any long step.
import { isAbsolute, join, relative, resolve } from 'node:path';
import type { Backend } from '../../backend/find';

import { SPIRV_TOOLS_ADVICE, hasSpirvTools } from '../../backend/tools';
import { minorOf } from '../../model/compiler';
import type { Request } from '../../model/request';
import { CRATES_IO, type Source } from '../../model/source';
import { cargoConfigsAt } from '../../project/cargo-config';
import type { Project, ShaderPackage } from '../../project/project';
import { tableAt, textOf } from '../../project/toml';
import { refuseTooNew } from '../../project/too-new';
import type { Context } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { isInside } from '../../support/read';
import { ensureComponents } from '../../toolchain/rustup';
import { type BindingsPlace, bindingsOfPackage, checkBindingsPlace } from '../output/bindings';
import { checkBeforeBuild } from '../../diagnose/before';
import { type OutputPlace, bevyNeedsSpirv, checkManifestPath } from '../output/outputs';
import { coreProfile } from './profile';
import type { ShaderSettings } from '../../model/shader-settings';
import { mergeSettings } from './settings';
import { writesOnlyWgsl } from '../../toolchain/target';

export interface ShaderRequest extends Request {
  mode: 'build' | 'check' | 'clippy';
  /** Those that were asked for, which beat the crate's own. */
  settings: Partial<ShaderSettings>;
  writesOutputs: boolean;
  bindings: BindingsPlace | null;
  clippyArgs: string[];
  /** cargo's `--locked`. */
  isLocked: boolean;
  /** The most bytes that the cache keeps of compiled dependencies. With 0 it is not used. */
  dependencyCacheSize: number;
  /** Set when there are several packages, each with an output folder and a result of its own. */
  isSeveral?: boolean;
  /** Of the features that were asked for, those that concern a package. */
  featuresOf?: (shader: ShaderPackage) => string[] | undefined;
  /** Absolute. Inputs that cargo does not know. */
  watchPaths: string[];
  /** Set when a copy is compiled in place of the crate: leads from its folders to the crate's own. */
  originalOf?: (dir: string) => string;
  /** How cargo's output is to be shown. */
  display: {
    colour: boolean;
    quiet: boolean;
    isShort: boolean;
    onMessage: ((line: string) => void) | undefined;
  };
}

/** What follows from the crate alone. */
interface CratePlan {
  project: Project;
  shader: ShaderPackage;
  settings: ShaderSettings;
  destination: OutputPlace;
}

export interface ShaderPlan extends CratePlan {
  request: ShaderRequest;
  backend: Backend;
  /** The workspace's own target folder, and ours, since an outer cargo may hold that one's lock. */
  workspaceTarget: string;
  targetFolder: string;
  /** Inputs that cargo cannot know of. */
  extraInputs: string[];
}

/** Among several, a package gets a folder of its name, unless its own settings name one. */
function destinationOf(
  shader: ShaderPackage,
  settings: ShaderSettings,
  request: ShaderRequest,
  { cwd }: Context,
): OutputPlace {
  const { isSeveral, bindings } = request;
  const own =
    shader.ownSettings.includes('output-dir') && textOf(shader.settings.build['output-dir']);
  const folder = isSeveral
    ? own || resolve(cwd, settings.outputDir, shader.name)
    : resolve(cwd, settings.outputDir);
  const manifest = settings.format === 'bevy' ? null : resolve(folder, settings.manifestFile);
  const crateDir = request.originalOf?.(shader.dir) ?? shader.dir;
  if (isSeveral && manifest && !own && !isInside(manifest, folder)) {
    const message = `several packages would write the manifest ${manifest}`;
    throw new RgpuError(
      'usage',
      message,
      'give --manifest-file a plain name, such as shaders.json',
    );
  }
  return {
    folder,
    manifest,
    bindings: isSeveral && bindings ? bindingsOfPackage(bindings, shader.name) : bindings,
    crateDir,
    owner: {
      package: shader.name,
      manifestPath: join(crateDir, 'Cargo.toml'),
      variant: `${settings.target} ${manifest && relative(folder, manifest)}`,
    },
  };
}

function planCrate(
  shader: ShaderPackage,
  project: Project,
  source: Source | null,
  request: ShaderRequest,
  context: Context,
): CratePlan {
  const asked = { ...request.settings };
  const features = request.featuresOf?.(shader);
  // Features that are all meant for other packages leave this one's own setting in force.
  if (features?.length) asked.features = features;
  else if (features && asked.features?.length) delete asked.features;
  const settings = mergeSettings(asked, shader, context);
  const destination = destinationOf(shader, settings, request, context);
  const { manifest } = destination;
  if (settings.profile !== undefined) coreProfile(project, settings.profile, context);
  if (request.writesOutputs) {
    checkManifestPath(destination);
    checkBindingsPlace(destination);
    // A git revision's version number says little, so there the compiled module decides.
    const isWgslAlone =
      source?.kind === CRATES_IO && writesOnlyWgsl(settings.target, source.version);
    if (manifest === null && isWgslAlone) throw bevyNeedsSpirv();
  }
  return { project, shader, settings, destination };
}

/** Finds the mistakes that need no backend to show, since installing one may take many minutes. */
export async function checkCrate(
  shader: ShaderPackage,
  project: Project,
  source: Source | null,
  request: ShaderRequest,
  context: Context,
): Promise<void> {
  const crate = planCrate(shader, project, source, request, context);
  await checkBeforeBuild({ ...crate, request, source }, context);
}

export async function planShader(
  shader: ShaderPackage,
  project: Project,
  backend: Backend,
  request: ShaderRequest,
  context: Context,
): Promise<ShaderPlan> {
  const crate = planCrate(shader, project, backend.source, request, context);
  const { settings } = crate;
  const { toolchain, entry } = backend;
  refuseTooNew(project, minorOf(toolchain.compiler), toolchain.name ?? toolchain.sysroot);
  if (request.mode === 'clippy') await ensureComponents(toolchain, ['clippy'], context);
  if (request.mode === 'build' && entry.receipt.tools === 'installed' && !hasSpirvTools(context)) {
    const message = 'this backend runs spirv-opt and spirv-val, which are not on PATH';
    throw new RgpuError('spirv-tools-missing', message, SPIRV_TOOLS_ADVICE);
  }

  const workspaceTarget = workspaceTargetFolder(project, shader, context);
  const targetFolder = resolve(workspaceTarget, settings.targetDirPath);
  // bevy-rust-gpu's macros read the file that the game writes.
  const fromGame = settings.format === 'bevy' ? [join(shader.dir, 'entry_points.json')] : [];
  const extraInputs = [...request.watchPaths, ...fromGame];
  return { ...crate, request, backend, workspaceTarget, targetFolder, extraInputs };
}

/** What `cargo metadata` would call the target directory. */
function workspaceTargetFolder(project: Project, shader: ShaderPackage, context: Context): string {
  const variable = context.env.CARGO_TARGET_DIR || context.env.CARGO_BUILD_TARGET_DIR;
  // In a build script, a relative one started from a folder that we cannot know.
  if (variable && (!context.env.OUT_DIR || isAbsolute(variable)))
    return resolve(context.cwd, variable);
  for (const config of cargoConfigsAt(shader.dir, context)) {
    const configured = textOf(tableAt(config.toml, 'build')['target-dir']);
    if (configured !== null) return resolve(config.dir, configured);
  }
  return join(project.workspaceRoot, 'target');
}
