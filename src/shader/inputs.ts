// Lists a shader's inputs: the files and environment variables that its build depends on. The list
// decides when compiled crates must be cleaned, when a workspace member may skip cargo, what
// `watch` watches, and which `rerun-if-changed` lines `--build-script` prints. A unit is one crate
// that cargo compiled, or one run of a build script. A local crate is a workspace member or path
// dependency, and a downloaded one comes from a registry or git. The backend is Rust-GPU's codegen
// library.
//
// A build's output files must equal those of a clean build. This table lists everything that can
// change a shader, and what notices the change when cargo runs. "Cleaning" is compile/freshness.ts,
// which compares contents and runs `cargo clean --package` where cargo might miss a change.
//
// What changes                                     | What notices
// ------------------------------------------------ | ---------------------------------------------
// A file that rustc read for a local crate         | cargo's checksums; with an older cargo,
//                                                  | cleaning
// A symlink on the way to such a file              | Cleaning, since cargo stores resolved paths
// A file that a build script declared, or any file | Cleaning, since cargo compares only times
// of its package if it declared none               |
// A user's file that a downloaded crate read       | The same as for a local crate
// A `--watch-path`, or bevy's entry_points.json    | Cleaning, of every local package
// A variable that `env!` or a build script named   | cargo
// A manifest, the lockfile or a cargo config file  | cargo, which reads them at every run
// Features, the profile, the target, rustc's flags | cargo
// The compiler                                     | cargo
// The backend, or our cached `core` library        | cargo, by their digests in a `--cfg` flag
// spirv-opt or spirv-val, if run from PATH         | cargo, by their digests in a `--cfg` flag
// A compiled shader in the target folder, if it is | Cleaning
// overwritten by another build, or damaged         |
// The checkout that uses the target folder         | Cleaning, of every local package
// Anything at all, during a build that was killed  | Cleaning, of every local package
// A file or variable that a macro or build script  | Nothing, as in cargo. The user can name such
// reads without declaring it                       | a file with `--watch-path`.
// A downloaded crate's own source, edited by hand  | Nothing, as in cargo
//
// compile/last-build.ts skips cargo only if all of the files above are known and have the content
// that they had, and if the whole environment, the build settings and the compiled shaders are the
// same too.
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { cargoConfigsAt } from '../project/cargo-config';
import { ancestorsOf } from '../project/manifests';
import type { Context } from '../support/context';
import { findProgram } from '../support/environment';
import { linksOnTheWay } from '../support/file-contents';
import { isFile, isInside, realPath, statOf } from '../support/read';
import type { CargoUnit } from '../toolchain/cargo-output';
import { readDepInfo, readScriptOutput } from '../toolchain/dep-info';
import { cargoHome } from '../toolchain/locate';
import { isOutputFile } from './output/outputs';
import type { ShaderPlan } from './plan/plan';
import { selectedPackages } from './plan/select';
import { isBuildName } from './target-folder';

/**
 * What the units of one package were compiled from. Symlinks in the paths are not resolved, so the
 * paths are as the compiler saw them.
 */
export interface PackageInputs {
  /** The files that rustc read, apart from those that a build script generated. */
  sources: string[];
  /** The files and folders that the package's build script depends on. */
  scriptInputs: string[];
  /** The names of the environment variables that were declared as inputs. */
  variables: string[];
  /** False when the inputs of some unit could not be found out. */
  isKnown: boolean;
}

export interface Inputs {
  /**
   * The Cargo.toml files, cargo config files, lockfile, backend and other inputs that rustc does
   * not report. Paths that do not exist are included if creating them would change the build.
   */
  projectFiles: string[];
  /**
   * The inputs by package name, for each local package and for each downloaded one that depends on
   * a file of the user's or on an environment variable.
   */
  packages: Map<string, PackageInputs>;
  /** False when cargo failed, or when any package's inputs are not known. */
  isComplete: boolean;
}

/** Returns every file and folder among the inputs. Some of them may not exist. */
export function inputPaths({ projectFiles, packages }: Inputs): string[] {
  const ofPackages = [...packages.values()].flatMap((it) => [...it.sources, ...it.scriptInputs]);
  return [...new Set([...projectFiles, ...ofPackages])];
}

export function inputVariables({ packages }: Inputs): string[] {
  return [...new Set([...packages.values()].flatMap(({ variables }) => variables))].sort();
}

/**
 * Returns the paths of spirv-opt and spirv-val if the backend runs them from `PATH`. A backend that
 * has SPIRV-Tools compiled into it runs neither, and the list is then empty.
 */
