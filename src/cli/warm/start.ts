// The program's entry. Other tools call it on every build, so a warm `which` or `install` is
// answered here, before the argument parser and the rest of the program are loaded.
import { writeSync } from 'node:fs';
import { reportBackend } from '../../api/reports';
import { createContext, toRequest } from '../../api/request';
import { type Backend, findBackend } from '../../backend/find';
import { resolveFromFiles } from '../../backend/resolve';
import { findExported, isExportWanted } from '../../interop/cargo-gpu/export';
import { warnOfInstallSettings } from '../../interop/cargo-gpu/ignored-settings';
import type { InstallOptions } from '../../index';
import { platform } from '../../support/platform';
import { checkAgainstPin, lackingToUse } from '../../toolchain/choose';
import { installedSummary, jsonDocument } from '../format';

type WarmOptions = InstallOptions & { json?: boolean; quiet?: boolean };

const SHARED_SWITCHES = {
  '--json': 'json',
  '--offline': 'offline',
  '-q': 'quiet',
  '--quiet': 'quiet',
  '-y': 'yes',
  '--yes': 'yes',
} as const;
const SWITCHES: Record<string, Record<string, keyof WarmOptions>> = {
  which: SHARED_SWITCHES,
  install: { ...SHARED_SWITCHES, '--no-sysroot': 'noSysroot', '--no-build': 'noBuild' },
};
const VALUES: Record<string, keyof WarmOptions> = {
  '--toolchain': 'toolchain',
  '--tools': 'tools',
  '--rust-gpu': 'rustGpu',
  '--git': 'git',
  '--rev': 'rev',
  '--package': 'package',
  '-p': 'package',
};

/** Null for anything but the plainest spelling of the commonest flags. */
function parsePlainly(command: string, args: string[]): WarmOptions | null {
  const options: Record<string, string | boolean | undefined> = {};
  for (let index = 0; index < args.length; index++) {
    const arg = args[index] ?? '';
    if (!arg.startsWith('-')) {
      if (options.dir !== undefined || arg === '') return null;
      options.dir = arg;
    } else if (SWITCHES[command]?.[arg]) {
      options[SWITCHES[command][arg]] = true;
    } else if (command === 'install' && arg === '--for' && args[index + 1] === 'none') {
      options.for = args[++index];
    } else if (VALUES[arg] && /^[^-]/.test(args[index + 1] ?? '')) {
      if (options[VALUES[arg]] !== undefined) return null;
      options[VALUES[arg]] = args[++index];
    } else {
      return null;
    }
  }
  return options;
}

/** Null whenever there is anything to do or to explain. */
function findIfWarm(command: 'which' | 'install', options: InstallOptions): Backend | null {
  try {
    const context = createContext(options);
    const request = toRequest(options, context);
    const open = resolveFromFiles(request, context);
    const backend = findBackend(open, request, context);
    if (command === 'which') return backend;
    const { toolchain, pin, sysrootPath } = backend;
    if (
      !open.source ||
      (request.policy.plainBuild && backend.entry.receipt.recipe !== 'plain') ||
      open.source.kind === 'path' ||
      // Packages without that setting may need another backend.
      (request.source === null && open.override && open.project?.packages.length !== 1) ||
      lackingToUse(toolchain, pin, request).length > 0
    )
      return null;
    checkAgainstPin(toolchain, pin, request, context);
    warnOfInstallSettings(open, request, context);
    if (isExportWanted(open, request)) {
      backend.cargoGpuPath = findExported(backend, context);
      if (backend.cargoGpuPath === null) return null;
    }
    if (request.sysrootCopy === 'leave') return { ...backend, sysrootPath: null };
    return sysrootPath === null ? null : backend;
  } catch {
    return null;
  }
}

/** Not through `process.stdout`, whose set-up costs as much as the answer. */
function write(descriptor: 1 | 2, text: string): void {
  const bytes = Buffer.from(text);
  // A Windows console would read these bytes in its own code page, and garble accents.
  if (bytes.length !== text.length && platform.name === 'windows')
    return void process[descriptor === 1 ? 'stdout' : 'stderr']
      .on('error', () => undefined)
      .write(text);
  for (let written = 0; written < bytes.length;) {
    try {
      written += writeSync(descriptor, bytes, written);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === 'EAGAIN') continue;
      if (code !== 'EPIPE') process.exitCode = 1;
      return;
    }
  }
}

function answerWarm([command, ...args]: string[]): boolean {
  if (command !== 'which' && command !== 'install') return false;
  const options = parsePlainly(command, args);
  if (!options) return false;
  let warnings = '';
  const backend = findIfWarm(command, {
    ...options,
    onProgress: (event) =>
      (warnings += event.type === 'warning' ? `warning: ${event.message}\n` : ''),
  });
  if (!backend) return false;
  const report = reportBackend(backend);
  if (!options.quiet) write(2, warnings);
  if (options.json) write(1, jsonDocument(report));
  else if (command === 'which') write(1, `${report.backend.path}\n`);
  else if (!options.quiet) write(1, installedSummary(report));
  return true;
}

export function start(args: string[], programName: string): void {
  if (!answerWarm(args)) void import('../main').then(({ main }) => main(args, programName));
}
