// Types and helpers for declaring options. One declaration gives an option its TypeScript type, its
// run-time check and its command-line flags. The comment above a declaration becomes the option's
// documentation in the published types.
import * as v from 'valibot';

/** One way to give an option on the command line. */
export interface Flag {
  /** As the help shows it: `-j, --jobs <N>`, or `[DIR]` for a positional argument. */
  usage: string;
  help: string;
  /** The value that a flag without an argument gives its option. Default: true. */
  sets?: boolean;
  /**
   * Names a parser in cli/flags.ts. By default the option's schema decides how the text is read.
   */
  parser?: 'list' | 'comma-list' | 'absolute-path' | 'manifest-folder' | 'age' | 'size';
  /**
   * The values that the flag accepts. By default, they are those of the option's `oneOf` schema.
   */
  choices?: readonly string[];
  /** The flags that cannot be used with this one, in camel case and without their dashes. */
  conflicts?: string[];
  isRequired?: boolean;
  /** True if the flag exists to match cargo-gpu's. The help lists those under their own heading. */
  isFromCargoGpu?: boolean;
}

export interface Declaration<T> {
  /**
   * Checks the option's value. Its error messages are printed after the option's name, so they are
   * worded like "must be a string".
   */
  schema: v.GenericSchema<unknown, T>;
  /** An option without flags is not available on the command line. */
  flags: Flag[];
}

export interface DeclarationWithDefault<T> extends Declaration<T> {
  default: T;
}

/** Declarations by the names of their options. */
export type OptionTable = Record<string, Declaration<unknown>>;

/** An object with a value for every option of the table. */
export type ValuesOf<Table extends OptionTable> = {
  [Name in keyof Table]: v.InferOutput<Table[Name]['schema']>;
};

/** An object with values for any of the table's options. */
export type OptionsOf<Table extends OptionTable> = Partial<ValuesOf<Table>>;

export function flag(usage: string, help: string, details?: Partial<Flag>): Flag {
  return { usage, help, ...details };
}

export function option<T>(schema: v.GenericSchema<unknown, T>, ...flags: Flag[]): Declaration<T> {
  return { schema, flags };
}

export function withDefault<T>(
  value: NoInfer<T>,
  schema: v.GenericSchema<unknown, T>,
  ...flags: Flag[]
): DeclarationWithDefault<T> {
  return { schema, flags, default: value };
}

/** The value in `given` for every option of the table, or else that option's default. */
export function fillDefaults<Table extends Record<string, DeclarationWithDefault<unknown>>>(
  table: Table,
  given: OptionsOf<Table> = {},
): ValuesOf<Table> {
  const entries = Object.entries(table).map(([name, it]) => [name, given[name] ?? it.default]);
  return Object.fromEntries(entries) as ValuesOf<Table>;
}

export const boolean = v.boolean('must be true or false');
export const string = v.string('must be a string');
export const strings = v.array(v.string('must be a list of strings'), 'must be a list of strings');

export function oneOf<const T extends string>(
  words: readonly T[],
): v.PicklistSchema<readonly T[], string> {
  return v.picklist(words, `must be ${words.slice(0, -1).join(', ')} or ${words.at(-1)}`);
}

export function callback<T>(): v.GenericSchema<unknown, T> {
  return v.custom<T>((value) => typeof value === 'function', 'must be a function');
}
