// Finds and reads cargo's config files (`.cargo/config.toml`) as cargo would, without running it.

import { availableParallelism } from 'node:os';
import { dirname, resolve } from 'node:path';
import { isFile, isFolder } from '../support/read';
import { type Surroundings, cargoHome } from '../toolchain/locate';
import { type Declarer, invalidManifest } from './dependency';
import { ancestorsOf, childOf } from './manifests';
import { type Table, readToml, tableAt, textOf } from './toml';

/** A cargo config file. Its relative paths start from `dir`, the parent of the file's folder. */
export interface ConfigFile extends Declarer {
  toml: Table;
}

/** A cache of cargo's config files, so that each is read only once. */
export class CargoConfigs {
  private readonly byFolder = new Map<string, ConfigFile[]>();

  constructor(private readonly cargoHome: string) {}

  all(): ConfigFile[] {
    return [...this.byFolder.values()].flat();
  }

  /** Returns the config files that cargo uses when started in `cwd`, highest precedence first. */
  seenFrom(cwd: string): ConfigFile[] {
    const folders = new Set(ancestorsOf(cwd).map((dir) => childOf(dir, '.cargo')));
    folders.add(this.cargoHome);
    return [...folders].flatMap((folder) => this.filesIn(folder));
  }

  private filesIn(folder: string): ConfigFile[] {
    let files = this.byFolder.get(folder);
    if (!files) {
      const names = isFolder(folder) ? ['config', 'config.toml'] : [];
      const path = names.map((name) => childOf(folder, name)).find(isFile);
      files = path === undefined ? [] : withIncludes(path, new Set());
      this.byFolder.set(folder, files);
    }
    return files;
  }
}

function withIncludes(path: string, seen: Set<string>): ConfigFile[] {
  if (seen.has(path)) throw invalidManifest(path, 'it is included twice', 'remove one `include`');
  seen.add(path);
  const toml = readToml(path, 'manifest-invalid');
  if (!toml) return [];
  const includes: unknown[] = Array.isArray(toml.include) ? toml.include : [];
  const included = includes
    .map((entry) => textOf(entry) ?? textOf(tableAt(entry).path))
    .filter((entry) => entry !== null)
    .reverse()
    .flatMap((entry) => withIncludes(resolve(dirname(path), entry), seen));
  return [{ path, dir: dirname(dirname(path)), toml }, ...included];
}

/** Returns the config files that cargo uses when started in `dir`, highest precedence first. */
export function cargoConfigsAt(dir: string, context: Surroundings): ConfigFile[] {
  return new CargoConfigs(cargoHome(context)).seenFrom(dir);
}

/**
 * Returns how many parallel jobs cargo would run in `dir`. As in cargo, a setting of -N means N
 * fewer than the number of processors.
 */
export function jobLimit(dir: string, context: Surroundings): number {
  const configs = cargoConfigsAt(dir, context);
  const configured = configs.map(({ toml }) => tableAt(toml, 'build').jobs).find(Boolean);
  const jobs = Math.trunc(Number(context.env.CARGO_BUILD_JOBS || configured)) || 0;
  return jobs > 0 ? jobs : Math.max(1, availableParallelism() + jobs);
}
