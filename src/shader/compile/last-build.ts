// A crate is passed over when nothing at all differs from cargo's last verdict. Each run of cargo
// reads the whole workspace, so asking it about every crate of a large one takes time by the square.
import { dirname, join } from 'node:path';
import type { Core } from '../../cache/core';
import { type Context, detail } from '../../support/context';
import { shortHash } from '../../support/hash';
import { fileStamp, readRecord, statOf } from '../../support/read';
import { writeAtomically } from '../../support/write';
import { extraInputsSignature } from './command';
import type { CompiledShader } from './compile';
import type { ShaderPlan } from '../plan/plan';
import { readsElsewhere, unitFiles } from './units';
import { downloadFolders } from './dependency-cache';

/** File systems round times, so a file that changed this shortly before may have changed during the build. */
const TIME_GRAIN_MS = 2000;

interface LastBuild {
  format: 1;
  signature: string;
  stamps: Record<string, string>;
  result: string;
  inputs: string[];
  /** The compiler's warnings, which cargo would repeat. */
  output: string[];
}

function recordPath({ targetFolder, shader }: ShaderPlan): string {
  return join(targetFolder, 'built', `${shortHash(shader.manifestPath)}.json`);
}

/** `projectStamp` stands for the files that all packages share. Null where only cargo will do. */
export function buildSignature(
  plan: ShaderPlan,
  core: Core | null,
  projectStamp: string,
  context: Context,
): string | null {
  const { request, backend, settings } = plan;
  if (request.mode !== 'build' || request.display.onMessage || !core) return null;
  const asked = [settings, request.crate.allFeatures, request.display, context.env];
  const tools = [backend.toolchain.sysroot, backend.entry.digest, core.folder, core.receipt];
  return shortHash(JSON.stringify([asked, tools, projectStamp, extraInputsSignature(plan)]));
}

export function recallBuild(
  plan: ShaderPlan,
  signature: string,
  context: Context,
): CompiledShader | null {
  const last = readRecord(recordPath(plan)) as LastBuild | null;
  if (last?.format !== 1 || last.signature !== signature) return null;
  if (Object.entries(last.stamps).some(([path, stamp]) => fileStamp(path) !== stamp)) return null;
  detail(context, `nothing has changed for ${plan.shader.name}, so cargo is not asked`);
  for (const text of last.output) context.report({ type: 'output', text });
  return { failure: null, result: last.result, inputs: last.inputs, units: [] };
}

export interface FinishedBuild extends CompiledShader {
  signature: string;
  /** Where cargo compiled, from when, and what it said. */
  folder: string;
  startedAt: number;
  output: string[];
}

export async function recordBuild(
  plan: ShaderPlan,
  build: FinishedBuild,
  context: Context,
): Promise<void> {
  const { signature, result, inputs, units, folder, output } = build;
  // When a build script of the user's must run again, only cargo can tell.
  if (result === null || units.some(({ isLocal, isScriptRun }) => isLocal && isScriptRun)) return;
  const scripts = inputs
    .filter((it) => it.endsWith('Cargo.toml'))
    .map((it) => join(dirname(it), 'build.rs'));
  const sources = [...new Set([...inputs, ...scripts])];
  const stamps = Object.fromEntries([...sources, result].map((path) => [path, fileStamp(path)]));
  if (sources.some((path) => (statOf(path)?.ctimeMs ?? 0) > build.startedAt - TIME_GRAIN_MS))
    return;

  const known = downloadFolders(plan, context);
  const downloaded = unitFiles(
    units.filter(({ isLocal }) => !isLocal),
    folder,
  );
  if ([...downloaded].some(([unit, files]) => readsElsewhere(unit, files, folder, known))) return;
  const last: LastBuild = { format: 1, signature, stamps, result, inputs, output };
  await writeAtomically(recordPath(plan), JSON.stringify(last));
}
