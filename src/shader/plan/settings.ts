// Checks and merges a shader's build settings. They come from the caller (as command-line flags or
// API options), from the `metadata.rust-gpu.build` table in Cargo.toml, and from the defaults.
import * as v from 'valibot';
import { IGNORED_SETTINGS, ignoredSettingWarnings } from '../../interop/cargo-gpu/ignored-settings';
import {
  DEFAULT_SETTINGS,
  PANIC_STRATEGIES,
  type GivenSettings,
  SETTINGS,
  type ShaderSettings,
  camelCase,
  kebabCase,
} from '../../model/shader-settings';
import type { ShaderPackage } from '../../project/project';
import { type Context, warn } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { isRecord } from '../../support/read';
import { type KnownKeys, ignoredSettings } from './ignored-settings';
import { parseTarget } from '../../toolchain/target';

const KNOWN_KEYS: KnownKeys = {
  build: [...Object.keys(SETTINGS).map(kebabCase), ...Object.keys(IGNORED_SETTINGS.build)],
  install: [
    ...['spirv-builder-source', 'spirv-builder-version', 'package', 'shader-crate'],
    ...Object.keys(IGNORED_SETTINGS.install),
  ],
};

export function warnOfIgnoredSettings(shader: ShaderPackage, context: Context): void {
  for (const message of [
    ...ignoredSettings(shader.workspaceManifestPath, 'workspace', KNOWN_KEYS),
    ...ignoredSettings(shader.manifestPath, 'package', KNOWN_KEYS),
    ...ignoredSettingWarnings(shader, 'install'),
    ...ignoredSettingWarnings(shader, 'build'),
  ])
    warn(context, message);
}

/** Guesses the value that was meant by a mistake such as `"yes"` for true, or `"a"` for `["a"]`. */
function likelyValue(schema: v.GenericSchema, given: unknown): unknown {
  const text = ['string', 'number'].includes(typeof given) ? String(given).trim() : '';
  const guesses = [
    /^(true|yes|on|1)$/i.test(text) || (/^(false|no|off|0)$/i.test(text) ? false : undefined),
    text.match(/[^\s,]+/g),
    Array.isArray(given) && given.length === 1 ? (given[0] as unknown) : undefined,
  ];
  const isValid = (it: unknown): boolean => !isRecord(it) && v.is(schema, it);
  return guesses.find((it) => it !== undefined && isValid(it));
}

/** Returns the full names. A target that is named twice, in any spelling, is listed once. */
function parseTargets(names: string[]): string[] {
  return [...new Set(names.map(parseTarget))];
}

/**
 * Picks the settings out of `values` and checks them. `refuse` makes the error for an invalid one.
 */
function parseSettings(
  values: object,
  refuse: (name: string, problem: string, likely: unknown) => RgpuError,
): GivenSettings {
  const parsed = Object.entries(values).flatMap(([name, value]) => {
    const key = camelCase(name) as keyof ShaderSettings;
    if (!Object.hasOwn(SETTINGS, key) || value === undefined) return [];
    const schema: v.GenericSchema = SETTINGS[key].schema;
    const { issues, output } = v.safeParse(schema, value);
    if (issues)
      throw refuse(
        name,
        issues[0].message,
        key === 'target' ? undefined : likelyValue(schema, value),
      );
    return [[key, key === 'target' ? parseTargets(output as string[]) : output] as const];
  });
  return Object.fromEntries(parsed);
}

export function checkSettings(given: object): GivenSettings {
  return parseSettings(
    given,
    (name, problem) =>
      new RgpuError('usage', `${kebabCase(name)} ${problem}`, 'correct that value'),
  );
}

function settingsFromVariables({ env }: Context): GivenSettings {
  if (!env.RGPU_PANIC) return {};
  return parseSettings(
    { panic: env.RGPU_PANIC },
    (_, problem) =>
      new RgpuError(
        'usage',
        `RGPU_PANIC is "${env.RGPU_PANIC}", but ${problem}`,
        'set it to one of those, or unset it',
      ),
  );
}

/** Replaces the `panic` setting with the `shaderPanicStrategy` that it stands for. */
function withPanicStrategy({ panic, ...others }: GivenSettings): GivenSettings {
  return panic ? { ...others, shaderPanicStrategy: PANIC_STRATEGIES[panic] } : others;
}

/**
 * Returns the settings for each target. The caller's settings (`asked`) override the environment
 * variables, which override the settings in Cargo.toml, which override the defaults. The result has
 * the panic strategy only as `shaderPanicStrategy`, however it was given.
 */
export function mergeSettings(
  asked: GivenSettings,
  shader: ShaderPackage | undefined,
  context: Context,
): ShaderSettings[] {
  if (shader) warnOfIgnoredSettings(shader, context);
  const own = parseSettings(shader?.settings.build ?? {}, (name, problem, likely) => {
    const message = `metadata.rust-gpu.build.${name} for ${shader?.manifestPath} ${problem}`;
    const change =
      likely === undefined ? 'correct it' : `write its value as \`${JSON.stringify(likely)}\``;
    return new RgpuError('settings-invalid', message, `${change} there, or in the workspace`);
  });
  if (asked.release !== undefined) delete own.profile;
  const { target: targets = [DEFAULT_SETTINGS.target], ...others } = {
    ...withPanicStrategy(own),
    ...withPanicStrategy(settingsFromVariables(context)),
    ...withPanicStrategy(asked),
  };
  return targets.map((target) => ({ ...DEFAULT_SETTINGS, ...others, target }));
}

export function profileName({ profile, release }: ShaderSettings): string {
  return profile ?? (release ? 'release' : 'dev');
}
