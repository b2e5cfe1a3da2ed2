// Surrounds an install with what `--for spirv-builder` and `--for none` do to a project.
import {
  type OverrideReport,
  applyOverride,
  prepareOverride,
  takeOverrideBack,
} from '../interop/spirv-builder/set-up';
import { mentionOverride } from '../interop/spirv-builder/status';
import type { Request } from '../model/request';
import type { Context } from '../support/context';
import { hasCode } from '../support/errors';
import type { InstalledReport } from './reports';

export interface InstallResult extends InstalledReport {
  /** Only with `for: 'spirv-builder'`: the entry in cargo's config that gives it the backend. */
  spirvBuilder?: OverrideReport;
}

export async function installFor(
  request: Request,
  install: (request: Request) => Promise<InstalledReport>,
  context: Context,
): Promise<InstallResult> {
  // The entry is removed first, so that this much is done even if the install fails.
  if (request.exportTo === 'none') return install(await takeOverrideBack(request, context));
  if (request.exportTo === 'spirv-builder') {
    const plan = await prepareOverride(request, context);
    const report = await install(plan.request);
    return { ...report, spirvBuilder: await applyOverride(plan, context) };
  }
  if (!request.isAboutCrate) return install(request);
  const report = await install(request).catch((error) => {
    // A program whose shaders have a workspace of their own has spirv-builder, but no spirv-std.
    if (hasCode(error, 'no-spirv-std')) mentionOverride(request.crate.dir, context);
    throw error;
  });
  mentionOverride(request.crate.dir, context);
  return report;
}
