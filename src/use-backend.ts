import { type ReleaseLease, takeLease } from './cache/lease';
import { type Installed, installBackend } from './install';
import { findReady } from './look-up';
import type { InstallOptions } from './options';
import type { Choice } from './source/choose';
import type { Context } from './support/context';

export interface LeasedBackend extends Installed {
  release: ReleaseLease;
}

/** Installs the backend if it is missing, and keeps `prune` off it until it is released. */
export async function leaseBackend(
  choice: Choice,
  options: InstallOptions,
  purpose: string,
  context: Context,
): Promise<LeasedBackend> {
  for (;;) {
    // The backend is used by its path, so projects that share a nightly need not fight for the slot.
    const ready = findReady(choice, { ...options, noSysroot: true }, context);
    const installed = ready
      ? { ...ready, reading: choice.reading, wasBuilt: false }
      : await installBackend(choice, options, context);
    const release = await takeLease(installed.entry, purpose, context);
    if (release) return { ...installed, release };
  }
}
