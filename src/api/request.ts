// Merges a call's options with the environment variables, and fills in defaults. The results are a
// Request, which says what to do, and a Context, which holds the environment to do it in.
//
// cli/warm/start.ts calls `createContext` and `toRequest` to answer `which` and `install` quickly.
// Those two functions must therefore not use the tables that declare the options, such as
// `RUN_OPTIONS`, because building those tables slows the program's start.
import { resolve } from 'node:path';
import envPaths from 'env-paths';
import { hasSpirvTools } from '../backend/tools';
import { fillDefaults } from '../model/option';
import type { Policy, Request } from '../model/request';
import { RUN_OPTIONS } from '../model/run-options';
import { CRATES_IO } from '../model/source';
import { checkNames } from '../diagnose/before';
import type { ShaderRequest } from '../shader/request';
import { checkSettings } from '../shader/plan/settings';
import type { Context } from '../support/context';
import { copyEnvironment, isSwitchedOn, parseSize } from '../support/environment';
import { RgpuError } from '../support/errors';
import { TEMPLATES, TEMPLATE_RELEASES } from '../template/choices';
import type { ProjectRequest } from '../template/create';
import type { PruneLimits } from '../upkeep/prune';
import type { Unwanted } from '../upkeep/uninstall';
import type {
  BackendOptions,
  CommonOptions,
  InstallOptions,
  NewOptions,
  PruneOptions,
  UninstallOptions,
  WatchOptions,
} from './options';

export function createContext(options: CommonOptions & { jobs?: number }): Context {
  const env = copyEnvironment(options.env ?? process.env);
  if (options.jobs !== undefined) env.CARGO_BUILD_JOBS = String(options.jobs);
  const cwd = resolve(options.cwd ?? '.');
  const home = options.home || env.RGPU_HOME || envPaths('rgpu-toolchain', { suffix: '' }).cache;
  const warned = new Set<string>();
  let agreed = options.yes ?? isSwitchedOn(env.RGPU_YES);
  const ask = options.confirm;
  return {
    env,
    cwd,
    home: resolve(cwd, home),
    offline: options.offline ?? isSwitchedOn(env.RGPU_OFFLINE),
    signal: options.signal,
    report(event) {
      if (event.type === 'warning') {
        if (warned.has(event.message)) return;
        warned.add(event.message);
      }
      options.onProgress?.(event);
    },
    confirm:
      agreed || ask ? async (question) => (agreed ||= (await ask?.(question)) ?? false) : null,
  };
}

/** Throws if more than one of the flags is set. */
function refuseTogether(flags: Record<string, unknown>): void {
  const given = Object.keys(flags).filter((name) => flags[name]);
  if (given.length < 2) return;
  throw new RgpuError('usage', `${given.join(' and ')} exclude each other`, 'give one of them');
}

function sourceOf({
  rustGpu,
  git,
  rev,
  path,
  spirvBuilderVersion,
}: BackendOptions): Request['source'] {
  refuseTogether({ '--rust-gpu': rustGpu, '--git': git, '--path': path });
  refuseTogether({ '--spirv-builder-version': spirvBuilderVersion, '--rev': rev });
  if (git) return { kind: 'git', url: git, rev: rev ?? spirvBuilderVersion ?? null };
  if (rev) throw new RgpuError('usage', '--rev needs a git repository', 'add --git URL');
  refuseTogether({ '--spirv-builder-version': spirvBuilderVersion, '--rust-gpu': rustGpu });
  if (path) return { kind: 'path', path };
  if (rustGpu !== undefined) return { kind: CRATES_IO, version: rustGpu };
  return spirvBuilderVersion === undefined
    ? null
    : { kind: 'version-or-revision', text: spirvBuilderVersion };
}

function toolchainOf({ toolchain }: BackendOptions, { env }: Context): Request['toolchain'] {
  if (toolchain) return { name: toolchain, from: 'option' };
  return env.RGPU_TOOLCHAIN ? { name: env.RGPU_TOOLCHAIN, from: 'variable' } : null;
}

function toolsOf({ tools }: BackendOptions, context: Context): Request['tools'] {
  if (tools === undefined) return ['compiled', 'installed'];
  if (tools === 'auto') return [hasSpirvTools(context) ? 'installed' : 'compiled'];
  if (tools === 'compiled' || tools === 'installed') return [tools];
  const message = `"${String(tools)}" is not a kind of SPIRV-Tools`;
  throw new RgpuError('usage', message, 'choose compiled, installed or auto');
}

function policyOf(
  { noBuild, fromSource, fromFile, rebuild, plainBuild }: InstallOptions,
  { cwd, env }: Context,
): Policy {
  for (const other of [{ '--no-build': noBuild }, { '--from-file': fromFile }]) {
    refuseTogether({ '--from-source': fromSource, ...other });
    refuseTogether({ '--rebuild-codegen': rebuild, ...other });
    refuseTogether({ '--plain-build': plainBuild, ...other });
  }
  const replacement = fromFile ? { dylib: resolve(cwd, fromFile) } : rebuild ? 'rebuild' : null;
  // RGPU_PLAIN_BUILD asks for a backend that is compiled here. It may be set for a whole machine,
  // so --no-build and --from-file, which rule out compiling, override it instead of conflicting.
  const isPlain = plainBuild ?? (isSwitchedOn(env.RGPU_PLAIN_BUILD) && !noBuild && !fromFile);
  return {
    replacement,
    mayDownload: !fromSource && !isPlain,
    mayBuild: !noBuild,
    plainBuild: isPlain,
  };
}

