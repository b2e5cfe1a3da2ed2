import * as v from 'valibot';
import { IGNORED_SETTINGS, ignoredSettingWarnings } from '../../interop/cargo-gpu/ignored-settings';
import { DEFAULT_SETTINGS, type ShaderSettings } from '../../model/shader-settings';
import type { ShaderPackage } from '../../project/project';
import { type Context, warn } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { isRecord } from '../../support/read';
import { type KnownKeys, ignoredSettings, kebabCase } from './ignored-settings';
import { parseTarget } from '../../toolchain/target';

const KNOWN_KEYS: KnownKeys = {
  build: [...Object.keys(DEFAULT_SETTINGS).map(kebabCase), ...Object.keys(IGNORED_SETTINGS.build)],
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

const camelCase = (name: string): string =>
  name.replace(/[-_](.)/g, (_, it: string) => it.toUpperCase());

type Schemas = { [Key in keyof ShaderSettings]-?: v.GenericSchema<unknown, ShaderSettings[Key]> };

function schemas(): Schemas {
  const flag = v.boolean('must be true or false');
  const text = v.pipe(v.string('must be a string'), v.nonEmpty('must not be empty'));
  const list = <T>(item: v.GenericSchema<unknown, T>): v.GenericSchema<unknown, T[]> =>
    v.array(item, 'must be a list of strings');
  // These are joined with commas and spaces into one rustc flag.
  const names = list(
    v.pipe(text, v.regex(/^\w+$/, 'must be plain names, such as Int8 or SPV_KHR_ray_query')),
  );
  const printf = v.pipe(
    v.record(v.pipe(v.string(), v.transform(camelCase)), flag),
    v.transform((it) => ({
      print_inputs: it.printInputs ?? false,
      print_backtrace: it.printBacktrace ?? false,
    })),
  );
  return {
    target: v.pipe(text, v.transform(parseTarget)),
    release: flag,
    profile: v.pipe(text, v.regex(/^[\w-]+$/, 'must be the name of a cargo profile')),
    features: list(text),
    defaultFeatures: flag,
    denyWarnings: flag,
    multimodule: flag,
    spirvMetadata: v.pipe(
      text,
      v.transform(kebabCase),
      v.picklist(['none', 'name-variables', 'full'], 'must be none, name-variables or full'),
    ),
    capabilities: names,
    extensions: names,
    extraArgs: list(v.pipe(text, v.regex(/^[^\s\p{Cc}]+$/u, 'must hold no spaces'))),
    shaderPanicStrategy: v.union(
      [
        v.picklist(['SilentExit', 'UNSOUND_DO_NOT_USE_UndefinedBehaviorViaUnreachable']),
        v.object({ DebugPrintfThenExit: printf }),
      ],
      'must be "SilentExit" or { DebugPrintfThenExit = { print_inputs = true, print_backtrace = true } }',
    ),
    relaxStructStore: flag,
    relaxLogicalPointer: flag,
    relaxBlockLayout: flag,
    uniformBufferStandardLayout: flag,
    scalarBlockLayout: flag,
    skipBlockLayout: flag,
    preserveBindings: flag,
    outputDir: text,
    manifestFile: text,
    targetDirPath: text,
    format: v.picklist(['spirv', 'bevy'], 'must be spirv or bevy'),
    buildStd: flag,
  };
}

/** A value that `schema` takes in place of a slip such as `"yes"`, or a name without its brackets. */
function likelyValue(schema: v.GenericSchema, given: unknown): unknown {
  const text = ['string', 'number'].includes(typeof given) ? String(given).trim() : '';
  const readings = [
    /^(true|yes|on|1)$/i.test(text) || (/^(false|no|off|0)$/i.test(text) ? false : undefined),
    text.match(/[^\s,]+/g),
    Array.isArray(given) && given.length === 1 ? (given[0] as unknown) : undefined,
  ];
  const isFit = (it: unknown): boolean => !isRecord(it) && v.is(schema, it);
  return readings.find((it) => it !== undefined && isFit(it));
}

/** The settings among `values`, checked. `refuse` makes the error for a name and its problem. */
function parseSettings(
  values: object,
  refuse: (name: string, problem: string, likely: unknown) => RgpuError,
): Partial<ShaderSettings> {
  const all = schemas();
  const parsed = Object.entries(values).flatMap(([name, value]) => {
    const key = camelCase(name) as keyof ShaderSettings;
    if (!Object.hasOwn(all, key) || value === undefined) return [];
    const result = v.safeParse(all[key], value);
    if (!result.success) throw refuse(name, result.issues[0].message, likelyValue(all[key], value));
    return [[key, result.output] as const];
  });
  return Object.fromEntries(parsed);
}

export function checkSettings(given: Partial<ShaderSettings>): Partial<ShaderSettings> {
  return parseSettings(
    given,
    (name, problem) =>
      new RgpuError('usage', `${kebabCase(name)} ${problem}`, 'correct that value'),
  );
}

/** What was asked beats the package's settings, which beat the defaults. */
export function mergeSettings(
  asked: Partial<ShaderSettings>,
  shader: ShaderPackage | undefined,
  context: Context,
): ShaderSettings {
  if (shader) warnOfIgnoredSettings(shader, context);
  const own = parseSettings(shader?.settings.build ?? {}, (name, problem, likely) => {
    const message = `metadata.rust-gpu.build.${name} for ${shader?.manifestPath} ${problem}`;
    const change =
      likely === undefined ? 'correct it' : `write its value as \`${JSON.stringify(likely)}\``;
    return new RgpuError('settings-invalid', message, `${change} there, or in the workspace`);
  });
  if (asked.release !== undefined) delete own.profile;
  return { ...DEFAULT_SETTINGS, ...own, ...asked };
}

export function profileName({ profile, release }: ShaderSettings): string {
  return profile ?? (release ? 'release' : 'dev');
}
