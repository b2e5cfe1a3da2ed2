// JavaScript callers have no compiler to tell them of a wrong option.
import { DEFAULT_SETTINGS, type ShaderSettings } from '../model/shader-settings';
import { RgpuError, nearest } from '../support/errors';
import { isRecord } from '../support/read';
import type {
  BackendOptions,
  BuildOptions,
  CommonOptions,
  InstallOptions,
  NewOptions,
  PackOptions,
  PruneOptions,
  PublishOptions,
  ShimOptions,
  UninstallOptions,
  UpkeepOptions,
  VerifyOptions,
  WatchOptions,
} from './options';

const KINDS = {
  'build, check or clippy': (value: unknown) =>
    ['build', 'check', 'clippy'].includes(value as string),
  'cargo-gpu or none': (value: unknown) => value === 'cargo-gpu' || value === 'none',
  'a string': (value: unknown) => typeof value === 'string',
  'a whole number other than 0': (value: unknown) => Number.isInteger(value) && value !== 0,
  'a number': (value: unknown) => typeof value === 'number',
  'true or false': (value: unknown) => typeof value === 'boolean',
  'a function': (value: unknown) => typeof value === 'function',
  'a string or a list of strings': (value: unknown) =>
    [value].flat().every((it) => typeof it === 'string'),
  'a list of strings': (value: unknown) =>
    Array.isArray(value) && value.every((it) => typeof it === 'string'),
  'a table of strings': (value: unknown) =>
    isRecord(value) && Object.values(value).every((it) => typeof it !== 'object' || it === null),
  'an AbortSignal': (value: unknown) =>
    isRecord(value) && typeof value.addEventListener === 'function',
  'a Date': (value: unknown) => Object.prototype.toString.call(value) === '[object Date]',
  // Checked with the settings of the crate, which have the same names.
  'a setting': () => true,
};

type Kind = keyof typeof KINDS;
type Shape<Options> = Record<keyof Options, Kind>;

const all = <Name extends string>(kind: Kind, ...names: Name[]): Record<Name, Kind> =>
  Object.fromEntries(names.map((name) => [name, kind])) as Record<Name, Kind>;

const common: Shape<CommonOptions> = {
  ...all('a string', 'cwd', 'home'),
  ...all('true or false', 'offline', 'yes'),
  ...all('a function', 'confirm', 'onProgress'),
  env: 'a table of strings',
  signal: 'an AbortSignal',
};
const backend: Shape<BackendOptions> = {
  ...common,
  ...all('a string', 'dir', 'rustGpu', 'git', 'rev', 'path', 'spirvBuilderVersion'),
  ...all('a string', 'toolchain', 'tools'),
  package: 'a string or a list of strings',
  ...all('a list of strings', 'exclude', 'features'),
  ...all('true or false', 'workspace', 'defaultFeatures', 'allFeatures'),
};
const install: Shape<InstallOptions> = {
  ...backend,
  ...all('a list of strings', 'registries', 'trustedKeys', 'targets'),
  ...all('true or false', 'noBuild', 'fromSource', 'rebuild', 'plainBuild', 'noSysroot'),
  ...all('a string', 'fromFile', 'push', 'sign'),
  for: 'cargo-gpu or none',
  jobs: 'a whole number other than 0',
};
const build: Shape<BuildOptions> = {
  ...all('a setting', ...(Object.keys(DEFAULT_SETTINGS) as (keyof ShaderSettings)[])),
  ...install,
  ...all(
    'true or false',
    'noOutputs',
    'colour',
    'quiet',
    'locked',
    'dependencyCache',
    'shortMessages',
  ),
  ...all('a string', 'bindings', 'bindingsDir'),
  watchPaths: 'a list of strings',
  onMessage: 'a function',
};
const clippy = { ...build, ...all('a list of strings', 'clippyArgs') };
const upkeep: Shape<UpkeepOptions> = { ...common, toolchain: 'a string' };

export const SHAPES = {
  common,
  backend,
  install,
  build,
  clippy,
  upkeep,
  watch: {
    ...clippy,
    mode: 'build, check or clippy',
    ...all('a function', 'onBuild', 'onError'),
  } satisfies Shape<WatchOptions>,
  new: { ...common, ...all('a string', 'template', 'rustGpu') } satisfies Shape<NewOptions>,
  pack: { ...backend, ...all('a string', 'out', 'sign') } satisfies Shape<
    BackendOptions & PackOptions
  >,
  publish: {
    ...common,
    sign: 'a string',
    trustedKeys: 'a list of strings',
  } satisfies Shape<PublishOptions>,
  shim: {
    ...common,
    folder: 'a string',
    ...all('true or false', 'force', 'remove'),
  } satisfies Shape<ShimOptions>,
  uninstall: {
    ...backend,
    what: 'a string',
    all: 'true or false',
  } satisfies Shape<UninstallOptions>,
  prune: {
    ...upkeep,
    dryRun: 'true or false',
    installedBefore: 'a Date',
    maxSize: 'a number',
  } satisfies Shape<PruneOptions>,
  verify: {
    ...upkeep,
    ...all('a list of strings', 'registries', 'trustedKeys'),
    ...all('true or false', 'noBuild', 'repair'),
  } satisfies Shape<VerifyOptions>,
};

export function requireKind(name: string, value: unknown, kind: Kind): void {
  if (!KINDS[kind](value))
    throw new RgpuError('usage', `${name} must be ${kind}`, 'correct that value');
}

/** Refuses wrong types, and returns warnings of unknown names. A null counts as left out. */
export function checkOptions(options: unknown, shape: Record<string, Kind>): string[] {
  if (!isRecord(options))
    throw new RgpuError('usage', 'the options must be an object', "write them as { dir: '…' }");
  return Object.entries(options).flatMap(([name, value]) => {
    if (value === undefined || value === null) return [];
    if (Object.hasOwn(shape, name)) {
      requireKind(name, value, shape[name] ?? 'a setting');
      return [];
    }
    // Ignored, it would have `uninstall` remove what the caller only wanted to see.
    if (name === 'dryRun' && value && shape === SHAPES.uninstall)
      throw new RgpuError(
        'usage',
        'uninstall has no dryRun',
        'leave it out; `list` shows what is installed',
      );
    const meant = nearest(name, Object.keys(shape));
    // One object may serve several functions.
    if (!meant && Object.values(SHAPES).some((other) => Object.hasOwn(other, name))) return [];
    return `ignoring the unknown option ${name}${meant ? `; did you mean ${meant}?` : ''}`;
  });
}
