// Implements `show`, which returns the cache folder, where the crate's spirv-std comes from, or the
// known names of SPIR-V targets, capabilities or extensions.
import { requireProject, resolveExactly, resolveFromFiles } from '../backend/resolve';
import { Checkouts } from '../backend/source/checkouts';
import type { Request } from '../model/request';
import { type SourceReport, reportSource } from '../model/source';
import { SPIRV_NAMES } from '../diagnose/names';
import type { Context } from '../support/context';
import { RgpuError } from '../support/errors';

/** What `show` returns for each topic. */
export interface Shown {
  'cache-directory': { home: string };
  /**
   * Where the crate's spirv-std comes from, even if `spirv-builder-version` in Cargo.toml selects
   * another Rust-GPU for the backend.
   */
  'spirv-source': { source: SourceReport };
  capabilities: { capabilities: string[] };
  extensions: { extensions: string[] };
  targets: { targets: string[] };
}

export const TOPICS: (keyof Shown)[] = [
  'cache-directory',
  'spirv-source',
  'capabilities',
  'extensions',
  'targets',
];

async function sourceOfSpirvStd(request: Request, context: Context): Promise<SourceReport> {
  const project = requireProject(resolveFromFiles(request, context), request, context);
  await using checkouts = new Checkouts(context);
  const partial = { project, source: project.source, override: null };
  return reportSource((await resolveExactly(partial, request, checkouts, context)).source);
}

export async function lookUp(
  topic: keyof Shown,
  request: Request,
  context: Context,
): Promise<Shown[keyof Shown]> {
  if (!TOPICS.includes(topic))
    throw new RgpuError(
      'usage',
      `there is no "${topic}" to show`,
      `choose from ${TOPICS.join(', ')}`,
    );
  if (topic === 'cache-directory') return { home: context.home };
  if (topic === 'spirv-source') return { source: await sourceOfSpirvStd(request, context) };
  return { [topic]: [...SPIRV_NAMES[topic]] } as Shown[typeof topic];
}
