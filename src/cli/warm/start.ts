// Answers `which` and `install` when the backend is already installed, which we call a warm run.
// Other tools run those commands on every build, so this file is bundled alone, and answers before
// the argument parser and the rest of the program are loaded. In any other case it hands over to
// main.ts.
import { writeSync } from 'node:fs';
import { reportBackend } from '../../api/reports';
import { createContext, toRequest } from '../../api/request';
import { type Backend, findBackend, findReady } from '../../backend/find';
import { resolveFromFiles } from '../../backend/resolve';
import { findExported, isExportWanted } from '../../interop/cargo-gpu/export';
import { warnOfInstallSettings } from '../../interop/cargo-gpu/ignored-settings';
import { involvesSpirvBuilder } from '../../interop/spirv-builder/status';
import type { InstallOptions } from '../../index';
import { platform } from '../../support/platform';
import { installedSummary, jsonDocument } from '../format';

type WarmOptions = InstallOptions & { json?: boolean; quiet?: boolean };

// The most common flags are repeated here, because loading their declarations in api/options.ts
// would take too long. A new flag needs no entry: main.ts handles any flag that is not listed.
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
  install: {
    ...SHARED_SWITCHES,
    '--no-sysroot': 'noSysroot',
    '--no-build': 'noBuild',
    '--plain-build': 'plainBuild',
  },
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

/** Returns null unless every flag is listed above, with its value as a separate argument. */
function parseCommonFlags(command: string, args: string[]): WarmOptions | null {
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

/**
 * Returns the installed backend. Returns null if there is work to do or an error to report, so that
 * main.ts runs the command instead.
 */
function findIfWarm(command: 'which' | 'install', options: InstallOptions): Backend | null {
  try {
    const context = createContext(options);
    const request = toRequest(options, context);
    const partial = resolveFromFiles(request, context);
    if (command === 'which') return findBackend(partial, request, context);
    // `partial.override` is a Rust-GPU that a package names with `spirv-builder-version` in its
    // Cargo.toml. The other selected packages may then need another backend, which main.ts handles.
    if (request.source === null && partial.override && partial.project?.packages.length !== 1)
      return null;
    // In such a project `install` has something to say, or an override to take back.
    if (involvesSpirvBuilder(request.crate.dir)) return null;
    warnOfInstallSettings(partial, request, context);
    const backend = findReady(partial, request, context);
    if (!backend || !isExportWanted(partial, request)) return backend;
    const cargoGpuPath = findExported(backend, context);
    return cargoGpuPath === null ? null : { ...backend, cargoGpuPath };
  } catch {
    return null;
  }
}

/**
 * Writes directly to the file descriptor, because setting up `process.stdout` takes as long as
 * finding the backend does.
 */
function write(descriptor: 1 | 2, text: string): void {
  const bytes = Buffer.from(text);
  // A Windows console would read raw UTF-8 bytes in its own code page and garble them, so text that
  // is not ASCII goes through Node's stream there.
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
  const options = parseCommonFlags(command, args);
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
