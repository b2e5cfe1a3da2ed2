// Makes the plans for building one shader package, one for each of its targets. A plan has the
// settings, the folder to compile in, and where the output files go. This file also refuses what
// cannot work, before any slow step. The backend is Rust-GPU's codegen library, and a source is the
// release, commit or folder that it is built from.
import { join, resolve } from 'node:path';
import type { Backend } from '../../backend/find';
import { SPIRV_TOOLS_ADVICE, hasSpirvTools } from '../../backend/tools';
import { checkBeforeBuild } from '../../diagnose/before';
import { warnOfBuilderSettings } from '../../diagnose/builder-settings';
import { minorOf } from '../../model/compiler';
import type { ShaderSettings } from '../../model/shader-settings';
import { CRATES_IO, type Source } from '../../model/source';
import type { Project, ShaderPackage } from '../../project/project';
import { refuseTooNew } from '../../project/too-new';
import type { Context } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { shortHash } from '../../support/hash';
import { isInside, realPath } from '../../support/read';
import { CHECKSUM_FRESHNESS, isWithin } from '../../toolchain/features';
import { ensureComponents } from '../../toolchain/rustup';
import { writesOnlyWgsl } from '../../toolchain/target';
import { checkBindingsPlace } from '../output/bindings';
import { type OutputPlace, bevyNeedsSpirv, checkManifestPath } from '../output/outputs';
import type { ShaderRequest } from '../request';
import { ownPath, workspaceTargetFolder } from '../target-folder';
import { destinationOf } from './destination';
import { featuresByPackage } from './members';
import { coreProfile } from './profile';
import { type ShaderSelection, isPerPackage, selectedPackages } from './select';
import { mergeSettings } from './settings';

/** What all the packages of one Rust-GPU source have in common in a build. */
export interface BuildScope {
  request: ShaderRequest;
  selection: ShaderSelection;
  project: Project;
}

/** All that was decided about one package and one target before it is compiled. */
export interface ShaderPlan extends BuildScope {
  shader: ShaderPackage;
  settings: ShaderSettings;
  /** Whether the package has several targets, each of which gets an output folder of its own. */
  isPerTarget: boolean;
  destination: OutputPlace;
  backend: Backend;
  /**
   * The workspace's ordinary target folder. We do not compile directly in it, because when a build
   * script runs us, the cargo that started the script holds the lock there.
   */
  workspaceTarget: string;
  /**
   * The target folder for shader builds, by default `target/rgpu`. ../target-folder.ts lists its
   * content.
   */
  targetFolder: string;
  /** Whether cargo compares sources by their content, and not by their times. */
  usesChecksums: boolean;
  /**
   * Files that the build depends on without cargo knowing, such as those given with `--watch-path`.
   */
  extraInputs: string[];
}

/**
 * Returns the folder to give cargo as its target directory. A cargo that compares sources by time
 * could reuse code from another checkout of the project. So with such a cargo, each checkout gets
 * its own subfolder of a target folder that lies outside the workspace.
 */
export function cargoFolderOf({ project, targetFolder, usesChecksums }: ShaderPlan): string {
  if (usesChecksums || isInside(targetFolder, project.workspaceRoot)) return targetFolder;
  return ownPath(targetFolder, 'checkouts', shortHash(project.workspaceRoot).slice(0, 8));
}

function settingsOf(
  shader: ShaderPackage,
  { request, selection }: BuildScope,
  context: Context,
): ShaderSettings[] {
  const { members } = selection;
  const { features: asked, ...others } = request.settings;
  if (!asked?.length || (members.choices.length <= 1 && !isPerPackage(selection)))
    return mergeSettings(request.settings, shader, context);
  const features = featuresByPackage(asked, members, selectedPackages(selection))(shader);
  // If every feature that was asked for belongs to other packages, this package keeps the
  // `features` setting from its own Cargo.toml.
  return mergeSettings(features?.length ? { ...others, features } : others, shader, context);
}

type TargetPlan = Pick<ShaderPlan, 'settings' | 'isPerTarget' | 'destination'>;