export function spirvToolPrograms({ backend }: ShaderPlan, context: Context): string[] {
  if (backend.entry.receipt.tools !== 'installed') return [];
  return ['spirv-opt', 'spirv-val'].flatMap((name) => findProgram(name, context.env) ?? []);
}

/**
 * Returns the folders of cargo's downloads and of the toolchain's libraries. They are the same for
 * every project, so the files that a downloaded package reads there do not count as inputs.
 */
export function downloadFolders({ backend }: ShaderPlan, context: Context): string[] {
  const downloads = ['registry', 'git'].map((name) => join(cargoHome(context), name));
  const libraries = join(backend.toolchain.sysroot, 'lib', 'rustlib');
  return [...downloads, libraries, realPath(join(libraries, 'src'))].flatMap((it) => [
    it,
    realPath(it),
  ]);
}

/**
 * Returns the config files that cargo obeys in `dir`, and the places where another could appear.
 */
export function configPaths(dir: string, context: Context): string[] {
  const folders = [...ancestorsOf(dir).map((it) => join(it, '.cargo')), cargoHome(context)];
  const possible = folders.flatMap((it) => [join(it, 'config'), join(it, 'config.toml')]);
  return [...possible, ...cargoConfigsAt(dir, context).map(({ path }) => path)];
}

/**
 * Makes `path` absolute while keeping any `..` in it. Node's `join` and `resolve` would drop
 * `link/..` from the text, which gives the wrong file if `link` is a symlink.
 */
function unfolded(base: string, path: string): string {
  if (isAbsolute(path)) return path;
  return path.split(/[\\/]/).includes('..') ? `${base}${sep}${path}` : resolve(base, path);
}

function inputsOfUnit(unit: CargoUnit, workspaceRoot: string): PackageInputs {
  // If a local unit's inputs cannot be found out, its whole source folder stands in for them, so
  // that `watch` and `--build-script` still notice edits.
  const guess = unit.isLocal ? [unit.target ? dirname(unit.target.rootFile) : unit.packageDir] : [];
  const unknown = { sources: guess, scriptInputs: [], variables: [], isKnown: false };
  if (unit.target === null) {
    const declared = readScriptOutput(unit);
    if (!declared) return unknown;
    const { paths, variables } = declared;
    // cargo runs a script that declares nothing again whenever any file of its package changes.
    const watched = paths.length + variables.length === 0 ? ['.'] : paths;
    const scriptInputs = watched.map((path) => unfolded(unit.packageDir, path));
    return { sources: [], scriptInputs, variables, isKnown: true };
  }
  const depInfo = readDepInfo(unit);
  if (!depInfo) return unknown;
  // Relative paths in rustc's dep-info (`.d`) file start from rustc's working directory. That is
  // the workspace's root for a local crate below it, and otherwise the folder of the crate's
  // package.
  const { rootFile } = unit.target;
  const base = unit.isLocal && isInside(rootFile, workspaceRoot) ? workspaceRoot : unit.packageDir;
  const sources = depInfo.paths.map((path) => unfolded(base, path));
  // Two libraries of one name can overwrite each other's dep-info file. The file describes this
  // unit only if it lists this unit's root source file.
  const isOwn = sources.some((path) => resolve(path) === resolve(rootFile));
  if (!isOwn || (unit.isLocal && !sources.every(isFile))) return unknown;
  return { sources, scriptInputs: [], variables: depInfo.variables, isKnown: true };
}

/** cargo gives each crate these variables itself, from files that are inputs already. */
const SET_BY_CARGO = /^(CARGO(_|$)|OUT_DIR$|CLIPPY_)/;

function inputsOfPackages(
  units: CargoUnit[],
  plan: ShaderPlan,
  context: Context,
): Map<string, PackageInputs> {
  // Files that a build script generated in OUT_DIR are not inputs. A unit that was restored from
  // our cache names the OUT_DIR of the project that first compiled it. So only the last two folders
  // of OUT_DIR, which include cargo's hash of the unit, are compared.
  const outDirs = units
    .flatMap(({ target, files }) => (target === null ? files : []))
    .map((dir) => join(sep, basename(dirname(dir)), basename(dir), sep));
  const isGenerated = (path: string): boolean =>
    outDirs.some((end) => `${resolve(path)}${sep}`.includes(end));
  const downloads = downloadFolders(plan, context);
  const packages = new Map<string, PackageInputs>();
  for (const unit of units) {
    const ignored = unit.isLocal ? [] : [unit.packageDir, ...downloads];
    const counts = (path: string): boolean =>
      !ignored.some((folder) => isInside(path, folder)) && !isGenerated(path);
    const own = inputsOfUnit(unit, plan.project.workspaceRoot);
    const earlier = packages.get(unit.name);
    const merged = {
      sources: [...(earlier?.sources ?? []), ...own.sources.filter(counts)],
      scriptInputs: [...(earlier?.scriptInputs ?? []), ...own.scriptInputs.filter(counts)],
      variables: [
        ...(earlier?.variables ?? []),
        ...own.variables.filter((name) => !SET_BY_CARGO.test(name)),
      ],
      isKnown: own.isKnown && (earlier?.isKnown ?? true),
    };
    if (unit.isLocal || readsFiles(merged) || merged.variables.length > 0)
      packages.set(unit.name, merged);
  }
  return packages;
}

