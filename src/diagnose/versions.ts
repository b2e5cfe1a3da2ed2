// Finds locked dependency versions that break a shader: known-bad versions, and two versions of
// glam at once. It also works out a remedy that cargo will accept.
import { relative } from 'node:path';
import { releases } from '../../registry/releases.json';
import {
  choosesGlam,
  choosingGlam,
  minorOfGlam,
  requiringGlam,
} from '../project/edit/glam-features';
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

/**
 * These spirv-std versions select their glam with a feature such as `glam_0_30`. There is one for
 * each glam from 0.`OLDEST_BY_FEATURE` up to the default.
 */
const GLAM_FEATURES_SINCE = '>=0.10.0';
const OLDEST_BY_FEATURE = 30;

/** A change of one package's version in the lockfile. */
export interface VersionUpdate {
  name: string;
  from: string;
  to: string;
}

const seriesOf = (version: string): string => version.split('.', 2).join('.');

export function updateArguments(
  { name, from, to }: VersionUpdate,
  { lock }: ShaderUnderCheck,
): string[] {
  const isAmbiguous = (lock?.named(name).length ?? 0) > 1;
  return ['update', '-p', isAmbiguous ? `${name}@${from}` : name, '--precise', to];
}

function runUpdate(update: VersionUpdate, checked: ShaderUnderCheck): string {
  const { workspace, own, context } = checked;
  const isThere = [workspace.root.dir, own.dir].includes(context.cwd);
  const place = isThere ? [] : ['--manifest-path', shown(own.path, context)];
  return runThis(['cargo', ...updateArguments(update, checked), ...place]);
}

/**
 * Tries the update as a dry run. Returns the name of the package whose version requirement makes
 * cargo refuse it, or null if cargo names none.
 */
async function findBlocker(
  update: VersionUpdate,
  checked: ShaderUnderCheck,
): Promise<string | null> {
  const { subject, own, context } = checked;
  const cargo = Cargo.modern(namedToolchain(subject.request, context), context);
  const args = [...updateArguments(update, checked), '--dry-run'];
  // Offline is tried first, since the index is cached if cargo has ever resolved this project here.
  for (const network of context.offline ? [['--offline']] : [['--offline'], []]) {
    const { ok, stderr } = await cargo
      .with({ CARGO_NET_RETRY: '0' })
      .run([...args, ...network], own.dir);
    const refusal = /candidate versions found which didn't match[^]*?required by package `(\S+)/;
    const blocker = refusal.exec(stderr)?.[1];
    if (ok || blocker) return blocker ?? null;
  }
  return null;
}

function spirvStdOf(checked: ShaderUnderCheck): LockedPackage | null {
  const direct = checked.usesOf(SPIRV_STD).map((use) => checked.lockedFor(use));
  return direct.find(Boolean) ?? checked.lock?.named(SPIRV_STD)[0] ?? null;
}

/**
 * Returns the glam version that spirv-std is compiled with. The lockfile alone does not say: once
 * spirv-std's `bytemuck` feature is on, it also lists the glams of features that are off.
 */
function glamOfSpirvStd(checked: ShaderUnderCheck): string | null {
  const spirvStd = spirvStdOf(checked);
  const locked = ((spirvStd && checked.lock?.dependenciesOf(spirvStd)) ?? [])
    .flatMap((it) => (it?.name === 'glam' ? it.version : []))
    .sort((a, b) => minorOfGlam(b) - minorOfGlam(a));
  const uses = checked.usesOf(SPIRV_STD).map(({ dependency }) => dependency);
  const chosen = uses.flatMap(({ features }) => features.filter(choosesGlam));
  if (chosen.length === 0 || uses.some((it) => it.defaultFeatures)) return locked[0] ?? null;
  // Just after the user picks a `glam_*` feature, the lockfile still links spirv-std to its default
  // glam. The chosen version is therefore looked up in the whole lockfile.
  const newest = Math.max(...chosen.map((it) => Number(it.split('_')[2])));
  return (
    checked.lock?.named('glam').find((it) => minorOfGlam(it.version) === newest)?.version ?? null
  );
}

function usesOfVersion(name: string, version: string, checked: ShaderUnderCheck): Use[] {
  return checked.usesOf(name).filter((use) => checked.lockedFor(use)?.version === version);
}

/** Whether some crate may turn on the features that make a known-bad version work after all. */
function mayWorkWithFeatures(
  { name, version, rule }: BadVersion,
  checked: ShaderUnderCheck,
): boolean {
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
    // glam has features such as `all-types` that turn on several others.
    named.some((it) => it.endsWith('-types')) ||
    rule.unlessFeatures.every((it) => named.includes(it))
  );
}

/**
 * Returns the known-bad versions that affect this shader. `hasFailed` means that the compile has
 * already failed, so a version is reported even if some crate's features might have fixed it.
 */
function badVersions(checked: ShaderUnderCheck, hasFailed: boolean): BadVersion[] {
  const { subject, own, context } = checked;
  const source = subject.project.source ?? subject.source;
  const found = source ? findBadVersions(subject.project, own.name, source, context) : [];
  const relevant = found.filter(
    (bad) =>
      !bad.rule.breaksSpirvStd ||
      (bad.version === glamOfSpirvStd(checked) &&
        (hasFailed || !mayWorkWithFeatures(bad, checked))),
  );
  // Several rules may match one locked package. Only the first is kept, so that it has one remedy.
  return relevant.filter(
    (bad) => bad === relevant.find((it) => it.name === bad.name && it.version === bad.version),
  );
}

