// What happens around every call of the library: options are checked, and failures get a code.
import { type Context, throwIfCancelled, warn } from '../support/context';
import { toRgpuError } from '../support/errors';
import { SHAPES, checkOptions } from './check-options';
import type { CommonOptions } from './options';
import { createContext } from './request';

type Callback = (...args: never[]) => unknown;

/**
 * A caller's callbacks run inside our event handlers, where an error would crash their process.
 * This cancels the call at the first, and keeps it for the call's rejection.
 */
class Callbacks {
  private readonly controller = new AbortController();
  private failure: { error: unknown } | null = null;
  private isOver = false;

  constructor(private readonly callersSignal: AbortSignal | undefined) {
    if (callersSignal?.aborted) this.cancel();
    callersSignal?.addEventListener('abort', this.cancel);
  }

  /** The named options with each function guarded, and a signal that aborts when one of them fails. */
  guardAll<Options extends CommonOptions>(options: Options, names: string[]): Options {
    const guarded = names.map((name): [string, unknown] => {
      const value = options[name as keyof Options] ?? undefined;
      return [
        name,
        typeof value === 'function' ? this.guard(value.bind(options) as Callback) : value,
      ];
    });
    return { ...Object.fromEntries(guarded), signal: this.controller.signal } as Options;
  }

  /** A failed callback gives undefined, which nobody sees, since `finish` then throws. */
  guard<F extends Callback>(callback: F): F {
    const guarded = (...args: never[]): unknown => {
      try {
        const result = callback(...args);
        return result instanceof Promise ? result.catch(this.fail) : result;
      } catch (error) {
        return this.fail(error);
      }
    };
    return guarded as F;
  }

  finish(): void {
    this.isOver = true;
    this.callersSignal?.removeEventListener('abort', this.cancel);
    if (this.failure) throw this.failure.error;
  }

  private readonly cancel = (): void => this.controller.abort();

  private readonly fail = (error: unknown): void => {
    // With no call left to reject, it must not vanish.
    if (this.isOver && !this.failure) throw error;
    this.failure ??= { error };
    this.cancel();
  };
}

/** `work` gets the options with their callbacks guarded. */
export async function call<Options extends CommonOptions, T>(
  given: Options,
  shape: keyof typeof SHAPES,
  work: (options: Options, context: Context, callbacks: Callbacks) => T | Promise<T>,
): Promise<T> {
  const warnings = checkOptions(given, SHAPES[shape]);
  const callbacks = new Callbacks(given.signal);
  try {
    const options = callbacks.guardAll(given, Object.keys(SHAPES[shape]));
    const context = createContext(options);
    warnings.forEach((message) => warn(context, message));
    throwIfCancelled(context);
    return await work(options, context, callbacks);
  } catch (error) {
    throw toRgpuError(error);
  } finally {
    callbacks.finish();
  }
}
