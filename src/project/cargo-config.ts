import { dirname, join, resolve } from 'node:path';
import type { Environment } from '../support/context';
import { platform } from '../support/platform';
import { isFile, isFolder } from '../support/read';
import { type Declarer, invalidManifest } from './dependency';
import { ancestorsOf, childOf } from './manifests';
import { type Table, readToml, tableAt, textOf } from './toml';

/** `dir` is the folder above the file's own, where its relative paths start. */
export interface ConfigFile extends Declarer {
  toml: Table;
}

export function cargoHomeOf(env: Environment, cwd: string): string | null {
  if (env.CARGO_HOME) return resolve(cwd, env.CARGO_HOME);
  const home = platform.name === 'windows' ? env.USERPROFILE : env.HOME;
  return home ? join(home, '.cargo') : null;
}

/** Reads each of cargo's config files once. */
export class CargoConfigs {
  private readonly byFolder = new Map<string, ConfigFile[]>();

  constructor(private readonly cargoHome: string | null) {}

  all(): ConfigFile[] {
    return [...this.byFolder.values()].flat();
  }

  /** The files that a cargo started in `cwd` obeys, strongest first. */
  seenFrom(cwd: string): ConfigFile[] {
    const folders = new Set(ancestorsOf(cwd).map((dir) => childOf(dir, '.cargo')));
    if (this.cargoHome !== null) folders.add(this.cargoHome);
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
