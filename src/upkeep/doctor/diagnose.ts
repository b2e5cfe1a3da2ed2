// The command `doctor`, which finds out why a project does not build. No check changes the
// project's sources or outputs. All checks run even after an error, except `compile`, which is then
// skipped.
import type { ShaderRequest } from '../../shader/plan/plan';
import { type Context, throwIfCancelled } from '../../support/context';
import { cargoGpu } from './cargo-gpu';
import { type DoctorState, type Finding, verdictOn } from './check';
import { cache, node, registries, rustup, variables } from './machine';
import { backend, components, project, slot, toolchain, tools } from './project';
import { dependencies } from './shaders';
import { compile } from './trial';

export interface Diagnosis {
  ok: boolean;
  findings: Finding[];
}

/** The keys appear in the output. `slot` checks the backend's copy in the toolchain's sysroot. */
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

export async function diagnose(request: ShaderRequest, context: Context): Promise<Diagnosis> {
  const state: DoctorState = { request, context, isSound: true };
  const findings: Finding[] = [];
  for (const [check, examine] of Object.entries(CHECKS)) {
    try {
      findings.push(...(await examine(state)).map((verdict) => ({ check, ...verdict })));
    } catch (cause) {
      findings.push({ check, ...verdictOn(cause) });
    }
    state.isSound = findings.every(({ status }) => status !== 'error');
    throwIfCancelled(context);
  }
  return { ok: state.isSound, findings };
}
