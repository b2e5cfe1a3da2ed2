// The command `doctor`, which runs every check and lists the findings. No check changes the
// project's source files or its compiled shaders. A check that fails stops no other, except that
// the last one, a trial compile of the shaders, is skipped after an error.
import { selectShaders } from '../../shader/plan/select';
import type { ShaderRequest } from '../../shader/request';
import { type Context, throwIfCancelled } from '../../support/context';
import { cargoGpu } from './cargo-gpu';
import { type Check, type DoctorState, type Finding, type Verdict, verdictOn } from './check';
import { cache, node, registries, rustup, variables } from './machine';
import { backend, components, project, slot, toolchain, tools } from './project';
import { dependencies } from './shaders';
import { spirvBuilder } from './spirv-builder';
import { compile } from './trial';

export interface Diagnosis {
  ok: boolean;
  findings: Finding[];
}

const CHECKS = {
  node,
  cache,
  project,
  dependencies,
  rustup,
  toolchain,
  backend,
  components,
  tools,
  slot,
  'cargo-gpu': cargoGpu,
  'spirv-builder': spirvBuilder,
  variables,
  registries,
  compile,
};

/**
 * These checks are about the machine, so they run only once, even if the workspace's shaders use
 * several versions of Rust-GPU.
 */
const OF_THE_MACHINE = [node, cache, rustup, variables];

/**
 * Groups the shader packages by the Rust-GPU source that they use, as a build would, and returns
 * one state for each group.
 */
function statesFor(request: ShaderRequest, context: Context): DoctorState[] {
  try {
    const selection = selectShaders(request, 'sources', context);
    return selection.groups.map((group) => ({ ...group, selection, context, isSound: true }));
  } catch {
    // The error can be dropped here: the check named `project` meets it again, and reports it.
    return [{ request, packages: [], selection: null, context, isSound: true }];
  }
}

async function verdictsOf(examine: Check, state: DoctorState): Promise<Verdict[]> {
  try {
    return await examine(state);
  } catch (cause) {
    return [verdictOn(cause)];
  }
}

export async function diagnose(request: ShaderRequest, context: Context): Promise<Diagnosis> {
  const states = statesFor(request, context);
  const findings: Finding[] = [];
  for (const [check, examine] of Object.entries(CHECKS)) {
    const isPerGroup = states.length > 1 && !OF_THE_MACHINE.includes(examine);
    for (const state of isPerGroup ? states : states.slice(0, 1)) {
      const verdicts = await verdictsOf(examine, state);
      const subject = isPerGroup ? `${state.packages.map(({ name }) => name).join(', ')}: ` : '';
      findings.push(...verdicts.map((it) => ({ check, ...it, message: subject + it.message })));
      if (verdicts.some(({ status }) => status === 'error'))
        for (const affected of isPerGroup ? [state] : states) affected.isSound = false;
      throwIfCancelled(context);
    }
  }
  return { ok: states.every(({ isSound }) => isSound), findings };
}
