// Runs `cargo check` on a shader crate for the host, with the compiler, features and profile of the
// shader build. It has a target folder of its own, which is kept fresh and supplied from the cache
// of compiled dependencies like the one for SPIR-V.
import { sep } from 'node:path';
import { Transcript } from '../../../diagnose/transcript';
import type { Context } from '../../../support/context';
import { type RgpuError, diagnosed, excerpt } from '../../../support/errors';
import { FileContents } from '../../../support/file-contents';
import { takeLock } from '../../../support/lock';
import { type CargoUnit, parseUnits } from '../../../toolchain/cargo-output';
import { hostCheckCommand } from '../../compile/command';
import { restoreDependencies, storeCompiledDependencies } from '../../compile/dependency-cache';
import { CargoFolder } from '../../compile/freshness';
import { collectInputs, isWrittenByBuild } from '../../inputs';
import type { ShaderPlan } from '../../plan/plan';
import { ownPath } from '../../target-folder';

export interface HostBuild {
  /** cargo's target folder. */
  folder: string;
  units: CargoUnit[];
  /** The source files of the user's packages. */
  sources: string[];
}

/**
 * Whether a build script started this process during such a `cargo check`. A crate may build its own
 * shader in its build script, and a check from there would wait for the one that started it.
 */
export function isInsideHostBuild({ env }: Context): boolean {
  return env.OUT_DIR?.includes(sep + ownPath('', 'hostBuild') + sep) ?? false;
}

function notForHost({ shader }: ShaderPlan, { errors, lines }: Transcript): RgpuError {
  const first = errors[0]?.rendered.split('\n').slice(0, 12);
  const reason =
    first ??
    lines.slice(
      Math.max(
        0,
        lines.findIndex((it) => it.startsWith('error')),
      ),
    );
  return diagnosed(
    'shader-not-for-host',
    `\`--validate layout\` cannot compile ${shader.name} for the host\n${excerpt(reason.join('\n'))}`,
    'put `#[cfg(target_arch = "spirv")]` on what is only for the GPU, or leave out that check',
  );
}

async function checkLocked(plan: ShaderPlan, path: string, context: Context): Promise<HostBuild> {
  const { cargo, cwd, args, scope, cleanArgs } = await hostCheckCommand(plan, path, context);
  const contents = new FileContents((file, folder) => isWrittenByBuild(file, folder, plan));
  const folder = new CargoFolder(path, [plan], contents);
  const cleanFailure = await folder.beforeCargo(plan, { cargo, cwd, cleanArgs }, context);
  const cached = plan.request.dependencyCacheSize > 0 ? { folder: path, scope } : null;
  if (cached) await restoreDependencies(plan, cached, context);

  // The shader build has shown the crate's warnings already. cargo's lines about the dependencies
  // explain why the first check takes longer, so they are shown if there are any.
  const transcript = new Transcript(() => undefined, { ...context, report: () => undefined });
  const onLine = (text: string): void => {
    transcript.onLine(text);
    const isOfDependency = /^\s+(Checking|Compiling) \S+ v\S+$/.test(text);
    if (isOfDependency && !plan.request.display.quiet) context.report({ type: 'output', text });
  };
  const { ok } = await cargo.compile(args, cwd, { onMessage: transcript.onMessage, onLine });
  const units = parseUnits(transcript.messages);
  const inputs = collectInputs(plan, units, ok, context);
  const doubt = cleanFailure ?? folder.checkReused(plan, units);
  if (!doubt) folder.afterCargo(plan, inputs, []);
  await folder.close();
  if (!ok) throw notForHost(plan, transcript);
  if (doubt) throw doubt;
  if (cached) await storeCompiledDependencies(units, inputs, plan, cached, context);
  const sources = [...inputs.packages.values()].flatMap((it) => it.sources);
  return { folder: path, units, sources };
}

/** Checks the crate, and calls `use` while no other build can change what cargo wrote. */
export async function withHostBuild<T>(
  plan: ShaderPlan,
  context: Context,
  use: (build: HostBuild) => Promise<T>,
): Promise<T> {
  const folder = ownPath(plan.targetFolder, 'hostBuild');
  const lock = {
    path: ownPath(plan.targetFolder, 'hostLock'),
    purpose: `compiling in ${folder}`,
    exclusive: true,
  };
  await using _lock = await takeLock(lock, context);
  const settings = { ...plan.settings, target: plan.backend.toolchain.host };
  return await use(await checkLocked({ ...plan, settings }, folder, context));
}
