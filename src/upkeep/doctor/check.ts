// The types that the checks of the command `doctor` share.
import type { Resolution } from '../../backend/resolve';
import type { CachedBackend } from '../../cache/entry';
import type { Pin } from '../../model/compiler';
import type { Source } from '../../model/source';
import type { ShaderPackage } from '../../project/project';
import type { ShaderSelection } from '../../shader/plan/select';
import type { ShaderRequest } from '../../shader/request';
import type { Context } from '../../support/context';
import type { DiagnosisCode } from '../../support/diagnoses';
import { toRgpuError } from '../../support/errors';
import type { ProbedToolchain } from '../../toolchain/identify';

export interface Finding {
  /** The name of the check that found this. */
  check: string;
  /** An `error` is sure to stop a build, or to break the shader when it runs. A `warning` might. */
  status: 'ok' | 'warning' | 'error';
  message: string;
  remedy: string | null;
  /** A code for the cause, if we recognise it. A build that fails for that cause has it too. */
  diagnosis?: DiagnosisCode;
}

/** A finding as a check returns it, before it gets the check's name. */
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

/** Turns a thrown error into a verdict with its message and remedy. */
export function verdictOn(failure: unknown): Verdict {
  const { message, hint, diagnosis } = toRgpuError(failure);
  return { ...error(message, hint), ...(diagnosis && { diagnosis }) };
}

/** The checks run in order, and each adds here what it found, for later checks to use. */
export interface DoctorState {
  request: ShaderRequest;
  /** The shader packages that `request` is about. There are none if the project cannot be read. */
  packages: ShaderPackage[];
  selection: ShaderSelection | null;
  context: Context;
  /** True until a check has found an error. */
  isSound: boolean;
  resolution?: Resolution<Source | null> & { pin: Pin | null };
  toolchain?: ProbedToolchain;
  entry?: CachedBackend;
}

export type Check = (state: DoctorState) => Verdict[] | Promise<Verdict[]>;