/**
 * If the user's crates use another glam than spirv-std does, returns the update from spirv-std's
 * version to theirs. Returns null if they agree.
 */
function mixedGlams(checked: ShaderUnderCheck): VersionUpdate | null {
  const from = glamOfSpirvStd(checked);
  const to = checked
    .usesOf('glam')
    .map((use) => checked.lockedFor(use)?.version)
    .find((version) => version !== undefined && version !== from);
  return from !== null && to !== undefined ? { name: 'glam', from, to } : null;
}

function avoidsBadVersions({ name, to }: VersionUpdate, { subject }: ShaderUnderCheck): boolean {
  const source = subject.project.source ?? subject.source;
  return !source || rulesAgainst(name, to, source).length === 0;
}

/** Returns the updates that would fix a newly generated lockfile. cargo may refuse any of them. */
export function lockfileFixes(checked: ShaderUnderCheck): VersionUpdate[] {
  const mixed = mixedGlams(checked);
  return [
    ...(mixed && avoidsBadVersions(mixed, checked) ? [mixed] : []),
    ...badVersions(checked, false).map(({ name, version, rule }) => ({
      name,
      from: version,
      to: rule.use,
    })),
  ];
}

/** Words the edit that takes the shader out of its workspace, giving it a lockfile of its own. */
function leaveWorkspace({ workspace: { root }, own, context }: ShaderUnderCheck): string {
  const table = tableAt(root.toml, 'workspace');
  const folder = relative(root.dir, own.dir).replaceAll('\\', '/');
  const members = textsOf(table.members).filter((it) => it.replace(/^\.\/|\/$/g, '') !== folder);
  const exclude = [...textsOf(table.exclude), folder];
  return setThis(root.path, 'workspace', { members, exclude }, context);
}

/** A shader cannot simply leave a workspace that it inherits values from, or whose root it is. */
function mayLeaveWorkspace(checked: ShaderUnderCheck): boolean {
  const inherits = JSON.stringify(checked.own.toml, (_, it: unknown) =>
    typeof it === 'bigint' ? null : it,
  ).includes('"workspace":');
  return !inherits && checked.own.dir !== checked.workspace.root.dir;
}

/** Words the edit that makes a dependency require the major and minor version of `version`. */
function requireSeries(use: Use, version: string, checked: ShaderUnderCheck): string {
  const { name, features } = use.dependency;
  const series = seriesOf(version);
  const change = name === 'glam' ? requiringGlam(series, features) : { version: series };
  return changeDependency(use, change, checked);
}

async function adviseOnBadVersion(bad: BadVersion, checked: ShaderUnderCheck): Promise<string> {
  const { name, version, rule } = bad;
  const update = { name, from: version, to: rule.use };
  const blocker = await findBlocker(update, checked);
  if (blocker === null) return runUpdate(update, checked);

  const uses = usesOfVersion(name, version, checked);
  const [use] = uses;
  const missing = rule.unlessFeatures?.filter((it) => !use?.dependency.features.includes(it)) ?? [];
  if (use && missing.length > 0)
    return changeDependency(use, { features: [...use.dependency.features, ...missing] }, checked);
  if (uses.some(({ user }) => user.name === blocker)) {
    if (seriesOf(version) === seriesOf(rule.use))
      return inTurn(uses.map((it) => changeDependency(it, { version: `=${rule.use}` }, checked)));
    return inTurn([
      ...uses.map((it) => requireSeries(it, rule.use, checked)),
      runUpdate(update, checked),
    ]);
  }

  const why = `${blocker} needs that ${name} too, and shares the lockfile, so cargo will not move it.`;
  const isMember = [...checked.workspace.members()].some((it) => it.name === blocker);
  const newest = { version: Object.keys(releases).at(-1) ?? '' };
  const upgrades = checked.usesOf(SPIRV_STD).map((it) => changeDependency(it, newest, checked));
  const upgrade = `take a newer Rust-GPU${upgrades.length > 0 ? `: ${inTurn(upgrades)}` : ''}`;
  return isMember && mayLeaveWorkspace(checked)
    ? `${why}\nEither take ${checked.own.name} out of the workspace: ${leaveWorkspace(checked)}\nor ${upgrade}`
    : `${why}\nInstead, ${upgrade}`;
}

async function adviseOnGlams(
  mixed: VersionUpdate,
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
    const choose = (use: Use): string =>
      changeDependency(use, choosingGlam(wanted, use.dependency.features), checked);
    return inTurn(direct.map(choose));
  }
  if (
    !hasFeatures &&
    avoidsBadVersions(mixed, checked) &&
    (await findBlocker(mixed, checked)) === null
  )
    return runUpdate(mixed, checked);

  const version = bad?.rule.use ?? mixed.from;
  return inTurn([
    ...(bad ? [await adviseOnBadVersion(bad, checked)] : []),
    ...usesOfVersion('glam', mixed.to, checked).map((use) => requireSeries(use, version, checked)),
  ]);
}

/**
 * Returns the problems with locked versions. `breaks` names the crates whose compile errors a
 * problem would explain, and `hasFailed` says whether the compile has already failed.
 */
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
