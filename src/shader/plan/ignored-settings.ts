// Our settings live in Cargo.toml, in the tables `metadata.rust-gpu.build` and
// `metadata.rust-gpu.install`. This file finds keys that look like such settings but are misspelt
// or misplaced, and suggests the right key and table. cargo itself never warns of an unused key
// under `metadata`.
import { SETTINGS, kebabCase } from '../../model/shader-settings';
import { type Table, readToml, tableAt } from '../../project/toml';
import { nearest } from '../../support/errors';
import { isRecord } from '../../support/read';

/** The valid keys of each table under `metadata.rust-gpu`, in kebab-case. */
export type KnownKeys = Record<'build' | 'install', string[]>;
type Section = keyof KnownKeys;

const SECTIONS: Section[] = ['build', 'install'];
const TOOL_NAMES = ['cargo-gpu', 'cargo-rgpu', 'rgpu', 'rgpu-toolchain', 'spirv-builder'];

/**
 * For the name of a command-line flag that was used as a key, returns the table and the setting to
 * write instead. For example, `debug` gives `release = false` in the `build` table.
 */
function settingForFlag(flagName: string): [Section, string] | undefined {
  if (flagName === 'rust-gpu') return ['install', 'spirv-builder-version'];
  for (const [name, { flags }] of Object.entries(SETTINGS)) {
    const flag = flags.find(({ usage }) => usage.split(' ').includes(`--${flagName}`));
    if (flag) return ['build', kebabCase(name) + (flag.sets === false ? ' = false' : '')];
  }
  return undefined;
}

function isMeantForUs(tool: string): boolean {
  return (
    TOOL_NAMES.includes(kebabCase(tool)) || nearest(kebabCase(tool), ['rust-gpu']) !== undefined
  );
}

/** The table and the key that `key` was likely meant to be. */
function settingLike(key: string, known: KnownKeys): [Section, string] | undefined {
  const name = nearest(kebabCase(key), [...known.build, ...known.install]);
  const section = SECTIONS.find((it) => name && known[it].includes(name));
  return settingForFlag(kebabCase(key)) ?? (section && name ? [section, name] : undefined);
}

/**
 * Whether `key` is valid in the table `section`. Both `build` and `install` accept dashes or
 * underscores between words. `build` also accepts camelCase, but not PascalCase.
 */
function isKnown(key: string, section: Section, known: KnownKeys): boolean {
  const isCamelCase = section === 'build' && /^[a-z]/.test(key);
  return known[section].includes(isCamelCase ? kebabCase(key) : key.replaceAll('_', '-'));
}

interface Ignored {
  /** The path of the ignored key below `metadata`. */
  keys: string[];
  /** The table under `rust-gpu` that was meant, and the key in it. */
  meant: [Section, string?] | undefined;
}

function ignoredUnder(tool: string, table: Table, known: KnownKeys): Ignored[] {
  return Object.entries(table).flatMap(([key, value]): Ignored[] => {
    const section = SECTIONS.find((it) => it === key);
    const inner = isRecord(value) ? Object.keys(value) : [];
    if (section && tool === 'rust-gpu') {
      return inner
        .filter((it) => !isKnown(it, section, known))
        .map((it) => ({ keys: [tool, key, it], meant: settingLike(it, known) }));
    }
    const setting = settingLike(key, known);
    const meantSection = isRecord(value)
      ? (nearest(kebabCase(key), SECTIONS) ??
        SECTIONS.find((it) => inner.some((key) => isKnown(key, it, known))))
      : undefined;
    return [{ keys: [tool, key], meant: meantSection ? [meantSection] : setting }];
  });
}

/**
 * Returns the paths of the unknown keys in `shader-panic-strategy.DebugPrintfThenExit`. No other
 * setting has a table as its value, so no other can have misspelt keys inside it.
 */
function unknownPrintfKeys(build: Table): string[][] {
  const strategy = Object.keys(build).find((key) => kebabCase(key) === 'shader-panic-strategy');
  const path = [strategy ?? '', 'DebugPrintfThenExit'];
  return Object.keys(tableAt(build, ...path))
    .filter((key) => !['print-inputs', 'print-backtrace'].includes(kebabCase(key)))
    .map((key) => [...path, key]);
}

/** Warnings about the `metadata` of a manifest's `[package]` or `[workspace]`. */
export function ignoredSettings(
  manifestPath: string,
  scope: 'package' | 'workspace',
  known: KnownKeys,
): string[] {
  const metadata = tableAt(readToml(manifestPath, 'manifest-invalid'), scope, 'metadata');
  const correctTable = `${scope}.metadata.rust-gpu`;
  const warning = (keys: string[], advice: string): string =>
    `ignoring the unknown setting metadata.${keys.join('.')} in ${manifestPath}; ${advice}`;
  const misplaced = Object.keys(metadata)
    .filter(isMeantForUs)
    .flatMap((tool) =>
      // A table such as `metadata.rgpu` may belong to another tool. So outside `metadata.rust-gpu`,
      // a key is reported only if it resembles one of our settings.
      ignoredUnder(tool, tableAt(metadata, tool), known).filter(
        ({ meant }) => meant ?? tool === 'rust-gpu',
      ),
    )
    .map(({ keys, meant }) => {
      const [section, key] = meant ?? [];
      const advice = section
        ? `did you mean ${key ? `\`${key}\` under ` : ''}[${correctTable}.${section}]?`
        : `docs/shaders.md lists the keys of [${correctTable}.build]`;
      return warning(keys, advice);
    });
  const misspelt = unknownPrintfKeys(tableAt(metadata, 'rust-gpu', 'build')).map((keys) =>
    warning(['rust-gpu', 'build', ...keys], 'did you mean `print_inputs` or `print_backtrace`?'),
  );
  return [...misplaced, ...misspelt];
}
