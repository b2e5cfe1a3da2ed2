// Each package of a workspace keeps its own Rust-GPU, so a request for several may need several backends.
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
  /** Those that may reach spirv-std, and those that were asked for by name. */
  choices: MemberChoice[];
}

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

/** Equal for packages that are sure to have one source, or to get the same answer from cargo. */
function sourceKey(
  { member, route, uncertainty, isForHost }: MemberChoice,
  request: Request,
): string {
  const own = route ? `${route.candidate.key} ${uncertainty} ${isForHost}` : member.name;
  return request.source ? own : `${own} ${JSON.stringify(overrideOf(member))}`;
}

/** One request for each source, which names its packages. */
export function splitBySource<R extends Request>(request: R, choices: MemberChoice[]): R[] {
  const dylib = dylibToAdopt(request.policy);
  if (
    dylib &&
    !request.source &&
    new Set(choices.flatMap(({ route }) => (route?.candidate.source ? route.candidate.key : [])))
      .size > 1
  ) {
    const message = `these packages use different Rust-GPUs, and ${dylib} is the backend of only one`;
    throw new RgpuError('ambiguous-source', message, 'choose its packages with -p NAME');
  }
  return [...groupBy(choices, (it) => sourceKey(it, request)).values()].map((group) => {
    const packages = group.map(({ member }) => member.name);
    return { ...request, crate: { ...request.crate, packages, workspace: false, exclude: [] } };
  });
}

/** What `install` gets a backend for. Where one will do, the request stays as it is. */
export function requestsToInstall(request: Request, context: Context): Request[] {
  if (request.source) return [request];
  const { choices } = readMembers(request, context);
  const isShaderSide = (it: MemberChoice): boolean =>
    Boolean(it.route ?? it.conflicting[0]) && !it.isForHost;
  const meant = choices.filter(
    (it) => isNamed(it, request) || (isShaderSide(it) && it.isCompiled() !== false),
  );
  const requests = splitBySource(request, meant);
  return requests.length > 1 ? requests : [request];
}
