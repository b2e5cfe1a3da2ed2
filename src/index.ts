// The public API. Nothing here prints or exits, and every failure is an RgpuError.
import { resolve as resolvePath } from 'node:path';
import { type DylibInfo, readDylib } from './dylib/read-dylib';
import { installBackend } from './install';
import { lookUp } from './look-up';
import {
  type BackendOptions,
  type CommonOptions,
  type InstallOptions,
  createContext,
} from './options';
import type { PackOptions, Packed } from './prebuilt/pack';
import { type Published, publishRegistry } from './prebuilt/publish';
import { type InstalledReport, type Report, reportInstallation } from './report';
import { reportResolution, resolveSource } from './resolve';
import { packEntry, pushEntry } from './share';
import { type Context, throwIfCancelled } from './support/context';
import { toRgpuError } from './support/errors';

export type {
  BackendOptions,
  CommonOptions,
  DylibInfo,
  InstallOptions,
  InstalledReport,
  Packed,
  Published,
  Report,
};
export type { ProgressEvent } from './support/context';
export { ERROR_CODES, type ErrorCode } from './support/error-codes';
export { RgpuError, toRgpuError } from './support/errors';

async function call<T>(
  options: CommonOptions,
  work: (context: Context) => T | Promise<T>,
): Promise<T> {
  try {
    const context = createContext(options);
    throwIfCancelled(context);
    return await work(context);
  } catch (error) {
    throw toRgpuError(error);
  }
}

/** Says which Rust-GPU and which nightly a crate needs. Needs no toolchain. */
export function resolve(options: BackendOptions = {}): Promise<Report> {
  return call(options, async (context) =>
    reportResolution(await resolveSource(options, context), context),
  );
}

/** Makes the backend ready: from the cache, a registry or source. */
export function install(options: InstallOptions = {}): Promise<InstalledReport> {
  return call(options, async (context) => {
    const installed = await installBackend(options, context);
    if (options.push && installed.wasBuilt)
      await pushEntry(installed.entry, options.push, options.sign, context);
    return reportInstallation(installed);
  });
}

/** Finds the installed backend, or fails with `not-installed`. Only reads files. */
export function which(options: BackendOptions = {}): Promise<InstalledReport> {
  return call(options, (context) => reportInstallation(lookUp(options, context)));
}

/** Reads the rustc version that is embedded in a Rust dylib. */
export function inspect(file: string, options: CommonOptions = {}): Promise<DylibInfo> {
  return call(options, (context) => readDylib(resolvePath(context.cwd, file), file));
}

/** Writes an installed backend, with its cores, into a registry folder. */
export function pack(options: BackendOptions & PackOptions): Promise<Packed> {
  return call(options, (context) => packEntry(lookUp(options, context).entry, options, context));
}

/** Pushes a registry folder to an OCI repository, or merges it into another folder. */
export function publish(
  folder: string,
  location: string,
  options: CommonOptions = {},
): Promise<Published> {
  return call(options, (context) => publishRegistry(folder, location, context));
}
