// Finds what was meant as a setting in a Cargo.toml but has no effect, and says where it belongs.
// cargo reports no unused key under `metadata`.
import { type Table, readToml, tableAt } from '../../project/toml';
import { nearest } from '../../support/errors';
import { isRecord } from '../../support/read';

/** The keys of each table under `metadata.rust-gpu`, with dashes. */
export type KnownKeys = Record<'build' | 'install', string[]>;
type Section = keyof KnownKeys;

const SECTIONS: Section[] = ['build', 'install'];
const TOOL_NAMES = ['cargo-gpu', 'cargo-rgpu', 'rgpu', 'rgpu-toolchain', 'spirv-builder'];
/** Flags whose settings have another name. */
const SETTINGS_BY_FLAG = new Map<string, [Section, string]>([
  ['debug', ['build', 'release = false']],
  ['no-default-features', ['build', 'default-features = false']],
  ['target-dir', ['build', 'target-dir-path']],
  ['rust-gpu', ['install', 'spirv-builder-version']],
]);

export const kebabCase = (name: string): string =>
  name
    .replace(/(?<=[^-_])[A-Z]/g, '-$&')
    .replaceAll('_', '-')
    .toLowerCase();

function isMeantForUs(tool: string): boolean {
  return (
    TOOL_NAMES.includes(kebabCase(tool)) || nearest(kebabCase(tool), ['rust-gpu']) !== undefined
  );
}

/** The table and the key that `key` was likely meant to be. */
function settingLike(key: string, known: KnownKeys): [Section, string] | undefined {
  const name = nearest(kebabCase(key), [...known.build, ...known.install]);
  const section = SECTIONS.find((it) => name && known[it].includes(name));
  return SETTINGS_BY_FLAG.get(kebabCase(key)) ?? (section && name ? [section, name] : undefined);
}

/** Only `build` takes camelCase too, and no table takes a capital first. */
function isKnown(key: string, section: Section, known: KnownKeys): boolean {
  const isCamelCase = section === 'build' && /^[a-z]/.test(key);
  return known[section].includes(isCamelCase ? kebabCase(key) : key.replaceAll('_', '-'));
}

interface Ignored {
  /** From `metadata` on. */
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

/** The panic strategy is the one setting with keys of its own. */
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
  const right = `${scope}.metadata.rust-gpu`;
  const warning = (keys: string[], advice: string): string =>
    `ignoring the unknown setting metadata.${keys.join('.')} in ${manifestPath}; ${advice}`;
  const misplaced = Object.keys(metadata)
    .filter(isMeantForUs)
    .flatMap((tool) =>
      // A table of a similar name may be another tool's, unless its keys look like ours.
      ignoredUnder(tool, tableAt(metadata, tool), known).filter(
        ({ meant }) => meant ?? tool === 'rust-gpu',
      ),
    )
    .map(({ keys, meant }) => {
      const [section, key] = meant ?? [];
      const advice = section
        ? `did you mean ${key ? `\`${key}\` under ` : ''}[${right}.${section}]?`
        : `docs/shaders.md lists the keys of [${right}.build]`;
      return warning(keys, advice);
    });
  const misspelt = unknownPrintfKeys(tableAt(metadata, 'rust-gpu', 'build')).map((keys) =>
    warning(['rust-gpu', 'build', ...keys], 'did you mean `print_inputs` or `print_backtrace`?'),
  );
  return [...misplaced, ...misspelt];
}
