// The command `install`. For each source: backend ▶ cargo-gpu's copy ▶ cores ▶ push
import { requestsToInstall } from '../backend/by-source';
import { installBackend } from '../backend/install';
import { resolveFromFiles } from '../backend/resolve';
import { shareBackend } from '../backend/share';
import { checkSupply, supplyCargoGpu } from '../backend/supply';
import { takeLease } from '../cache/lease';
import { warnOfInstallSettings } from '../cargo-gpu/passed-over';
import type { Request } from '../model/request';
import { ensureCore, missingCores } from '../shader/core';
import type { Context } from '../support/context';
import { type InstalledReport, reportBackend } from './reports';

async function installOne(
  request: Request,
  targets: string[],
  context: Context,
): Promise<InstalledReport> {
  for (;;) {
    const open = resolveFromFiles(request, context);
    warnOfInstallSettings(open, request, context);
    checkSupply(open, request, context);
    const installed = await installBackend(open, request, context);
    const backend = {
      ...installed,
      cargoGpuPath: await supplyCargoGpu(installed, request, context),
    };
    const missing = missingCores(backend, targets, context);
    if (missing.length === 0 && !request.push) return reportBackend(backend);
    await using lease = await takeLease(backend.entry, 'install', context);
    if (!lease) continue;
    for (const settings of missing) await ensureCore(backend, settings, context);
    await shareBackend(backend.entry, request, context);
    return reportBackend(backend);
  }
}

export async function installAll(
  request: Request,
  targets: string[],
  context: Context,
): Promise<InstalledReport> {
  const [first = request, ...others] = requestsToInstall(request, context);
  const report = await installOne(first, targets, context);
  const backends = [report];
  for (const other of others) backends.push(await installOne(other, targets, context));
  return others.length === 0 ? report : { ...report, backends };
}