function pushOf({ push, sign }: InstallOptions): Request['push'] {
  if (push) return { location: push, sign };
  if (sign) throw new RgpuError('usage', '--sign has nothing to sign', 'add --push LOCATION');
  return null;
}

function listOf(given: string[] | undefined, variable: string | undefined): string[] {
  if (given?.length) return given;
  return (variable ?? '')
    .split(',')
    .map((item) => item.trim())
    .filter(Boolean);
}

export function toRequest(options: InstallOptions, context: Context): Request {
  const { dir, workspace, exclude, features, defaultFeatures, allFeatures } = options;
  if (exclude?.length && !workspace)
    throw new RgpuError('usage', '--exclude has nothing to exclude from', 'add --workspace');
  const source = sourceOf(options);
  return {
    crate: {
      dir: resolve(context.cwd, dir ?? '.'),
      packages: [options.package ?? []].flat(),
      workspace,
      exclude,
      features,
      defaultFeatures,
      allFeatures,
    },
    isAboutCrate: source === null || dir !== undefined,
    source,
    toolchain: toolchainOf(options, context),
    tools: toolsOf(options, context),
    policy: policyOf(options, context),
    sysrootCopy: options.noSysroot ? 'leave' : 'fill',
    exportTo: options.for ?? 'if-used',
    registries: listOf(options.registries, context.env.RGPU_REGISTRY),
    trustedKeys: listOf(options.trustedKeys, context.env.RGPU_TRUSTED_KEYS),
    push: pushOf(options),
  };
}

function dependencyCacheSizeOf({ dependencyCache }: WatchOptions, { env }: Context): number {
  const text = env.RGPU_DEPENDENCY_CACHE || '2GB';
  const size = dependencyCache === false || text === 'off' ? 0 : parseSize(text);
  if (size !== null) return size;
  throw new RgpuError(
    'usage',
    `RGPU_DEPENDENCY_CACHE is "${text}"`,
    'set it to a size such as 500MB, or to off',
  );
}

export function toShaderRequest(options: WatchOptions, context: Context): ShaderRequest {
  const {
    mode = 'build',
    clippyArgs = [],
    watchPaths = [],
    colour = false,
    quiet = false,
    onMessage,
  } = options;
  const settings = checkSettings(options);
  checkNames(settings, context);
  const { bindings, bindingsDir } = options;
  refuseTogether({ bindings, bindingsDir });
  refuseTogether({ check: options.check, noOutputs: options.noOutputs });
  const onlyCompares = mode === 'build' && options.check === true;
  return {
    ...toRequest(options, context),
    ...fillDefaults(RUN_OPTIONS, options),
    ...(onlyCompares && { locked: true }),
    // A shader build loads the backend from our cache, and needs no copy in the toolchain's
    // sysroot. It writes that copy only if it has just installed the backend. If every build wrote
    // it, projects that share a nightly would keep replacing each other's copy.
    sysrootCopy: options.noSysroot ? 'leave' : 'fill-if-new',
    mode,
    settings,
    writesOutputs: mode === 'build' && !options.noOutputs,
    onlyCompares,
    bindingsDir: bindingsDir === undefined ? null : resolve(context.cwd, bindingsDir),
    clippyArgs,
    timings: mode === 'build' && (options.timings ?? false),
    watchPaths: watchPaths.map((path) => resolve(context.cwd, path)),
    dependencyCacheSize: dependencyCacheSizeOf(options, context),
    display: { colour, quiet, isShort: options.shortMessages ?? false, onMessage },
  };
}

export function toProjectRequest(
  dir: string,
  options: NewOptions,
  context: Context,
): ProjectRequest {
  const choose = <T extends string>(
    what: string,
    asked: string | undefined,
    choices: readonly T[],
  ): T => {
    const choice = choices.find((it) => it === (asked ?? it));
    if (choice) return choice;
    throw new RgpuError(
      'usage',
      `there is no template ${what} ${asked}`,
      `choose one of ${choices.join(', ')}`,
    );
  };
  if (dir === '')
    throw new RgpuError('usage', 'the folder has no name', 'name a new or empty folder');
  return {
    dir: resolve(context.cwd, dir),
    template: choose('named', options.template, TEMPLATES),
    rustGpu: choose('for Rust-GPU', options.rustGpu, TEMPLATE_RELEASES),
  };
}

export function toPruneLimits({
  dryRun = false,
  installedBefore,
  maxSize = Infinity,
}: PruneOptions): PruneLimits {
  const cutoff = installedBefore?.getTime() ?? null;
  if (!Number.isNaN(cutoff) && maxSize >= 0) return { dryRun, cutoff, maxSize };
  throw new RgpuError(
    'usage',
    'the limit for pruning is not a valid date or size',
    'correct that value',
  );
}

export function toUnwanted({
  what,
  all = false,
  dir,
  rustGpu,
  git,
  path,
}: UninstallOptions): Unwanted {
  refuseTogether({ '--all': all, 'a name': what ?? dir ?? rustGpu ?? git ?? path });
  return { all, name: what };
}
