// Locked versions that break a shader, and the way out that cargo will accept.
import { relative } from 'node:path';
import { releases } from '../../registry/releases.json';
import { SPIRV_STD } from '../project/graph';
import type { LockedPackage } from '../project/lockfile';
import { lockedTree } from '../project/project';
import { matchesRequirement } from '../project/requirement';
import { tableAt, textsOf } from '../project/toml';
import { Cargo } from '../toolchain/cargo';
import { namedToolchain } from '../toolchain/choose';
import { type BadVersion, findBadVersions, rulesAgainst } from './known-bad';
import { changeDependency, inTurn, runThis, setThis, shown } from './advice';
import type { ShaderUnderCheck, Problem, Use } from './shader-under-check';

/** From here spirv-std has a feature for each glam from `OLDEST_BY_FEATURE` to its default. */
const GLAM_FEATURES_SINCE = '>=0.10.0';
const OLDEST_BY_FEATURE = 30;
/** From this glam, its number types are features. */
const TYPE_FEATURES_SINCE = 33;
const TYPE_FEATURE = /^([iuf](\d+|size)|\w+-types)$/;

/** A change to the lockfile. */
export interface Move {
  name: string;
  from: string;
  to: string;
}

const minorOfGlam = (version: string): number => Number(version.split('.')[1]);
const seriesOf = (version: string): string => version.split('.', 2).join('.');

export function updateArguments({ name, from, to }: Move, { lock }: ShaderUnderCheck): string[] {
  const isAmbiguous = (lock?.named(name).length ?? 0) > 1;
  return ['update', '-p', isAmbiguous ? `${name}@${from}` : name, '--precise', to];
}

function runUpdate(move: Move, checked: ShaderUnderCheck): string {
  const { workspace, own, context } = checked;
  const isThere = [workspace.root.dir, own.dir].includes(context.cwd);
  const place = isThere ? [] : ['--manifest-path', shown(own.path, context)];
  return runThis(['cargo', ...updateArguments(move, checked), ...place]);
}

/** The package whose requirement makes cargo refuse the move; null when none does. */
async function whoForbids(move: Move, checked: ShaderUnderCheck): Promise<string | null> {
  const { subject, own, context } = checked;
  const cargo = Cargo.modern(namedToolchain(subject.request, context), context);
  const args = [...updateArguments(move, checked), '--dry-run'];
  // The index is on the disk if cargo has ever resolved this project here.
  for (const network of context.offline ? [['--offline']] : [['--offline'], []]) {
    const { ok, stderr } = await cargo
      .with({ CARGO_NET_RETRY: '0' })
      .run([...args, ...network], own.dir);
    const refusal = /candidate versions found which didn't match[^]*?required by package `(\S+)/;
    const forbidder = refusal.exec(stderr)?.[1];
    if (ok || forbidder) return forbidder ?? null;
  }
  return null;
}

function spirvStdOf(checked: ShaderUnderCheck): LockedPackage | null {
  const direct = checked.usesOf(SPIRV_STD).map((use) => checked.lockedFor(use));
  return direct.find(Boolean) ?? checked.lock?.named(SPIRV_STD)[0] ?? null;
}

/** A lockfile also lists the glams of features that are off, as soon as `bytemuck` is on. */
function glamOfSpirvStd(checked: ShaderUnderCheck): string | null {
  const spirvStd = spirvStdOf(checked);
  const locked = ((spirvStd && checked.lock?.dependenciesOf(spirvStd)) ?? [])
    .flatMap((it) => (it?.name === 'glam' ? it.version : []))
    .sort((a, b) => minorOfGlam(b) - minorOfGlam(a));
  const uses = checked.usesOf(SPIRV_STD).map(({ dependency }) => dependency);
  const chosen = uses.flatMap(({ features }) => features.filter((it) => it.startsWith('glam_')));
  if (chosen.length === 0 || uses.some((it) => it.defaultFeatures)) return locked[0] ?? null;
  // Right after that choice, the lockfile still has spirv-std on its default.
  const newest = Math.max(...chosen.map((it) => Number(it.split('_')[2])));
  return (
    checked.lock?.named('glam').find((it) => minorOfGlam(it.version) === newest)?.version ?? null
  );
}

function usesOfVersion(name: string, version: string, checked: ShaderUnderCheck): Use[] {
  return checked.usesOf(name).filter((use) => checked.lockedFor(use)?.version === version);
}