/** Whether the package has read any file that is listed as an input, or may have. */
function readsFiles({ sources, scriptInputs, isKnown }: PackageInputs): boolean {
  return !isKnown || sources.length + scriptInputs.length > 0;
}

/** Whether the package is local, or is a downloaded one that may have read a file of the user's. */
export function dependsOnUsersFiles({ packages }: Inputs, name: string): boolean {
  const inputs = packages.get(name);
  return inputs !== undefined && readsFiles(inputs);
}

/**
 * Returns the Cargo.toml files, config files and lockfile that were read to choose the backend,
 * without the Cargo.toml files of the other selected shaders.
 */
function sharedFiles({ project, selection, shader }: ShaderPlan): string[] {
  const others = new Set(selectedPackages(selection).map(({ manifestPath }) => manifestPath));
  others.delete(shader.workspaceManifestPath);
  return project.inputs.filter((path) => !others.has(path));
}

/**
 * Whether `file`, which was found inside `inputFolder`, is one that the build itself writes. Such a
 * file is not an input even though its folder is.
 */
export function isWrittenByBuild(file: string, inputFolder: string, plan: ShaderPlan): boolean {
  const isInTarget = (target: string): boolean =>
    isInside(file, target) &&
    (!isInside(inputFolder, target) || isBuildName(relative(target, file).split(sep)[0] ?? ''));
  return (
    isOutputFile(file, plan.destination) ||
    [plan.targetFolder, plan.workspaceTarget].some(isInTarget)
  );
}

/**
 * `units` are what one run of cargo compiled or found fresh, and `succeeded` is how that run ended.
 */
export function collectInputs(
  plan: ShaderPlan,
  units: CargoUnit[],
  succeeded: boolean,
  context: Context,
): Inputs {
  const { shader, backend, project } = plan;
  const localDirs = [shader.dir, ...units.flatMap((it) => (it.isLocal ? it.packageDir : []))];
  const projectFiles = [
    ...sharedFiles(plan),
    project.lockfile.path,
    ...configPaths(shader.dir, context),
    // A package may inherit from the manifest of any folder above it.
    ...localDirs.flatMap(ancestorsOf).map((dir) => join(dir, 'Cargo.toml')),
    // cargo runs a build.rs as soon as there is one.
    ...localDirs.map((dir) => join(dir, 'build.rs')),
    ...plan.extraInputs,
    backend.entry.path,
    ...(backend.source.kind === 'path' ? [join(backend.source.path, 'crates')] : []),
    ...spirvToolPrograms(plan, context),
  ];
  const packages = inputsOfPackages(units, plan, context);
  const isKnown = packages.has(shader.name) && [...packages.values()].every((it) => it.isKnown);
  return { projectFiles: [...new Set(projectFiles)], packages, isComplete: succeeded && isKnown };
}

/**
 * Returns the inputs that exist, for a build's result and for a build script's `rerun-if-changed`
 * lines. The folder of each symlink on the way to an input is added, because the cargo that runs
 * the build script notices a retargeted link only if it watches that folder.
 */
export function existingInputs(inputs: Inputs, plan: ShaderPlan): string[] {
  const written = [plan.workspaceTarget, plan.targetFolder, plan.destination.folder];
  const sources = [...inputs.packages.values()].flatMap((it) => [
    ...it.sources,
    ...it.scriptInputs,
  ]);
  const linkFolders = [...sources, ...plan.extraInputs]
    .flatMap(linksOnTheWay)
    .map((link) => dirname(link))
    // cargo would rerun the build script at every build if it watched a folder that the script
    // writes to.
    .filter((folder) => !written.some((it) => isInside(it, folder)));
  const existing = [...inputPaths(inputs), ...linkFolders].filter((path) => statOf(path) !== null);
  return [...new Set(existing.map(foldedIfSame))].sort();
}

function foldedIfSame(path: string): string {
  const folded = resolve(path);
  return folded === path || realPath(folded) === realPath(path) ? folded : path;
}
