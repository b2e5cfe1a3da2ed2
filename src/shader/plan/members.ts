// Which packages of a workspace are shaders. Many reach spirv-std without being one: the program
// that shows them, and the libraries that they share.
import { dirname, resolve } from 'node:path';
import { type Members, isNamed } from '../../backend/by-source';
import type { Request } from '../../model/request';
import { expandFolders } from '../../project/glob';
import type { LocalPackage } from '../../project/manifests';
import type { ShaderPackage } from '../../project/project';
import type { MemberChoice } from '../../project/selection';
import { tableAt, textsOf } from '../../project/toml';
import type { Workspace } from '../../project/workspace';
import { type Context, detail, step } from '../../support/context';
import { filesUnder, readText } from '../../support/read';
import { libraryOf } from '../../diagnose/manifests';
import { isProcMacro } from '../../diagnose/shader-under-check';
import { STAGE } from '../../diagnose/sources';

const ENTRY_POINT = new RegExp(
  String.raw`^(?!\s*//).*\bspirv(_v\w+)?\s*\(\s*(\$|${STAGE.source})`,
  'm',
);

function hasEntryPoints(rootFile: string): boolean {
  const declaresOne = (file: string): boolean =>
    file.endsWith('.rs') && ENTRY_POINT.test(readText(file) ?? '');
  return declaresOne(rootFile) || filesUnder(dirname(rootFile)).some(declaresOne);
}

/** Null for a program or a macro. */
function libraryRoot(local: LocalPackage): string | null {
  return isProcMacro(local.toml) ? null : libraryOf(local);
}

function isForGpu(local: LocalPackage): boolean {
  const rootFile = libraryRoot(local);
  return rootFile !== null && /\bno_std\b/.test(readText(rootFile) ?? '');
}

/** In doubt it is one, since a failure is seen and a shader that was passed over is not. */
function isShader(
  { member, route, conflicting }: MemberChoice,
  local: LocalPackage,
  shared: Set<string>,
): boolean {
  const rootFile = libraryRoot(local);
  if (rootFile === null) return false;
  if (member.ownSettings.length > 0 || hasEntryPoints(rootFile)) return true;
  if (!route && conflicting.length === 0) return false;
  const isDylib = textsOf(tableAt(local.toml, 'lib')['crate-type']).includes('dylib');
  return isForGpu(local) && (isDylib || !shared.has(local.dir));
}

/** The folders of the members that cargo builds at the root. Null means all. */
function defaultFolders({ root }: Workspace): Set<string> | null {
  const listed = tableAt(root.toml, 'workspace')['default-members'];
  if (listed === undefined) return root.toml.package ? new Set([root.dir]) : null;
  return new Set(
    textsOf(listed).flatMap((it) => expandFolders(root.dir, it).map((dir) => resolve(dir))),
  );
}

/** A package that is named, or has no rival, is compiled whatever it looks like. */
export function chooseShaders(
  { selection: { workspace }, choices }: Members,
  request: Request,
  context: Context,
): MemberChoice[] {
  if (choices.length <= 1) return choices;
  const shared = new Set(
    [...workspace.members()].filter(isForGpu).flatMap(({ dependencies }) =>
      dependencies.flatMap(({ origin, kind }) => {
        const isOfHost = kind === 'dev' || kind === 'build';
        return origin.kind === 'path' && !isOfHost ? origin.dir : [];
      }),
    ),
  );
  const shaders = choices.filter((choice) => {
    const local = workspace.manifests.packageAt(choice.member.dir);
    const isOne =
      isNamed(choice, request) ||
      (local !== null && !choice.isForHost && isShader(choice, local, shared));
    if (!isOne) detail(context, `${choice.member.name} is no shader; -p compiles it all the same`);
    return isOne;
  });
  const isAsked = request.crate.workspace || request.crate.packages?.length;
  const defaults = isAsked ? null : defaultFolders(workspace);
  const usual = shaders.filter(({ member }) => defaults?.has(member.dir) ?? true);
  // Default members are often only the program, and then the shaders are what is meant.
  return [usual, shaders].find((it) => it.length > 0) ?? choices;
}

/** Names the `members` that are not among `chosen`, so that a misjudged shader is not lost in silence. */
export function reportLeftOut(
  members: ShaderPackage[],
  chosen: ShaderPackage[],
  context: Context,
): void {
  const chosenDirs = new Set(chosen.map(({ dir }) => dir));
  const names = members.filter(({ dir }) => !chosenDirs.has(dir)).map(({ name }) => name);
  if (names.length === 0) return;
  step(context, `Leaving out ${names.sort().join(', ')}; -p NAME compiles a member as a shader`);
}

/** As in cargo, a feature goes to the packages that have it. One that none has goes to all, and fails. */
export function featuresByPackage(
  asked: string[] | undefined,
  { selection: { workspace } }: Members,
  packages: ShaderPackage[],
): (shader: ShaderPackage) => string[] | undefined {
  const ownName = (feature: string, { name, dir }: ShaderPackage): string | null => {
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
    features?.filter((it) => packages.every((shader) => ownName(it, shader) === null)) ?? [];
  return (shader) =>
    features && [...features.flatMap((it) => ownName(it, shader) ?? []), ...unknown];
}
