// The command `doctor`, which runs every check and lists the findings. No check changes a source or
// an output. A check that fails stops no other, except for the trial compile at the end.
import { selectShaders } from '../../shader/plan/select';
import type { ShaderRequest } from '../../shader/request';
import { type Context, throwIfCancelled } from '../../support/context';
import { cargoGpu } from './cargo-gpu';
import { type Check, type DoctorState, type Finding, type Verdict, verdictOn } from './check';
import { cache, node, registries, rustup, variables } from './machine';
import { backend, components, project, slot, toolchain, tools } from './project';
import { dependencies } from './shaders';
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
  variables,
  registries,
  compile,
};

/** These checks give the same answer for every Rust-GPU that the workspace uses. */
const OF_THE_MACHINE = [node, cache, rustup, variables];

/** Returns one state for each Rust-GPU that the shaders use, as a build would group them. */
function statesFor(request: ShaderRequest, context: Context): DoctorState[] {
  try {
    const selection = selectShaders(request, 'sources', context);
    return selection.groups.map((group) => ({ ...group, selection, context, isSound: true }));
  } catch {
    // The check of the project meets the same error, and reports it with its remedy.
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
