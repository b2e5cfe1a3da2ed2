// Builds `core` once per backend, target and flags, where cargo would build it once per project.
import { readFileSync } from 'node:fs';
import { copyFile, mkdir, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { stringify } from 'smol-toml';
import type { Backend } from '../backend/find';
import { type Core, findCore, storeCore } from '../cache/core';
import { lockPath, withCacheScratch } from '../cache/layout';
import { minorOf } from '../model/compiler';
import type { Project } from '../project/project';
import { readToml, tableAt } from '../project/toml';
import { type Context, step } from '../support/context';
import { shortHash } from '../support/hash';
import { withLock } from '../support/lock';
import { Cargo } from '../toolchain/cargo';
import { ensureComponents } from '../toolchain/rustup';
import { explainCoreFailure } from './diagnose/after';
import { BUILD_STD, cargoVariables, rustflagsFor } from './flags';
import { type ShaderSettings, mergeSettings } from './settings';
import { cargoTargetArguments, targetSpec, writeTargetSpec } from './target';
import { lacksCrates, notVendored, projectSources } from './vendored';

const STUB = 'stub';
/** Of a profile, these reach `core`; the rest is overruled by our flags or concerns linking. */
const PROFILE_KEYS = ['opt-level', 'debug'];

interface Recipe {
  settings: ShaderSettings;
  profile: Record<string, unknown>;
  /** All that decides the result, free of paths, so that a core can move between machines. */
  text: string;
  name: string;
}

/** What `-Zbuild-std` would apply to `core` from the workspace's profile. */
function profileOf(project: Project | null, name: string): Record<string, unknown> {
  const root = project && readToml(join(project.workspaceRoot, 'Cargo.toml'), 'manifest-invalid');
  const base = tableAt(root, 'profile', name);
  const merged = { ...base, ...tableAt(base, 'package', '*'), ...tableAt(base, 'package', 'core') };
  return Object.fromEntries(
    PROFILE_KEYS.filter((key) => key in merged).map((key) => [key, merged[key]]),
  );
}

function recipeFor(
  { entry, toolchain, project }: Backend,
  wanted: ShaderSettings,
  context: Context,
): Recipe {
  // Neither changes a library: one is a lint level, the other splits the linked result.
  const settings = { ...wanted, denyWarnings: false, multimodule: false };
  const minor = minorOf(toolchain.compiler);
  const profile = profileOf(project, settings.release ? 'release' : 'dev');
  const rustflags = rustflagsFor('', minor, settings, context.env).slice(1);
  const spec = shortHash(targetSpec(settings.target, minor) ?? '');
  const text = JSON.stringify({ release: settings.release, profile, rustflags, spec });
  const hash = shortHash(entry.digest.sha256, settings.target, text).slice(0, 10);
  return {
    settings,
    profile,
    text,
    name: `${settings.target.replace('spirv-unknown-', '')}-${hash}`,
  };
}

export function findCoreFor(
  backend: Backend,
  settings: ShaderSettings,
  context: Context,
): Core | null {
  const recipe = recipeFor(backend, settings, context);
  const core = findCore(context.home, backend.entry, recipe.name);
  return core?.receipt.recipe === recipe.text ? core : null;
}

/** The settings of the cores for `targets` that the crate's builds will ask for, and not find. */
export function missingCores(
  backend: Backend,
  targets: string[],
  context: Context,
): ShaderSettings[] {
  const packages = backend.project?.packages ?? [undefined];
  return targets
    .flatMap((target) => packages.map((shader) => mergeSettings({ target }, shader, context)))
    .filter((settings) => !findCoreFor(backend, settings, context));
}

export async function ensureCore(
  backend: Backend,
  settings: ShaderSettings,
  context: Context,
): Promise<Core> {
  const { entry, toolchain } = backend;
  const cached = (): Core | null => findCoreFor(backend, settings, context);
  const hit = cached();
  if (hit) return hit;

  await ensureComponents(toolchain, ['rust-src'], context);
  const recipe = recipeFor(backend, settings, context);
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

async function buildInto(
  sysroot: string,
  scratch: string,
  backend: Backend,
  { settings, profile }: Recipe,
  context: Context,
): Promise<void> {
  const { entry, toolchain } = backend;
  const { target, release } = settings;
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
    stringify({ ...stub, profile: { [release ? 'release' : 'dev']: profile } }),
  );
  await writeFile(join(scratch, 'lib.rs'), '#![no_std]\n');

  const rustflags = rustflagsFor(entry.path, minor, settings, context.env);
  const cargo = Cargo.of(toolchain, context).with(
    cargoVariables(minor, rustflags, join(scratch, 't')),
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
  await mkdir(folder, { recursive: true });
  for (const library of libraries) await copyFile(library, join(folder, basename(library)));
}

/** An rlib repeats its rmeta, unless cargo had rustc leave the metadata out of it. */
function essentialFiles(files: string[]): string[] {
  const [rlib, rmeta] = ['.rlib', '.rmeta'].map((suffix) =>
    files.find((file) => file.endsWith(suffix)),
  );
  if (rlib === undefined) return [];
  if (rmeta === undefined || readFileSync(rlib).includes(readFileSync(rmeta))) return [rlib];
  return [rlib, rmeta];
}
