// packages ▶ for each source: lockfile ▶ backend ▶ plan ▶ lease ▶ core ▶ cargo ▶ outputs
import { readMembers, splitBySource } from '../backend/by-source';
import { installBackend } from '../backend/install';
import { requireProject, warnOfResolution } from '../backend/resolve';
import { takeLease } from '../cache/lease';
import { labelOf } from '../project/graph';
import type { ShaderPackage } from '../project/project';
import { cratesAlong } from '../project/routes';
import type { Context } from '../support/context';
import { type RgpuError, hasCode, toRgpuError } from '../support/errors';
import { isFile } from '../support/read';
import { outsideCargoHome } from './plan/downloaded-crate';
import { resolveWithLockfile } from './plan/lockfile';
import { chooseShaders, featuresByPackage } from './plan/members';
import { type ShaderRequest, checkCrate, planShader } from './plan/plan';
import { type ShaderBuild, runPlans } from './run-plans';

/** The backends stay leased until this is disposed of. */
export interface ShaderRun extends AsyncDisposable {
  /** When false there is one build, and what failed before it had a plan was thrown. */
  isSeveral: boolean;
  /** All that were selected, in order. */
  packages: ShaderPackage[];
  /** Of those that were wanted. */
  builds: ShaderBuild[];
}

interface Group {
  request: ShaderRequest;
  packages: ShaderPackage[];
}

/** One group for each source. */
async function groupsOf(asked: ShaderRequest, context: Context): Promise<Group[]> {
  const members = readMembers(asked, context);
  const shaders = chooseShaders(members, asked, context);
  const packages = shaders.map(({ member, route }) => ({
    ...member,
    chain: route ? cratesAlong(route).map(labelOf) : undefined,
  }));
  const isSeveral = shaders.length > 1 || (shaders.length > 0 && asked.crate.workspace === true);
  if (!isSeveral && members.choices.length <= 1) return [{ request: asked, packages }];

  const featuresOf = featuresByPackage(asked.settings.features, members, packages);
  const groups = splitBySource({ ...asked, isSeveral, featuresOf }, shaders).map((request) => {
    const names = new Set(request.crate.packages);
    return { request, packages: packages.filter(({ name }) => names.has(name)) };
  });
  if (!groups[0] || isFile(members.selection.lockPath)) return groups;
  // Only a lockfile tells which packages share a source.
  await resolveWithLockfile(groups[0].request, context);
  return isFile(members.selection.lockPath) ? groupsOf(asked, context) : groups;
}

/** With several packages, one's failure is its outcome, and the others go on. */
function asOutcome(thrown: unknown, { isSeveral }: ShaderRequest): RgpuError {
  const error = toRgpuError(thrown);
  if (!isSeveral || hasCode(error, 'cancelled')) throw thrown;
  return error;
}

async function buildGroup(
  { request, packages }: Group,
  isWanted: (name: string) => boolean,
  leases: AsyncDisposable[],
  context: Context,
): Promise<ShaderBuild[]> {
  for (let isFirstTry = true; ; isFirstTry = false) {
    const open = await resolveWithLockfile(request, context);
    warnOfResolution(open, request, context);
    const refused: ShaderBuild[] = [];
    const passing = async <T>(
      shaders: ShaderPackage[],
      step: (shader: ShaderPackage) => Promise<T>,
    ): Promise<T[]> => {
      const passed: T[] = [];
      for (const shader of shaders) {
        await step(shader).then(
          (it) => passed.push(it),
          (error) =>
            refused.push({ shader, plan: null, inputs: [], outcome: asOutcome(error, request) }),
        );
      }
      return passed;
    };
    const project = requireProject(open, request, context);
    const wanted = request.isSeveral
      ? packages.filter(({ name }) => isWanted(name))
      : project.packages;
    const sound = await passing(wanted, (it) =>
      checkCrate(it, project, open.source, request, context).then(() => it),
    );
    if (sound.length === 0) return refused;

    const backend = await installBackend(open, request, context);
    const plans = await passing(sound, (it) =>
      planShader(it, backend.project ?? project, backend, request, context),
    );
    const lease = await takeLease(
      backend.entry,
      `${request.mode} in ${request.crate.dir}`,
      context,
    );
    if (!lease) continue;
    leases.push(lease);
    const builds = await runPlans(
      plans,
      request.isSeveral ? packages : wanted,
      isFirstTry,
      context,
    );
    if (builds) return [...refused, ...builds];
  }
}

/** `isWanted` chooses among several packages. */
export async function buildShaders(
  asked: ShaderRequest,
  context: Context,
  isWanted: (name: string) => boolean = () => true,
): Promise<ShaderRun> {
  const leases: AsyncDisposable[] = [];
  const release = async (): Promise<void> => {
    for (const lease of leases) await lease[Symbol.asyncDispose]();
  };
  try {
    const groups = await groupsOf(await outsideCargoHome(asked, context), context);
    const builds: ShaderBuild[] = [];
    for (const group of groups) {
      const failAll = (thrown: unknown): ShaderBuild[] => {
        const outcome = asOutcome(thrown, group.request);
        const wanted = group.packages.filter(({ name }) => isWanted(name));
        return wanted.map((shader) => ({ shader, plan: null, inputs: [], outcome }));
      };
      builds.push(...(await buildGroup(group, isWanted, leases, context).catch(failAll)));
    }
    return {
      isSeveral: groups.some(({ request }) => request.isSeveral),
      packages: groups.flatMap(({ packages }) => packages),
      builds: builds.sort((a, b) => (a.shader.name < b.shader.name ? -1 : 1)),
      [Symbol.asyncDispose]: release,
    };
  } catch (error) {
    await release();
    throw error;
  }
}
