// Implements `install`. For each version of Rust-GPU that the selected packages use, it installs
// the compiler backend. Where that is wanted, it also copies the backend into cargo-gpu's cache,
// compiles Rust's `core` crate for SPIR-V targets, and uploads the backend for others to download.
import { installBackend } from '../backend/install';
import { resolveFromFiles } from '../backend/resolve';
import { shareBackend } from '../backend/share';
import { checkExport, exportToCargoGpu } from '../interop/cargo-gpu/export';
import { isStillCached, takeLease } from '../cache/lease';
import { warnOfInstallSettings } from '../interop/cargo-gpu/ignored-settings';
import type { Request } from '../model/request';
import { ensureCore, missingCores } from '../shader/compile/core';
import { backendRequests } from '../shader/plan/select';
import { type Context, throwIfCancelled } from '../support/context';
import { RgpuError, toRgpuError } from '../support/errors';
import { groupBy } from '../support/group';
import { type InstalledReport, reportBackend } from './reports';

async function installOne(
  request: Request,
  targets: string[],
  context: Context,
): Promise<InstalledReport> {
  for (;;) {
    const partial = resolveFromFiles(request, context);
    warnOfInstallSettings(partial, request, context);
    checkExport(partial, request, context);
    const installed = await installBackend(partial, request, context);
    const backend = {
      ...installed,
      cargoGpuPath: await exportToCargoGpu(installed, request, context),
    };
    if (backend.cargoGpuPath !== null && !isStillCached(backend.entry, context.home)) continue;
    const missing = missingCores(backend, targets, context);
    if (missing.length === 0 && !request.push) return reportBackend(backend);
    await using lease = await takeLease(backend.entry, 'install', context);
    // A lease stops other commands from removing the cached backend while this one uses it. There
    // is none if the backend has just been removed or replaced, so the install starts over.
    if (!lease) continue;
    for (const settings of missing) await ensureCore(backend, settings, context);
    await shareBackend(backend.entry, request, context);
    return reportBackend(backend);
  }
}

/**
 * Lists each backend once. Packages are installed for one by one where the project's files leave
 * their Rust-GPU uncertain, and may then turn out to use the same.
 */
function reportOfAll(reports: InstalledReport[]): InstalledReport {
  const backends = [...groupBy(reports, ({ backend }) => backend.path).values()].flatMap(
    (same) => same.find(({ backend }) => backend.cargoGpuPath) ?? same.slice(0, 1),
  );
  const first = backends[0] as InstalledReport;
  return backends.length > 1 ? { ...first, backends } : first;
}

export async function installAll(
  request: Request,
  targets: string[],
  context: Context,
): Promise<InstalledReport> {
  const requests = backendRequests(request, context);
  if (requests.length === 1) return installOne(request, targets, context);
  const backends: InstalledReport[] = [];
  const failures: RgpuError[] = [];
  for (const each of requests) {
    try {
      backends.push(await installOne(each, targets, context));
    } catch (thrown) {
      throwIfCancelled(context);
      const { code, message, hint } = toRgpuError(thrown);
      failures.push(new RgpuError(code, `${each.crate.packages?.join(', ')}: ${message}`, hint));
    }
  }
  const [failure] = failures;
  if (!failure) return reportOfAll(backends);
  const count = `${failures.length} of ${requests.length} backends could not be installed`;
  throw new RgpuError(
    failure.code,
    [count, ...failures.map((it) => it.message)].join('\n  '),
    failure.hint,
  );
}
