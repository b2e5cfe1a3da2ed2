import * as v from 'valibot';
import { PASSED_OVER, passedOverSettings } from '../cargo-gpu/passed-over';
import type { ShaderPackage } from '../project/project';
import { type Context, warn } from '../support/context';
import { RgpuError } from '../support/errors';
import { isRecord } from '../support/read';
import { type KnownKeys, ignoredSettings, kebabCase } from './ignored-settings';
import { parseTarget } from './target';

export type PanicStrategy =
  | 'SilentExit'
  | 'UNSOUND_DO_NOT_USE_UndefinedBehaviorViaUnreachable'
  | { DebugPrintfThenExit: { print_inputs: boolean; print_backtrace: boolean } };

/** How a shader crate is compiled. The names are those of cargo-gpu's `build` settings. */
export interface ShaderSettings {
  /** Default: `spirv-unknown-vulkan1.2`. */
  target: string;
  /** Default: true. */
  release: boolean;
  /** A cargo profile, in place of `release`. */
  profile?: string;
  features: string[];
  /** Default: true. */
  defaultFeatures: boolean;
  denyWarnings: boolean;
  /** One module per entry point. */
  multimodule: boolean;
  spirvMetadata: 'none' | 'name-variables' | 'full';
  capabilities: string[];
  extensions: string[];
  /** More arguments for the backend. */
  extraArgs: string[];
  shaderPanicStrategy: PanicStrategy;
  relaxStructStore: boolean;
  relaxLogicalPointer: boolean;
  relaxBlockLayout: boolean;
  uniformBufferStandardLayout: boolean;
  scalarBlockLayout: boolean;
  skipBlockLayout: boolean;
  preserveBindings: boolean;
  /** Default: the current folder. */
  outputDir: string;
  /** Default: `manifest.json`. */
  manifestFile: string;
  /** cargo's folder for shaders; a relative one is inside the workspace's target folder. */
  targetDirPath: string;
  format: 'spirv' | 'bevy';
  /** Compile `core` with the crate, as cargo would, in place of the cached one. */
  buildStd: boolean;
}

export const DEFAULT_SETTINGS: ShaderSettings = {
  target: 'spirv-unknown-vulkan1.2',
  release: true,
  profile: undefined,
  features: [],
  defaultFeatures: true,
  denyWarnings: false,
  multimodule: false,
  spirvMetadata: 'none',
  capabilities: [],
  extensions: [],
  extraArgs: [],
  shaderPanicStrategy: 'SilentExit',
  relaxStructStore: false,
  relaxLogicalPointer: false,
  relaxBlockLayout: false,
  uniformBufferStandardLayout: false,
  scalarBlockLayout: false,
  skipBlockLayout: false,
  preserveBindings: false,
  outputDir: '.',
  manifestFile: 'manifest.json',
  targetDirPath: 'rgpu',
  format: 'spirv',
  buildStd: false,
};

const KNOWN_KEYS: KnownKeys = {
  build: [...Object.keys(DEFAULT_SETTINGS).map(kebabCase), ...Object.keys(PASSED_OVER.build)],
  install: [
    ...['spirv-builder-source', 'spirv-builder-version', 'package', 'shader-crate'],
    ...Object.keys(PASSED_OVER.install),
  ],
};

export function warnOfIgnoredSettings(shader: ShaderPackage, context: Context): void {
  for (const message of [
    ...ignoredSettings(shader.workspaceManifestPath, 'workspace', KNOWN_KEYS),
    ...ignoredSettings(shader.manifestPath, 'package', KNOWN_KEYS),
    ...passedOverSettings(shader, 'install'),
    ...passedOverSettings(shader, 'build'),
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
