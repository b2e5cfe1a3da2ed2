import { type Installed, installBackend } from '../install';
import { takeLease } from '../cache/lease';
import { type InstallOptions, checkInstallOptions } from '../options';
import { shareBackend } from '../share';
import { chooseSource } from '../source/choose';
import type { Context } from '../support/context';
import { ensureCore, findCoreFor } from './core';
import { mergeSettings } from './settings';
import { parseTarget } from './target';

/** All of `install`: the backend, `core` for each target asked for, then the push that takes both. */
export async function installWithCores(
  options: InstallOptions,
  context: Context,
): Promise<Installed> {
  checkInstallOptions(options);
  const targets = (options.targets ?? []).map(parseTarget);
  const installed = await installBackend(chooseSource(options, context), options, context);
  const project = installed.reading?.project;
  // The crate's own settings, so that these are the cores that its builds will ask for.
  const missing = targets
    .flatMap((target) =>
      (project?.packages ?? [undefined]).map((it) => mergeSettings({ target }, it, context)),
    )
    .filter((settings) => !findCoreFor(installed, settings, project, context));
  if (missing.length === 0 && !options.push) return installed;

  const release = await takeLease(installed.entry, 'install', context);
  if (!release) return installWithCores(options, context);
  try {
    for (const settings of missing) await ensureCore(installed, settings, project, context);
    await shareBackend(installed, options, context);
    return installed;
  } finally {
    await release();
  }
}
