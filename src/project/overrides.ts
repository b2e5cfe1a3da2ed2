// Reads the three ways to override a dependency: [patch], [replace], and `paths` in cargo's config.
import type { ConfigFile } from './cargo-config';
import { type Dependency, parseDependency } from './dependency';
import type { CargoManifest } from './manifests';
import { type PackageOrigin, isSameUrl, indexNamed } from './origin';
import { tableAt, textsOf } from './toml';

export interface Patch extends Dependency {
  /** The source that is patched: `crates-io`, another registry's name, or a URL. */
  patched: string;
  isFromConfig: boolean;
}

export interface ReplaceEntry extends Dependency {
  replacedVersion: string;
}

export interface Overrides {
  patches: Patch[];
  replacements: ReplaceEntry[];
  /**
   * The path of a cargo config file that sets `paths`, if any. Such an override changes which code
   * is compiled, but leaves no trace in Cargo.lock.
   */
  pathsFile: string | null;
}

/**
 * The last part of the folder that `install --for spirv-builder` adds to `paths`. If that folder is
 * gone, cargo fails and prints only its path, so the name itself has to say what to run.
 */
export const BUILDER_OVERRIDE_NAME = 'if missing, run rgpu-toolchain install --for spirv-builder';

export function isBuilderOverride(path: string): boolean {
  return path.split(/[\\/]/).at(-1) === BUILDER_OVERRIDE_NAME;
}

export function hasOverrides({ toml }: ConfigFile): boolean {
  return toml.patch !== undefined || toml.paths !== undefined;
}

export function readOverrides(root: CargoManifest, configs: ConfigFile[]): Overrides {
  const patches = new Map<string, Patch>();
  for (const file of [...configs, root]) {
    for (const [patched, entries] of Object.entries(tableAt(file.toml, 'patch'))) {
      for (const [key, value] of Object.entries(tableAt(entries))) {
        const patch = {
          ...parseDependency(key, value, file),
          patched,
          isFromConfig: file !== root,
        };
        if (!patches.has(`${patched} ${key}`)) patches.set(`${patched} ${key}`, patch);
      }
    }
  }
  const replacements = Object.entries(tableAt(root.toml, 'replace')).map(([spec, value]) => {
    const [, name = spec, replacedVersion = ''] = /([\w-]+)[:@#](\d[^:@#/]*)$/.exec(spec) ?? [];
    return { ...parseDependency(name, value, root), replacedVersion };
  });
  // Our own entry overrides nothing but spirv-builder.
  const pathsFile =
    configs.find(({ toml }) => !textsOf(toml.paths).every(isBuilderOverride))?.path ?? null;
  return { patches: [...patches.values()], replacements, pathsFile };
}

export function listOverrides({ patches, replacements }: Overrides): Dependency[] {
  return [...patches, ...replacements];
}

function covers({ patched }: Patch, origin: PackageOrigin): boolean {
  if (origin.kind === 'git') return isSameUrl(patched, origin.url);
  return indexNamed(patched).kind === origin.kind;
}

/**
 * Returns the [patch] entries for this dependency's name and source. The caller must still check
 * whether their versions meet the dependency's requirement.
 */
export function patchesFor(overrides: Overrides, { name, origin }: Dependency): Patch[] {
  return overrides.patches.filter((patch) => patch.name === name && covers(patch, origin));
}
