// Compiles Rust's `core` library for SPIR-V and keeps it in our cache, once for each backend
// (Rust-GPU's codegen library), target and set of flags. Left to itself, cargo would compile it in
// every project. "A core" here is one such cached build, and a recipe is all that decides its
// content.
import { readFileSync } from 'node:fs';
import { copyFile, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { stringify } from 'smol-toml';
import type { Backend } from '../../backend/find';
import { type Core, findCore, storeCore } from '../../cache/core';
import { markUsed } from '../../cache/last-use';
import { lockPath, withCacheScratch } from '../../cache/layout';
import { minorOf } from '../../model/compiler';
import { type Context, step, warn } from '../../support/context';
import { diagnosed, isDenied } from '../../support/errors';
import { shortHash } from '../../support/hash';
import { withLock } from '../../support/lock';
import { makeFolder } from '../../support/write';
import { Cargo } from '../../toolchain/cargo';
import { ensureComponents } from '../../toolchain/rustup';
import { explainCoreFailure } from '../../diagnose/after';
import { refusedArguments } from '../../diagnose/backend-arguments';
import {
  BUILD_STD,
  allRustflags,
  argumentsByOrigin,
  cargoVariables,
  sharesLibraries,
  splitRustflags,
} from './flags';
import { type CoreProfile, coreProfile } from '../plan/profile';
import type { ShaderSettings } from '../../model/shader-settings';
import { mergeSettings, profileName } from '../plan/settings';
import { cargoTargetArguments, targetSpec, writeTargetSpec } from '../../toolchain/target';
import { lacksCrates, notVendored, projectSources } from './vendored';

const STUB = 'stub';
/**
 * This flag does not affect the compiled code. It is kept because cached cores are looked up by a
 * hash of their flags, and removing it would make every existing core be compiled again.
 */
const DEP_INFO_FLAG = '-Zbinary-dep-depinfo';

interface Recipe {
  target: string;
  profile: CoreProfile;
  /** The flags for rustc, apart from the one with the backend's path. */
  rustflags: string[];
  /**
   * The profile, the flags and a hash of the target spec, as JSON. It is stored with the core, and
   * compared before the core is reused. It leaves out the backend's path, so that a core can be
   * used on another machine.
   */
  text: string;
  name: string;
}

/**
 * Returns the recipes whose core can serve the `wanted` settings. A missing core is built from the
 * first. Where the Rust-GPU release allows it, the first leaves out the flags that only the shader crate
 * needs. A second then has all flags, to find cores that older releases of this tool cached.
 */
function recipesFor(
  { entry, toolchain, project, source }: Backend,
  wanted: ShaderSettings,
  context: Context,
): [Recipe, ...Recipe[]] {
  // `denyWarnings` and `multimodule` do not change a compiled library, so they are left out of the
  // recipe. The first is a lint level, and the second only splits the linked shader.
  const settings = { ...wanted, denyWarnings: false, multimodule: false };
  const { target } = settings;
  const minor = minorOf(toolchain.compiler);
  const profile = coreProfile(project, profileName(settings), context);
  const spec = shortHash(targetSpec(target, minor) ?? '');
  const recipeWith = (flags: string[]): Recipe => {
    const rustflags = [DEP_INFO_FLAG, ...flags];
    const text = JSON.stringify({
      release: profile.release,
      profile: profile.keys,
      rustflags,
      spec,
    });
    const hash = shortHash(entry.digest.sha256, target, text).slice(0, 10);
    return {
      target,
      profile,
      rustflags,
      text,
      name: `${target.replace('spirv-unknown-', '')}-${hash}`,
    };
  };
  const exact = recipeWith(allRustflags(minor, settings, context.env));
  if (!sharesLibraries(source)) return [exact];
  return [recipeWith(splitRustflags(minor, settings, context.env).libraries), exact];
}

export function findCoreFor(
  backend: Backend,
  settings: ShaderSettings,
  context: Context,
): Core | null {
  for (const { name, text } of recipesFor(backend, settings, context)) {
    const core = findCore(context.home, backend.entry, name);
    if (core?.receipt.recipe === text) return core;
  }
  return null;
}

/**
 * Returns the settings of each core that the project's builds for `targets` need, and the cache
 * lacks.
 */
export function missingCores(
  backend: Backend,
  targets: string[],
  context: Context,
): ShaderSettings[] {
  const packages = backend.project?.packages ?? [undefined];
  return targets
    .flatMap((target) => packages.flatMap((it) => mergeSettings({ target: [target] }, it, context)))
    .filter((settings) => !findCoreFor(backend, settings, context));
}

/** Throws if the backend refuses an argument, which it would say only late in compiling `core`. */
async function checkArguments(
  backend: Backend,
  settings: ShaderSettings,
  context: Context,
): Promise<void> {
  const args = argumentsByOrigin(settings, context.env);
  const problem = await refusedArguments(args, settings.target, backend, context);
  if (problem) throw diagnosed(problem.diagnosis, problem.message, problem.hint);
}

/** Returns the core, after compiling it if need be. A cached core is marked as used. */
export async function ensureCore(
  backend: Backend,
  settings: ShaderSettings,
  context: Context,
): Promise<Core> {
  const { entry, toolchain } = backend;
  const cached = (): Core | null => findCoreFor(backend, settings, context);
  const hit = cached();
  if (hit) {
    await markUsed(hit.folder);
    return hit;
  }

  await checkArguments(backend, settings, context);
  await ensureComponents(toolchain, ['rust-src'], context);
  const [recipe] = recipesFor(backend, settings, context);
  const { target } = settings;
  const lock = {
    path: lockPath(context.home, `${entry.key}.${recipe.name}`),
    purpose: `building core for ${target}`,
  };
  const fill = (stage: string): Promise<void> =>
    withCacheScratch(context.home, (scratch) =>
      buildInto(stage, scratch, backend, recipe, context),
    );
  return withLock(
    lock,
    context,
    async () =>
      cached() ??
      storeCore(entry, { name: recipe.name, target, recipe: recipe.text }, context, fill),
  );
}

/**
 * Returns the core to compile a shader against, or null if cargo is to compile one with the crate.
 */
export async function coreForBuild(
  backend: Backend,
  settings: ShaderSettings,
  context: Context,
): Promise<Core | null> {
  try {
    if (!settings.buildStd) return await ensureCore(backend, settings, context);
  } catch (error) {
    if (!isDenied(error)) throw error;
    const problem = 'the cache is read-only, so core is built with the crate';
    warn(context, `${problem}; \`install --target\` caches it`);
  }
  await checkArguments(backend, settings, context);
  await ensureComponents(backend.toolchain, ['rust-src'], context);
  return null;
}

async function buildInto(
  sysroot: string,
  scratch: string,
  backend: Backend,
  { target, profile: { release, keys }, rustflags }: Recipe,
  context: Context,
): Promise<void> {
  const { entry, toolchain } = backend;

  const minor = minorOf(toolchain.compiler);
  step(context, `building core for ${target}, once for this backend`);
  const manifest = join(scratch, 'Cargo.toml');
  const stub = {
    package: { name: STUB, version: '0.0.0' },
    lib: { path: 'lib.rs' },
    workspace: {},
  };
  await writeFile(
    manifest,
    stringify({ ...stub, profile: { [release ? 'release' : 'dev']: keys } }),
  );
  await writeFile(join(scratch, 'lib.rs'), '#![no_std]\n');

  const flags = [`-Zcodegen-backend=${entry.path}`, ...rustflags];
  const cargo = Cargo.of(toolchain, context).with(
    cargoVariables(minor, flags, join(scratch, 't'), context.env),
  );
  const args = [
    ...['build', '--message-format=json-render-diagnostics', '--manifest-path', manifest],
    ...BUILD_STD,
    ...(release ? ['--release'] : []),
    ...cargoTargetArguments(await writeTargetSpec(target, minor, sysroot), minor),
  ];
  const sources = projectSources(backend, context);
  let built = await cargo.compileWithProgress('core', [...args, ...sources.args]);
  if (sources.args.length > 0 && lacksCrates(built.lines)) {
    built = await cargo.compileWithProgress('core', args);
    if (sources.folder && lacksCrates(built.lines))
      throw notVendored(sources.folder, backend, context);
  }
  const { ok, artifacts, lines } = built;
  const libraries = artifacts
    .filter(({ name }) => name !== STUB)
    .flatMap(({ files }) => essentialFiles(files.filter((file) => file.includes(target))));
  if (!ok || libraries.length === 0)
    throw await explainCoreFailure(target, lines, backend, context);
  const folder = join(sysroot, 'lib', 'rustlib', target, 'lib');
  makeFolder(folder);
  for (const library of libraries) await copyFile(library, join(folder, basename(library)));
}

/**
 * Keeps a crate's rlib, and keeps its rmeta file only if the rlib does not contain that metadata.
 */
function essentialFiles(files: string[]): string[] {
  const [rlib, rmeta] = ['.rlib', '.rmeta'].map((suffix) =>
    files.find((file) => file.endsWith(suffix)),
  );
  if (rlib === undefined) return [];
  if (rmeta === undefined || readFileSync(rlib).includes(readFileSync(rmeta))) return [rlib];
  return [rlib, rmeta];
}
