import type { Entry } from '../../cache/entry';
import type { InstallOptions } from '../../options';
import type { Resolution } from '../../resolve';
import type { Context } from '../../support/context';
import type { Toolchain } from '../../toolchain/identify';

export interface Finding {
  check: string;
  /** An `error` stops a build; a `warning` may. */
  status: 'ok' | 'warning' | 'error';
  message: string;
  remedy: string | null;
}

export type Verdict = Omit<Finding, 'check'>;

export const ok = (message: string): Verdict => ({ status: 'ok', message, remedy: null });
export const warning = (message: string, remedy: string): Verdict => ({
  status: 'warning',
  message,
  remedy,
});
export const error = (message: string, remedy: string): Verdict => ({
  status: 'error',
  message,
  remedy,
});

/** What the checks have found out so far, for those that come later. */
export interface Case {
  options: InstallOptions;
  context: Context;
  resolution?: Resolution;
  toolchain?: Toolchain;
  entry?: Entry;
}

export type Check = (known: Case) => Verdict[] | Promise<Verdict[]>;
