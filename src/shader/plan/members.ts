// Decides which packages of a workspace are shaders. Many depend on spirv-std without being one,
// such as the host program and the libraries that the shaders share.
import { resolve } from 'node:path';
import { type Members, isNamed } from '../../backend/by-source';
import { libraryOf } from '../../diagnose/manifests';
import type { Request } from '../../model/request';
import { expandFolders } from '../../project/glob';
import { SPIRV_STD } from '../../project/graph';
import { type LocalPackage, isProcMacro } from '../../project/manifests';
import type { ShaderPackage } from '../../project/project';
import type { MemberChoice } from '../../project/selection';
import { tableAt, textsOf } from '../../project/toml';
import type { Workspace } from '../../project/workspace';
import { type Context, detail, step } from '../../support/context';
import { type LibraryScan, declaresEntryPoints, isNoStd, scanLibrary } from './library-scan';

/**
 * The root file of a package's library. It is null if the package has no library, or if the library
 * is a procedural macro.
 */
function libraryRoot(local: LocalPackage): string | null {
  return isProcMacro(local.toml) ? null : libraryOf(local);
}

function isNoStdLibrary(local: LocalPackage): boolean {
  const rootFile = libraryRoot(local);
  return rootFile !== null && isNoStd(rootFile);
}

/** The folders of the path dependencies of a package's library. */
function dependencyFolders({ dependencies }: LocalPackage): string[] {
  return dependencies.flatMap(({ origin, kind }) =>
    origin.kind === 'path' && kind !== 'dev' && kind !== 'build' ? origin.dir : [],
  );
}

/** Returns a test of whether a package has entry points. It reads each library at most once. */
function entryPointTest({ manifests }: Workspace): (local: LocalPackage) => boolean {
  const scans = new Map<LocalPackage, LibraryScan>();
  const scanOf = (local: LocalPackage): LibraryScan => {
    const scan = scans.get(local) ?? scanLibrary(libraryOf(local), isProcMacro(local.toml));
    scans.set(local, scan);
    return scan;
  };
  return (local) => {
    const reached = new Set([local]);
    for (const dependent of reached) {
      const dependencies = dependencyFolders(dependent).flatMap(
        (it) => manifests.packageAt(it) ?? [],
      );
      // spirv-std's macros mention the `spirv` attribute, but add no entry point of their own.
      for (const it of dependencies) if (it.name !== SPIRV_STD) reached.add(it);
    }
    return declaresEntryPoints(scanOf(local), [...reached].slice(1).map(scanOf));
  };
}

/**
 * Returns a test of whether a member is a shader. docs/workspaces.md gives users the same rules.
 */
function shaderTest(workspace: Workspace): (choice: MemberChoice) => boolean {
  const hasEntryPoints = entryPointTest(workspace);
  const noStdLibraries = [...workspace.members()].filter(isNoStdLibrary);
  const sharedLibraries = new Set(noStdLibraries.flatMap(dependencyFolders));
  return ({ member, route, conflicting, isForHost }) => {
    const local = workspace.manifests.packageAt(member.dir);
    if (isForHost || local === null || libraryRoot(local) === null) return false;
    if (member.ownSettings.length > 0) return true;
    // A macro from a registry or git dependency can add entry points that our scan does not see. So
    // a `no_std` library that depends on spirv-std counts as a shader even if we find none,
    // provided that it is a dylib or that no other `no_std` member depends on it.
    const reachesSpirvStd = Boolean(route ?? conflicting[0]);
    const isDylib = textsOf(tableAt(local.toml, 'lib')['crate-type']).includes('dylib');
    const isFinalLibrary = isDylib || !sharedLibraries.has(local.dir);
    return (reachesSpirvStd && isFinalLibrary && isNoStdLibrary(local)) || hasEntryPoints(local);
  };
}

/** The folders of the members that cargo builds when it is run at the root. Null means all. */
function defaultFolders({ root }: Workspace): Set<string> | null {
  const listed = tableAt(root.toml, 'workspace')['default-members'];
  if (listed === undefined) return root.toml.package ? new Set([root.dir]) : null;
  return new Set(
    textsOf(listed).flatMap((it) => expandFolders(root.dir, it).map((dir) => resolve(dir))),
  );
}

/**
 * Returns the members to compile as shaders. A package that `-p` names, or that is the only
 * candidate, is chosen even if its source does not look like a shader's.
 */
export function chooseShaders(
  { selection: { workspace }, choices }: Members,
  request: Request,
  context: Context,
): MemberChoice[] {
  if (choices.length <= 1) return choices;
  const isShader = shaderTest(workspace);
  const shaders = choices.filter((choice) => {
    const isChosen = isNamed(choice, request) || isShader(choice);
    if (!isChosen) detail(context, `${choice.member.name} does not look like a shader`);
    return isChosen;
  });
  const isExplicit = request.crate.workspace || request.crate.packages?.length;
  const defaults = isExplicit ? null : defaultFolders(workspace);
  const defaultShaders = shaders.filter(({ member }) => defaults?.has(member.dir) ?? true);
  // A workspace's default members are often just the host program. If none of them is a shader, all
  // shaders are chosen. If no member looks like a shader, all candidates are chosen.
  return [defaultShaders, shaders].find((it) => it.length > 0) ?? choices;
}

/**
 * Tells the user which `members` are not among `chosen`, so that a shader that we mistook for an
 * ordinary crate is not skipped silently.
 */
export function reportLeftOut(
  members: ShaderPackage[],
  chosen: ShaderPackage[],
  context: Context,
): void {
  const chosenDirs = new Set(chosen.map(({ dir }) => dir));
  const names = members.filter(({ dir }) => !chosenDirs.has(dir)).map(({ name }) => name);
  if (names.length === 0) return;
  step(context, `leaving out ${names.sort().join(', ')}; -p NAME compiles any member as a shader`);
}

/**
 * Splits the features of `--features` among packages. As in cargo, each goes to the packages that
 * have it. A feature that no package has goes to all of them, so that it is reported as unknown.
 */
export function featuresByPackage(
  asked: string[] | undefined,
  { selection: { workspace } }: Members,
  packages: ShaderPackage[],
): (shader: ShaderPackage) => string[] | undefined {
  const nameInPackage = (feature: string, { name, dir }: ShaderPackage): string | null => {
    const local = workspace.manifests.packageAt(dir);
    const [first = '', second] = feature.split(/\??\//);
    if (second !== undefined && first === name) return second;
    const isDependency = local?.dependencies.some(
      (it) => it.key === first && (it.optional || second !== undefined),
    );
    return isDependency || Object.hasOwn(tableAt(local?.toml, 'features'), feature)
      ? feature
      : null;
  };
  const features = asked?.flatMap((list) => list.match(/[^\s,]+/g) ?? []);
  const unknown =
    features?.filter((it) => packages.every((shader) => nameInPackage(it, shader) === null)) ?? [];
  return (shader) =>
    features && [...features.flatMap((it) => nameInPackage(it, shader) ?? []), ...unknown];
}