function checkTargetPlan(
  { settings, destination }: TargetPlan,
  scope: BuildScope,
  source: Source | null,
  context: Context,
): void {
  if (settings.profile !== undefined) coreProfile(scope.project, settings.profile, context);
  if (scope.request.writesOutputs) {
    checkManifestPath(destination);
    for (const bindings of destination.bindings) checkBindingsPlace({ ...destination, bindings });
    // The bevy format needs SPIR-V, but for the WGSL target some Rust-GPU releases write only WGSL.
    // A git revision's version number does not tell which kind it is, so it is checked only after
    // compiling.
    const isWgslAlone =
      source?.kind === CRATES_IO && writesOnlyWgsl(settings.target, source.version);
    if (destination.manifest === null && isWgslAlone) throw bevyNeedsSpirv();
  }
}

/**
 * Returns the package's settings and output paths for each target, and throws if they cannot work.
 * `source` is null if the project's files do not say exactly which Rust-GPU the package uses.
 */
function planTargets(
  shader: ShaderPackage,
  scope: BuildScope,
  source: Source | null,
  context: Context,
): TargetPlan[] {
  const perTarget = settingsOf(shader, scope, context);
  const isPerTarget = perTarget.length > 1;
  return perTarget.map((settings) => {
    const destination = destinationOf(shader, settings, { ...scope, isPerTarget }, context);
    const plan = { settings, isPerTarget, destination };
    checkTargetPlan(plan, scope, source, context);
    return plan;
  });
}

/** Finds the mistakes that show without a backend, since installing one may take many minutes. */
export async function checkPackage(
  shader: ShaderPackage,
  scope: BuildScope,
  source: Source | null,
  context: Context,
): Promise<void> {
  refuseRecursion(shader, context);
  const targets = planTargets(shader, scope, source, context);
  const subjects = targets.map(({ settings }) => ({ ...scope, shader, settings, source }));
  warnOfBuilderSettings(subjects, context);
  for (const subject of subjects) await checkBeforeBuild(subject, context);
}

/** Returns one plan for each of the package's targets. */
export async function planShader(
  shader: ShaderPackage,
  scope: BuildScope,
  backend: Backend,
  context: Context,
): Promise<ShaderPlan[]> {
  const { request, project } = scope;
  const targets = planTargets(shader, scope, backend.source, context);
  const { toolchain, entry } = backend;
  const minor = minorOf(toolchain.compiler);
  refuseTooNew(project, minor, toolchain.name ?? toolchain.sysroot);
  if (request.mode === 'clippy') await ensureComponents(toolchain, ['clippy'], context);
  if (request.mode === 'build' && entry.receipt.tools === 'installed' && !hasSpirvTools(context)) {
    const message = 'this backend runs spirv-opt and spirv-val, which are not on PATH';
    throw new RgpuError('spirv-tools-missing', message, SPIRV_TOOLS_ADVICE);
  }
  return targets.map((it) => completePlan({ ...scope, ...it, shader, backend }, context));
}

function completePlan(
  partial: BuildScope & TargetPlan & Pick<ShaderPlan, 'shader' | 'backend'>,
  context: Context,
): ShaderPlan {
  const { request, project, shader, settings, backend } = partial;
  const workspaceTarget = workspaceTargetFolder(project.workspaceRoot, shader.dir, context);
  const targetFolder = resolve(workspaceTarget, settings.targetDirPath);
  // With `-Zchecksum-freshness`, cargo treats a source file as changed at every run if its path has
  // a space. So the flag is not used with such paths.
  const usesChecksums =
    isWithin(minorOf(backend.toolchain.compiler), CHECKSUM_FRESHNESS) &&
    ![targetFolder, project.workspaceRoot, shader.dir].some((path) => path.includes(' '));
  // bevy-rust-gpu's macros read entry_points.json, which the running game writes, and they do not
  // tell cargo about it.
  const fromGame = settings.format === 'bevy' ? [join(shader.dir, 'entry_points.json')] : [];
  const extraInputs = [...request.watchPaths, ...fromGame];
  return { ...partial, workspaceTarget, targetFolder, usesChecksums, extraInputs };
}

/**
 * A shader build runs the crate's build script. If that starts the same build, it would never end.
 */
function refuseRecursion({ name, dir }: ShaderPackage, { env }: Context): void {
  if (env.CARGO_CFG_TARGET_ARCH !== 'spirv' || !env.CARGO_MANIFEST_DIR) return;
  if (realPath(env.CARGO_MANIFEST_DIR) !== realPath(dir)) return;
  throw new RgpuError(
    'usage',
    `the build script of ${name} starts a shader build of ${name}, which runs that script again`,
    'pass --build-script, or skip the command when CARGO_CFG_TARGET_ARCH is `spirv`',
  );
}
