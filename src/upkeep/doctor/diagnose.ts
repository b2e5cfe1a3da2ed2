// Why does this project not build? Each check only reads, and one that fails stops no other.
import type { Request } from '../../model/request';
import { type Context, throwIfCancelled } from '../../support/context';
import { cargoGpu } from './cargo-gpu';
import { type Case, type Finding, verdictOn } from './check';
import { cache, node, registries, rustup, variables } from './machine';
import { backend, components, project, slot, toolchain, tools } from './project';
import { dependencies } from './shaders';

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
};

export async function diagnose(request: Request, context: Context): Promise<Diagnosis> {
  const known: Case = { request, context };
  const findings: Finding[] = [];
  for (const [check, examine] of Object.entries(CHECKS)) {
    try {
      findings.push(...(await examine(known)).map((verdict) => ({ check, ...verdict })));
    } catch (cause) {
      findings.push({ check, ...verdictOn(cause) });
    }
    throwIfCancelled(context);
  }
  return { ok: findings.every(({ status }) => status !== 'error'), findings };
}
