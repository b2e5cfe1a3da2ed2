// Turns the declarations of the API's options into flags for commander, the argument parser, and
// turns a parsed command line back into an options object.
import { basename, dirname, resolve } from 'node:path';
import { Argument, type Command, InvalidArgumentError, Option } from 'commander';
import { RgpuError } from '../index';
import type { Declaration, Flag, OptionTable } from '../model/option';
import { parseSize } from '../support/environment';
import { isFile } from '../support/read';

/** A flag or positional argument as one command offers it. */
export interface CommandFlag extends Flag {
  /** The option that gets the flag's value. Null for a flag that is accepted but has no effect. */
  optionName: string | null;
  schema: Declaration<unknown>['schema'];
  /** The heading under which the help lists the flag. */
  heading: string;
}

/** The flags of all options in `table`. Without a heading, they are listed as the command's own. */
export function flagsOf(table: OptionTable, heading = 'Options:'): CommandFlag[] {
  return Object.entries(table).flatMap(([optionName, { schema, flags }]) =>
    flags.map((flag) => ({
      ...flag,
      optionName,
      schema,
      heading: flag.isFromCargoGpu ? "cargo-gpu's spellings:" : heading,
    })),
  );
}

/**
 * Rejects an empty value. One usually comes from an unset shell variable, and treating it as if the
 * flag were left out would hide that mistake.
 */
function nonEmpty(text: string): string {
  if (text === '') throw new InvalidArgumentError('It is empty.');
  return text;
}

function parseManifestFolder(path: string): string {
  if (basename(path) !== 'Cargo.toml') throw new InvalidArgumentError('It must name a Cargo.toml.');
  if (!isFile(path)) throw new InvalidArgumentError('There is no such file.');
  return dirname(path);
}

const SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

function parseAge(text: string): Date {
  const [, count, unit = ''] = /^(\d+)([smhdw])$/.exec(text) ?? [];
  const time = count
    ? Date.now() - Number(count) * (SECONDS[unit] ?? 0) * 1000
    : /^\d{4}-\d\d-\d\d$/.test(text)
      ? Date.parse(text)
      : NaN;
  if (Number.isNaN(time))
    throw new InvalidArgumentError('Give an age such as 30d, or a date such as 2026-01-31.');
  return new Date(time);
}

function parseByteCount(text: string): number {
  const size = parseSize(text);
  if (size === null) throw new InvalidArgumentError('Give a size such as 500MB or 2GiB.');
  return size;
}

/** `earlier` is what the parser returned for the previous use of a repeated flag. */
type Parser = (text: string, earlier: unknown) => unknown;

const append = (earlier: unknown, items: string[]): string[] => [
  ...((earlier ?? []) as string[]),
  ...items,
];

const PARSERS: Record<NonNullable<Flag['parser']>, Parser> = {
  list: (text, earlier) => append(earlier, [nonEmpty(text)]),
  'comma-list': (text, earlier) =>
    append(
      earlier,
      text.split(',').map((it) => it.trim()),
    ),
  'absolute-path': (text) => resolve(nonEmpty(text)),
  'manifest-folder': parseManifestFolder,
  age: parseAge,
  size: parseByteCount,
};

function parserOf({ parser, schema }: CommandFlag): Parser {
  if (parser) return PARSERS[parser];
  if (schema.type === 'array') return PARSERS.list;
  return schema.type === 'number' ? Number : nonEmpty;
}

function choicesOf({ choices, schema }: CommandFlag): readonly string[] | undefined {
  if (schema.type === 'boolean') return ['true', 'false'];
  if (schema.type === 'picklist' && 'options' in schema) return schema.options as string[];
  return choices;
}

export const isPositional = ({ usage }: Flag): boolean => !usage.startsWith('-');

/** A flag as it was added to a command. `read` gives undefined if the user left the flag out. */
interface AddedFlag {
  optionName: string | null;
  spelling: string;
  read(): unknown;
}

function addArgument(command: Command, flag: CommandFlag): AddedFlag {
  const argument = new Argument(flag.usage, flag.help);
  const choices = choicesOf(flag);
  const index = command.registeredArguments.length;
  command.addArgument(choices ? argument.choices(choices) : argument.argParser(parserOf(flag)));
  const read = (): unknown => command.processedArgs[index];
  return { optionName: flag.optionName, spelling: argument.name(), read };
}

function addOption(command: Command, flag: CommandFlag): AddedFlag {
  const option = new Option(flag.usage, flag.help)
    .helpGroup(flag.heading)
    .conflicts(flag.conflicts ?? [])
    .makeOptionMandatory(flag.isRequired ?? false);
  const takesValue = option.required;
  const choices = choicesOf(flag);
  if (takesValue && choices) option.choices(choices);
  else if (takesValue) option.argParser(parserOf(flag));
  command.addOption(option);
  const read = (): unknown => {
    // commander gives a `--no-…` flag a value even when it is left out, so we ask commander whether
    // the value came from the command line.
    if (command.getOptionValueSource(option.attributeName()) !== 'cli') return undefined;
    if (!takesValue) return flag.sets ?? true;
    const value: unknown = command.getOptionValue(option.attributeName());
    return flag.schema.type === 'boolean' ? value === 'true' : value;
  };
  return { optionName: flag.optionName, spelling: option.long ?? flag.usage, read };
}

function readOptions(flags: AddedFlag[]): Record<string, unknown> {
  const options: Record<string, unknown> = {};
  const spellings = new Map<string, string>();
  for (const flag of flags) {
    const { optionName, spelling } = flag;
    const value = flag.read();
    if (optionName === null || value === undefined) continue;
    const other = spellings.get(optionName);
    if (other !== undefined)
      throw new RgpuError(
        'usage',
        `${other} and ${spelling} exclude each other`,
        'give one of them',
      );
    spellings.set(optionName, spelling);
    options[optionName] = value;
  }
  return options;
}

/**
 * Adds the flags to `command`. Returns a function that gives their values as options, after
 * parsing.
 */
export function addFlags(command: Command, flags: CommandFlag[]): () => Record<string, unknown> {
  const added = flags.map((flag) => (isPositional(flag) ? addArgument : addOption)(command, flag));
  return () => readOptions(added);
}