/** Whether some crate may turn on the features with which a bad version works. */
function mayBeMended({ name, version, rule }: BadVersion, checked: ShaderUnderCheck): boolean {
  if (!rule.unlessFeatures) return false;
  const { subject, lock, own, context } = checked;
  const uses = usesOfVersion(name, version, checked);
  const named = uses.flatMap(({ user, dependency }) => [
    ...dependency.features,
    ...Object.values(tableAt(user.toml, 'features'))
      .flatMap(textsOf)
      .flatMap((it) => (it.startsWith(dependency.key) ? it.split('/').slice(1) : [])),
  ]);
  const locals = checked.localCrates().map((it) => it.name);
  const hasOtherUsers = lockedTree(subject.project, own.name, context)
    .filter((it) => it.name !== SPIRV_STD && !locals.includes(it.name))
    .flatMap((it) => lock?.named(it.name) ?? [])
    .flatMap((it) => lock?.dependenciesOf(it))
    .some((it) => it?.name === name && it.version === version);
  return (
    hasOtherUsers ||
    uses.some(({ dependency }) => dependency.defaultFeatures) ||
    // glam has features such as `all-types` that stand for several.
    named.some((it) => it.endsWith('-types')) ||
    rule.unlessFeatures.every((it) => named.includes(it))
  );
}

/** `hasFailed` when the compiler has settled what the files leave in doubt. */
function badVersions(checked: ShaderUnderCheck, hasFailed: boolean): BadVersion[] {
  const { subject, own, context } = checked;
  const source = subject.project.source ?? subject.source;
  const found = source ? findBadVersions(subject.project, own.name, source, context) : [];
  const real = found.filter(
    (bad) =>
      !bad.rule.breaksSpirvStd ||
      (bad.version === glamOfSpirvStd(checked) && (hasFailed || !mayBeMended(bad, checked))),
  );
  // One remedy for each locked package.
  return real.filter(
    (bad) => bad === real.find((it) => it.name === bad.name && it.version === bad.version),
  );
}

/** The glam of spirv-std, and the first other one that the user's own crates ask for. */
function mixedGlams(checked: ShaderUnderCheck): Move | null {
  const from = glamOfSpirvStd(checked);
  const to = checked
    .usesOf('glam')
    .map((use) => checked.lockedFor(use)?.version)
    .find((version) => version !== undefined && version !== from);
  return from !== null && to !== undefined ? { name: 'glam', from, to } : null;
}

function isSound({ name, to }: Move, { subject }: ShaderUnderCheck): boolean {
  const source = subject.project.source ?? subject.source;
  return !source || rulesAgainst(name, to, source).length === 0;
}

/** What would mend a lockfile that nobody has chosen yet. cargo may refuse any of them. */
export function mendingMoves(checked: ShaderUnderCheck): Move[] {
  const mixed = mixedGlams(checked);
  return [
    ...(mixed && isSound(mixed, checked) ? [mixed] : []),
    ...badVersions(checked, false).map(({ name, version, rule }) => ({
      name,
      from: version,
      to: rule.use,
    })),
  ];
}

function leaveWorkspace({ workspace: { root }, own, context }: ShaderUnderCheck): string {
  const table = tableAt(root.toml, 'workspace');
  const folder = relative(root.dir, own.dir).replaceAll('\\', '/');
  const members = textsOf(table.members).filter((it) => it.replace(/^\.\/|\/$/g, '') !== folder);
  const exclude = [...textsOf(table.exclude), folder];
  return setThis(root.path, 'workspace', { members, exclude }, context);
}

/** A shader that inherits from its workspace, or is its root, cannot simply leave. */
function mayLeaveWorkspace(checked: ShaderUnderCheck): boolean {
  const inherits = JSON.stringify(checked.own.toml, (_, it: unknown) =>
    typeof it === 'bigint' ? null : it,
  ).includes('"workspace":');
  return !inherits && checked.own.dir !== checked.workspace.root.dir;
}

function takeSeries(use: Use, version: string, checked: ShaderUnderCheck): string {
  const { name, features } = use.dependency;
  const hasNoTypes = name === 'glam' && minorOfGlam(version) < TYPE_FEATURES_SINCE;
  const kept = features.filter((it) => !hasNoTypes || !TYPE_FEATURE.test(it));
  return changeDependency(use, { version: seriesOf(version), features: kept }, checked);
}

