// The packages of a workspace may use different Rust-GPU sources, and each source needs its own
// backend. This file splits a request for several packages into one request for each source.
import { type Request, dylibToAdopt } from '../model/request';
import { readLockfile } from '../project/lockfile';
import { readGroup } from '../project/project';
import { type MemberChoice, type Selection, select } from '../project/selection';
import { overrideOf } from '../project/settings';
import { type Context, warn } from '../support/context';
import { RgpuError } from '../support/errors';
import { groupBy } from '../support/group';
import { withSubfolderHint } from './subfolder-hint';

export interface Members {
  selection: Selection;
  /** The selected workspace members that may depend on spirv-std, and any named with `-p`. */
  choices: MemberChoice[];
}

/**
 * Whether the user selected this member by its exact name with `-p`. A match through a glob pattern
 * or `--workspace` does not count.
 */
export function isNamed({ member }: MemberChoice, { crate }: Request): boolean {
  return !crate.workspace && (crate.packages ?? []).some((it) => it.split('@')[0] === member.name);
}

export function readMembers(request: Request, context: Context): Members {
  const selection = withSubfolderHint(request.crate.dir, context, () =>
    select(request.crate, context),
  );
  const { workspace, groups, lockPath } = selection;
  for (const name of request.crate.exclude ?? []) {
    if (workspace.matching(name).length === 0)
      warn(context, `--exclude ${name} names no package of ${workspace.root.path}`);
  }
  const lock = readLockfile(lockPath);
  const all = groups.flatMap((group) => readGroup(group, selection, lock).choices);
  const choices = all.filter(
    (it) => Boolean(it.route ?? it.uncertainty ?? it.conflicting[0]) || isNamed(it, request),
  );
  return { selection, choices };
}

/** Two packages get the same key only if they are sure to use the same Rust-GPU source. */
function sourceKey(
  { member, route, uncertainty, isForHost }: MemberChoice,
  request: Request,
): string {
  const own = route ? `${route.candidate.key} ${uncertainty} ${isForHost}` : member.name;
  return request.source ? own : `${own} ${JSON.stringify(overrideOf(member))}`;
}

/** Returns one request for each source, which names the packages that use that source. */
export function splitBySource<R extends Request>(request: R, choices: MemberChoice[]): R[] {
  const dylib = dylibToAdopt(request.policy);
  if (
    dylib &&
    !request.source &&
    new Set(choices.flatMap(({ route }) => (route?.candidate.source ? route.candidate.key : [])))
      .size > 1
  ) {
    const message = `these packages use different Rust-GPU sources, and ${dylib} is the backend of only one`;
    throw new RgpuError('ambiguous-source', message, 'choose its packages with -p NAME');
  }
  return [...groupBy(choices, (it) => sourceKey(it, request)).values()].map((group) => {
    const packages = group.map(({ member }) => member.name);
    return { ...request, crate: { ...request.crate, packages, workspace: false, exclude: [] } };
  });
}
