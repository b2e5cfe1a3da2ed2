import { availableParallelism } from 'node:os';
import { dirname, resolve } from 'node:path';
import { isFile, isFolder } from '../support/read';
import { type Surroundings, cargoHome } from '../toolchain/locate';
import { type Declarer, invalidManifest } from './dependency';
import { ancestorsOf, childOf } from './manifests';
import { type Table, readToml, tableAt, textOf } from './toml';

/** `dir` is the folder above the file's own, where its relative paths start. */
export interface ConfigFile extends Declarer {
  toml: Table;
}

/** Reads each of cargo's config files once. */
export class CargoConfigs {
  private readonly byFolder = new Map<string, ConfigFile[]>();

  constructor(private readonly cargoHome: string) {}

  all(): ConfigFile[] {
    return [...this.byFolder.values()].flat();
  }

  /** The files that a cargo started in `cwd` obeys, strongest first. */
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

/** What a cargo started in `dir` would obey, without the cost of starting it. */
export function cargoConfigsAt(dir: string, context: Surroundings): ConfigFile[] {
  return new CargoConfigs(cargoHome(context)).seenFrom(dir);
}

/** As a cargo started in `dir` works it out. */
export function jobLimit(dir: string, context: Surroundings): number {
  const configs = cargoConfigsAt(dir, context);
  const configured = configs.map(({ toml }) => tableAt(toml, 'build').jobs).find(Boolean);
  const jobs = Math.trunc(Number(context.env.CARGO_BUILD_JOBS || configured)) || 0;
  return jobs > 0 ? jobs : Math.max(1, availableParallelism() + jobs);
}