async function adviseOnBadVersion(bad: BadVersion, checked: ShaderUnderCheck): Promise<string> {
  const { name, version, rule } = bad;
  const move = { name, from: version, to: rule.use };
  const forbidder = await whoForbids(move, checked);
  if (forbidder === null) return runUpdate(move, checked);

  const uses = usesOfVersion(name, version, checked);
  const [use] = uses;
  const lacking = rule.unlessFeatures?.filter((it) => !use?.dependency.features.includes(it)) ?? [];
  if (use && lacking.length > 0)
    return changeDependency(use, { features: [...use.dependency.features, ...lacking] }, checked);
  if (uses.some(({ user }) => user.name === forbidder)) {
    if (seriesOf(version) === seriesOf(rule.use))
      return inTurn(uses.map((it) => changeDependency(it, { version: `=${rule.use}` }, checked)));
    return inTurn([
      ...uses.map((it) => takeSeries(it, rule.use, checked)),
      runUpdate(move, checked),
    ]);
  }

  const why = `${forbidder} needs that ${name} too, and shares the lockfile, so cargo will not move it.`;
  const isMember = [...checked.workspace.members()].some((it) => it.name === forbidder);
  const newest = { version: Object.keys(releases).at(-1) ?? '' };
  const upgrades = checked.usesOf(SPIRV_STD).map((it) => changeDependency(it, newest, checked));
  const upgrade = `take a newer Rust-GPU${upgrades.length > 0 ? `: ${inTurn(upgrades)}` : ''}`;
  return isMember && mayLeaveWorkspace(checked)
    ? `${why}\nEither take ${checked.own.name} out of the workspace: ${leaveWorkspace(checked)}\nor ${upgrade}`
    : `${why}\nInstead, ${upgrade}`;
}

async function adviseOnGlams(
  mixed: Move,
  bad: BadVersion | undefined,
  checked: ShaderUnderCheck,
): Promise<string> {
  const wanted = minorOfGlam(mixed.to);
  const hasFeatures = matchesRequirement(spirvStdOf(checked)?.version ?? '', GLAM_FEATURES_SINCE);
  const direct = checked.usesOf(SPIRV_STD);
  if (
    hasFeatures &&
    direct.length > 0 &&
    wanted >= OLDEST_BY_FEATURE &&
    wanted < minorOfGlam(mixed.from)
  ) {
    const choose = (use: Use): string => {
      const others = use.dependency.features.filter((it) => !it.startsWith('glam_'));
      const features = [...others, `glam_0_${wanted}`];
      return changeDependency(use, { defaultFeatures: false, features }, checked);
    };
    return inTurn(direct.map(choose));
  }
  if (!hasFeatures && isSound(mixed, checked) && (await whoForbids(mixed, checked)) === null)
    return runUpdate(mixed, checked);

  const version = bad?.rule.use ?? mixed.from;
  return inTurn([
    ...(bad ? [await adviseOnBadVersion(bad, checked)] : []),
    ...usesOfVersion('glam', mixed.to, checked).map((use) => takeSeries(use, version, checked)),
  ]);
}

/** Each problem, with the crates whose errors it would explain. */
export async function lockedVersions(
  checked: ShaderUnderCheck,
  hasFailed = false,
): Promise<(Problem & { breaks: string[] })[]> {
  const bad = badVersions(checked, hasFailed);
  const mixed = mixedGlams(checked);
  const badGlam = mixed
    ? bad.find((it) => it.name === 'glam' && it.version === mixed.from)
    : undefined;
  const problems = [];
  for (const it of bad) {
    problems.push({
      diagnosis: 'bad-version' as const,
      message: `Cargo.lock has ${it.name} ${it.version}: ${it.rule.problem}`,
      hint: await (mixed && it === badGlam
        ? adviseOnGlams(mixed, it, checked)
        : adviseOnBadVersion(it, checked)),
      failure: it.rule.breaksSpirvStd ? ('certain' as const) : ('possible' as const),
      breaks: [it.name, SPIRV_STD],
    });
  }
  if (!mixed || badGlam) return problems;
  const message = `${checked.own.name} uses glam ${mixed.to} and ${mixed.from}, whose types do not mix`;
  const hint = await adviseOnGlams(mixed, undefined, checked);
  return [
    ...problems,
    { diagnosis: 'two-glams', message, hint, failure: 'possible', breaks: ['glam'] },
  ];
}
