// Wraps every public function of rgpu-toolchain's JavaScript API. It checks the options, since
// JavaScript callers have no compiler to do that, and turns every failure into an RgpuError.
import * as v from 'valibot';
import type { OptionTable } from '../model/option';
import { type Context, throwIfCancelled, warn } from '../support/context';
import { RgpuError, nearest, toRgpuError } from '../support/errors';
import { isRecord } from '../support/read';
import { type CommonOptions, SCHEMAS } from './options';
import { createContext } from './request';

export function checkArgument(name: string, value: unknown, schema: v.GenericSchema): void {
  const { issues } = v.safeParse(schema, value);
  if (issues) throw new RgpuError('usage', `${name} ${issues[0].message}`, 'correct that value');
}

/**
 * Throws if an option's value has the wrong type, and returns warnings about unknown option names.
 * An option whose value is null counts as left out.
 */
function checkOptions(options: unknown, table: OptionTable): string[] {
  if (!isRecord(options))
    throw new RgpuError('usage', 'the options must be an object', "write them as { dir: '…' }");
  return Object.entries(options).flatMap(([name, value]) => {
    if (value === undefined || value === null) return [];
    const declaration = Object.hasOwn(table, name) ? table[name] : undefined;
    if (declaration) {
      checkArgument(name, value, declaration.schema);
      return [];
    }
    // Other unknown options only cause a warning. This one is an error, because `uninstall` would
    // go on to remove backends that the caller only wanted listed.
    if (name === 'dryRun' && value && table === SCHEMAS.uninstall)
      throw new RgpuError(
        'usage',
        'uninstall has no dryRun',
        'leave it out; `list` shows what is installed',
      );
    const meant = nearest(name, Object.keys(table));
    // Callers may pass one object to several functions, so another function's option is no mistake.
    if (!meant && Object.values(SCHEMAS).some((other) => Object.hasOwn(other, name))) return [];
    return `ignoring the unknown option ${name}${meant ? `; did you mean ${meant}?` : ''}`;
  });
}

type Callback = (...args: never[]) => unknown;

/**
 * A caller's callbacks run inside our event handlers, where an error would crash their process.
 * This class catches the first such error, cancels the call, and makes the call reject with it.
 */
class Callbacks {
  private readonly controller = new AbortController();
  private failure: { error: unknown } | null = null;
  private isOver = false;

  constructor(private readonly callersSignal: AbortSignal | undefined) {
    if (callersSignal?.aborted) this.cancel();
    callersSignal?.addEventListener('abort', this.cancel);
  }

  /**
   * Returns a copy of the options that `names` lists, with each callback wrapped by `guard`. The
   * copy's `signal` aborts when a callback fails or when the caller's own signal aborts.
   */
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

  /**
   * Wraps a callback so that its error is recorded and cancels the call. The wrapper then returns
   * undefined, but the API's caller never gets that value, because `finish` throws the error.
   */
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
    // The call has already settled and cannot reject any more, so the error is thrown instead.
    if (this.isOver && !this.failure) throw error;
    this.failure ??= { error };
    this.cancel();
  };
}

/** Checks `given` against the named schema, and runs `work` with its callbacks guarded. */
export async function call<Options extends CommonOptions, T>(
  given: Options,
  schemaName: keyof typeof SCHEMAS,
  work: (options: Options, context: Context, callbacks: Callbacks) => T | Promise<T>,
): Promise<T> {
  const warnings = checkOptions(given, SCHEMAS[schemaName]);
  const callbacks = new Callbacks(given.signal);
  try {
    const options = callbacks.guardAll(given, Object.keys(SCHEMAS[schemaName]));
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
