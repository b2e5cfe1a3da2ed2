import { setTimeout as sleep } from 'node:timers/promises';
import { type Context, step, throwIfCancelled } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { Transient, downloadFailed } from './failures';

const DEFAULT_RETRIES = 4;
const DEFAULT_TIMEOUT_SECONDS = 15;
const FIRST_PAUSE_MS = 250;
const MAX_PAUSE_MS = 30_000;
/**
 * The most attempts that `retrying` makes in total. An attempt that makes progress resets the count
 * of failures, so without this limit a server that always fails after a few bytes could keep us
 * retrying almost for ever.
 */
const MAX_ATTEMPTS = 100;

function numberFrom(context: Context, variable: string, fallback: number, least: number): number {
  const text = context.env[variable];
  const value = text ? Number(text) : fallback;
  if (value >= least && value <= 86_400) return value;
  throw new RgpuError(
    'usage',
    `${variable} is "${text}"`,
    `set it to a number from ${least} to 86400`,
  );
}

/** Returns how long a server may stay silent before the request fails. */
export function timeoutMs(context: Context): number {
  return Math.round(numberFrom(context, 'RGPU_HTTP_TIMEOUT', DEFAULT_TIMEOUT_SECONDS, 0.1) * 1000);
}

/**
 * Repeats `attempt` after transient failures, with exponential backoff. An attempt can call
 * `advanced` to report progress, which resets the count of failures.
 */
export async function retrying<T>(
  context: Context,
  attempt: (advanced: () => void) => Promise<T>,
): Promise<T> {
  const retries = numberFrom(context, 'RGPU_HTTP_RETRIES', DEFAULT_RETRIES, 0);
  let failures = 0;
  for (let attempts = 1; ; attempts++) {
    try {
      return await attempt(() => (failures = 0));
    } catch (error) {
      throwIfCancelled(context);
      if (!(error instanceof Transient)) throw error;
      if (failures >= retries || attempts >= MAX_ATTEMPTS) {
        throw downloadFailed(
          error.message + (attempts > 1 ? `; gave up after ${attempts} tries` : ''),
        );
      }
      const asked = error.retryAfterMs ?? 0;
      if (asked > MAX_PAUSE_MS) {
        const message = `${error.message}, and asks for a wait of ${Math.ceil(asked / 1000)} s`;
        throw downloadFailed(message, 'try again later');
      }
      // Random jitter keeps many CI jobs from all retrying at the same moment.
      const backoff = FIRST_PAUSE_MS * 2 ** failures++ * (1 - Math.random() / 4);
      const pause = Math.max(asked, Math.min(backoff, MAX_PAUSE_MS));
      step(context, `${error.message}; trying again in ${(pause / 1000).toFixed(1)} s`);
      await sleep(pause, undefined, { signal: context.signal });
    }
  }
}
