import type { Resolution } from '../../backend/resolve';
import type { CachedBackend } from '../../cache/entry';
import type { Pin } from '../../model/compiler';
import type { Source } from '../../model/source';
import type { ShaderRequest } from '../../shader/plan/plan';
import type { Context } from '../../support/context';
import type { DiagnosisCode } from '../../support/diagnoses';
import { toRgpuError } from '../../support/errors';
import type { ProbedToolchain } from '../../toolchain/identify';

export interface Finding {
  check: string;
  /** An `error` stops a build; a `warning` may. */
  status: 'ok' | 'warning' | 'error';
  message: string;
  remedy: string | null;
  /** Set when the cause is a known one, as in a build's error. */
  diagnosis?: DiagnosisCode;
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

export function verdictOn(failure: unknown): Verdict {
  const { message, hint, diagnosis } = toRgpuError(failure);
  return { ...error(message, hint), ...(diagnosis && { diagnosis }) };
}

/** What the checks have found out so far, for those that come later. */
export interface DoctorState {
  request: ShaderRequest;
  context: Context;
  /** No check has found an error. */
  isSound: boolean;
  resolution?: Resolution<Source | null> & { pin: Pin | null };
  toolchain?: ProbedToolchain;
  entry?: CachedBackend;
}

export type Check = (known: DoctorState) => Verdict[] | Promise<Verdict[]>;
