// Decides which packages a command is about, and groups them by their Rust-GPU source: the release,
// git commit or folder that their spirv-std comes from. Each source needs its own compiler backend.
// `build`, `check`, `clippy`, `watch`, `doctor`, `install` and `cache-key` all start here.
import { type Members, isNamed, readMembers, splitBySource } from '../../backend/by-source';
import type { Request } from '../../model/request';
import { labelOf } from '../../project/graph';
import type { ShaderPackage } from '../../project/project';
import { cratesAlong } from '../../project/routes';
import type { MemberChoice } from '../../project/selection';
import type { Context } from '../../support/context';
import { chooseShaders } from './members';

/** Packages that share one Rust-GPU source, with a request that resolves to that source. */
export interface ShaderGroup<R extends Request = Request> {
  request: R;
  packages: ShaderPackage[];
}

export interface ShaderSelection<R extends Request = Request> {
  /**
   * There is always at least one group. If no shader was found, the group has no packages, and
   * looking up the backend for its request throws an error that says why.
   */
  groups: ShaderGroup<R>[];
  /** The workspace, and those of its members that were candidates for being shaders. */
  members: Members;
}

/**
 * What is read to tell shaders from other members: their Rust files (`sources`), or only their
 * Cargo.toml files (`manifests`). `install` uses `manifests`, because it must also work in a
 * container image that has no Rust files yet.
 */
export type Evidence = 'sources' | 'manifests';

function mayBeShader(choice: MemberChoice, request: Request): boolean {
  const reachesSpirvStd = Boolean(choice.route ?? choice.conflicting[0]) && !choice.isForHost;
  return isNamed(choice, request) || (reachesSpirvStd && choice.isCompiled() !== false);
}

function packageOf({ member, route }: MemberChoice): ShaderPackage {
  return { ...member, chain: route ? cratesAlong(route).map(labelOf) : undefined };
}

export function selectShaders<R extends Request>(
  request: R,
  evidence: Evidence,
  context: Context,
): ShaderSelection<R> {
  const members = readMembers(request, context);
  const shaders =
    evidence === 'sources'
      ? chooseShaders(members, request, context)
      : members.choices.filter((choice) => mayBeShader(choice, request));
  const packages = shaders.map(packageOf);
  const requests = splitBySource(request, shaders);
  // Each group normally gets a copy of the request that names only the group's packages. The
  // original request is kept when there is one group and the request already means just that group.
  const isExact = requests.length <= 1 && (evidence === 'manifests' || members.choices.length <= 1);
  if (isExact) return { groups: [{ request, packages }], members };
  const groups = requests.map((narrowed) => ({
    request: narrowed,
    packages: packages.filter(({ name }) => narrowed.crate.packages?.includes(name)),
  }));
  return { groups, members };
}

/** Returns one request for each backend that `install` provides, and that `cache-key` names. */
export function backendRequests(request: Request, context: Context): Request[] {
  // A request that names its Rust-GPU source itself does not need a crate to look it up in.
  if (request.source) return [request];
  return selectShaders(request, 'manifests', context).groups.map((group) => group.request);
}

export function selectedPackages({ groups }: ShaderSelection): ShaderPackage[] {
  return groups.flatMap(({ packages }) => packages);
}

/** Whether each package gets an output folder and a result of its own, as with `--workspace`. */
export function isPerPackage(selection: ShaderSelection): boolean {
  const { query } = selection.members.selection;
  return query.workspace === true || selectedPackages(selection).length > 1;
}
