// Runs cargo on one shader crate, with the dependencies that the cache can supply.
import { basename, join, relative, resolve } from 'node:path';
import type { Core } from '../../cache/core';
import { readToml, tableAt, textOf } from '../../project/toml';
import type { Context } from '../../support/context';
import type { RgpuError } from '../../support/errors';
import { shortHash } from '../../support/hash';
import { isInside, readText } from '../../support/read';
import { remove, writeAtomically } from '../../support/write';
import { type CargoUnit, parseDepInfo, parseUnits } from '../../toolchain/cargo-output';
import { shaderCommand } from './command';
import { explainFailure } from '../../diagnose/after';
import { Transcript } from '../../diagnose/transcript';
import type { ShaderPlan } from '../plan/plan';
import { keepDependencies, supplyDependencies } from './dependency-cache';
import { profileName } from '../plan/settings';

const PROFILE_FOLDERS = new Map([
  ['dev', 'debug'],
  ['test', 'debug'],
  ['bench', 'release'],
]);

export interface CompiledShader {
  failure: RgpuError | null;
  /** The backend's `NAME.spv.json`; null when only checking. */
  result: string | null;
  /** The user's manifests that cargo met, and after a build their sources. */
  inputs: string[];
  /** What cargo compiled or found fresh. */
  units: CargoUnit[];
}

/** A folder in which one cargo works at a time, and how many jobs it may have, if not all. */
export interface Lane {
  folder: string;
  jobs?: number;
}

/** The user's own among the sources that cargo names for `NAME.spv.json`. */
function sourcesOf(
  result: string,
  { project, targetFolder, backend }: ShaderPlan,
  context: Context,
): string[] {
  const ours = [targetFolder, context.home, backend.toolchain.sysroot];
  return parseDepInfo(readText(result.replace(/\.json$/, '.d')) ?? '')
    .map((path) => resolve(project.workspaceRoot, path))
    .filter((path) => !ours.some((folder) => isInside(path, folder)));
}

/**
 * cargo puts no hash into a dylib's name. So libraries of one name overwrite each other's module,
 * and each would pass for fresh with the other's. Without the result, cargo compiles again.
 */
async function evictNamesake({ shader, settings }: ShaderPlan, folder: string): Promise<void> {
  const library = tableAt(readToml(shader.manifestPath, 'manifest-invalid'), 'lib');
  const name = (textOf(library.name) ?? shader.name).replaceAll('-', '_');
  const profile = profileName(settings);
  const parent = join(folder, settings.target, PROFILE_FOLDERS.get(profile) ?? profile);
  const occupant = join(folder, 'occupants', shortHash(relative(folder, parent), name));
  if (readText(occupant) === shader.manifestPath) return;
  await remove(join(parent, 'deps', `${basename(name)}.spv.json`));
  await writeAtomically(occupant, shader.manifestPath);
}

export async function compileShader(
  plan: ShaderPlan,
  core: Core | null,
  lane: Lane,
  context: Context,
): Promise<CompiledShader> {
  const { backend, request, targetFolder } = plan;
  const { cargo, cwd, args, selection, scope } = await shaderCommand(
    plan,
    core,
    lane.folder,
    context,
  );
  const cached = core && request.dependencyCacheSize > 0 ? { path: lane.folder, scope } : null;
  if (cached) await supplyDependencies(plan, cached, context);

  if (request.mode === 'build') await evictNamesake(plan, lane.folder);

  const messages: string[] = [];
  const transcript = new Transcript(request.display.onMessage, context);
  const onMessage = (line: string): void => {
    messages.push(line);
    transcript.onMessage(line);
  };
  const limited = lane.jobs === undefined ? cargo : cargo.limitedTo(lane.jobs);
  const { ok, artifacts } = await limited.compile(args, cwd, {
    onMessage,
    onLine: transcript.onLine,
  });
  const units = parseUnits(messages);
  const manifests = artifacts.flatMap(({ localManifest }) => localManifest ?? []);
  if (!ok) {
    const failed = { backend, transcript, cargo, selection, logFolder: targetFolder };
    const failure = await explainFailure({ ...plan, source: backend.source }, failed, context);
    return { failure, result: null, inputs: manifests, units };
  }

  if (cached) await keepDependencies(units, plan, cached, context);
  const result =
    artifacts.flatMap(({ files }) => files).findLast((file) => file.endsWith('.spv.json')) ?? null;
  const inputs = [...manifests, ...(result ? sourcesOf(result, plan, context) : [])];
  return { failure: null, result, inputs, units };
}
