// Formats the results of the JavaScript API as text for a terminal.
import { basename, dirname, join, relative } from 'node:path';
import type { BuildResult, InstallResult, ModuleInfo, Removal, Report } from '../index';

export function jsonDocument(value: unknown): string {
  return `${JSON.stringify(value, null, 2)}\n`;
}

/** Aligns the rows in columns that are two spaces apart. Rows with a null cell are left out. */
export function table(rows: (string | null)[][], indent = ''): string {
  const shown = rows.filter((row): row is string[] => !row.includes(null));
  const widths: number[] = [];
  for (const row of shown) {
    row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, cell.length)));
  }
  const line = (row: string[]): string =>
    row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ');
  return shown.map((row) => `${indent}${line(row).trimEnd()}\n`).join('');
}

export function formatSource({ kind, version, url, commit, path }: Report['source']): string {
  if (kind === 'git') return `${commit?.slice(0, 10) ?? 'an unlocked revision'} of ${url}`;
  if (kind === 'path') return `the checkout ${path}`;
  return kind === null ? 'unknown' : `${version ?? 'an unlocked version'} from crates.io`;
}

export function formatBytes(bytes: number): string {
  if (bytes >= 1e9) return `${(bytes / 1e9).toFixed(1)} GB`;
  return bytes >= 1e6 ? `${(bytes / 1e6).toFixed(1)} MB` : `${Math.ceil(bytes / 1e3)} kB`;
}

export function formatDuration(milliseconds: number): string {
  const seconds = Math.floor(milliseconds / 1000);
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, '0')}`;
}

export function formatTimeLeft(milliseconds: number): string {
  return milliseconds < 45_000
    ? 'under 1 min left'
    : `about ${Math.round(milliseconds / 60_000)} min left`;
}

export function installedSummary(result: InstallResult): string {
  const { source, toolchain, backend, spirvBuilder } = result;
  const origin = { built: 'built here', prebuilt: 'prebuilt', file: 'from a file' }[backend.origin];
  return table([
    ['Rust-GPU:', `${formatSource(source)} (${origin}, ${backend.tools} tools)`],
    ['signer:', backend.signer ?? (backend.origin === 'prebuilt' ? 'not checked' : null)],
    ['toolchain:', toolchain.channel ?? toolchain.sysroot],
    ['backend:', backend.path],
    ['sysroot:', backend.sysrootPath],
    ['cargo-gpu:', backend.cargoGpuPath],
    ['spirv-builder:', spirvBuilder?.config ?? null],
  ]);
}

/** Returns the path relative to the working folder, if that is shorter. */
export function formatPath(path: string): string {
  const relativePath = relative('.', path);
  return relativePath.length < path.length ? relativePath : path;
}

/** Formats a module's size, with more digits than `formatBytes` gives a small file. */
function formatModuleSize(bytes: number): string {
  if (bytes < 1e3) return `${bytes} B`;
  return bytes < 1e5 ? `${(bytes / 1e3).toFixed(1)} kB` : formatBytes(bytes);
}

/** Whether `results` has another result of the same package, which is then for another target. */
export function hasOtherTargets(result: BuildResult, results: BuildResult[]): boolean {
  return results.some((it) => it !== result && it.package === result.package);
}

export function headingOf(result: BuildResult, results: BuildResult[]): string {
  return result.package + (hasOtherTargets(result, results) ? ` for ${result.target}` : '');
}

/**
 * Returns the rows of the table of entry points. Each descriptor binding gets a row, to keep them
 * narrow. A module's size is given once, so that it is not taken for an entry point's own.
 */
function entryPointRows(
  entryPoints: (ModuleInfo['entryPoints'][number] & { file: string })[],
  modules: BuildResult['modules'],
  show = formatPath,
): string[][] {
  const sizes = new Map(modules.map(({ path, size }) => [path, formatModuleSize(size)]));
  const rows = entryPoints.flatMap(({ name, stage, workgroupSize, bindings, file }) => {
    const [first = '-', ...others] = bindings.map((it) => `${it.set}:${it.binding} ${it.kind}`);
    const sized = workgroupSize ? `${stage} ${workgroupSize.join('x')}` : stage;
    const row = [name, sized, first, show(file), sizes.get(file) ?? ''];
    sizes.delete(file);
    return [row, ...others.map((it) => ['', '', it])];
  });
  return [['entry point', 'stage', 'bindings', 'file', 'size'], ...rows];
}

function builtTable({ entryPoints, modules, manifest }: BuildResult, show = formatPath): string {
  // A host asks a WGSL file for the name that it declares, which may differ from the Rust name.
  const inFiles = entryPoints.map((it) =>
    it.wgslPath ? { ...it, name: it.wgslName, file: it.wgslPath } : { ...it, file: it.path },
  );
  return table([
    ...entryPointRows(inFiles, modules, show),
    ['(manifest)', '', '', manifest && show(manifest)],
  ]);
}

/** A target's folder has a long name, so the heading gives it once, to keep the table narrow. */
function builtSection(result: BuildResult, results: BuildResult[]): string {
  const [module] = result.modules;
  if (!module || !hasOtherTargets(result, results))
    return `${headingOf(result, results)}\n${builtTable(result)}`;
  const folder = dirname(module.path);
  const rows = builtTable(result, (path) => relative(folder, path));
  return `${result.package} in ${formatPath(folder)}\n${rows}`;
}

export function builtSummary(result: BuildResult): string {
  const { packages } = result;
  return packages?.map((it) => builtSection(it, packages)).join('\n') ?? builtTable(result);
}

export function moduleSummary({ entryPoints, size }: ModuleInfo, file: string): string {
  if (entryPoints.length === 0) return `${file} has no entry points\n`;
  const inFile = entryPoints.map((it) => ({ ...it, file }));
  return table(entryPointRows(inFile, [{ path: file, size }]));
}

export function removalSummary(removed: Removal[], verb: string): string {
  if (removed.length === 0) return 'nothing to remove\n';
  const rows = removed.map(({ key, path, size, reason }) => [
    key ?? join(basename(dirname(path)), basename(path)),
    formatBytes(size),
    reason,
  ]);
  const total = removed.reduce((sum, { size }) => sum + size, 0);
  return `${table(rows)}${verb} ${formatBytes(total)}\n`;
}
