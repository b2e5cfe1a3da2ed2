// Why does this project not build? No check changes a source or an output, and one that fails stops
// no other but the last.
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
  const known: DoctorState = { request, context, isSound: true };
  const findings: Finding[] = [];
  for (const [check, examine] of Object.entries(CHECKS)) {
    try {
      findings.push(...(await examine(known)).map((verdict) => ({ check, ...verdict })));
    } catch (cause) {
      findings.push({ check, ...verdictOn(cause) });
    }
    known.isSound = findings.every(({ status }) => status !== 'error');
    throwIfCancelled(context);
  }
  return { ok: known.isSound, findings };
}
