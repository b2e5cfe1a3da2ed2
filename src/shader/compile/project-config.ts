// Shaders are compiled against a precompiled `core` library from our cache. `[unstable] build-std`
// in a project's cargo config would make cargo compile `core` again, and no flag or variable turns
// that off. So for such a project, cargo is started in another folder, where it does not find the
// project's config files, and is given copies of them without that key.
import { resolve } from 'node:path';
import { stringify } from 'smol-toml';
import { type ConfigFile, cargoConfigsAt } from '../../project/cargo-config';
import { type Table, tableAt, textsOf } from '../../project/toml';
import type { Context } from '../../support/context';
import { shortHash } from '../../support/hash';
import { isFile, isInside, isRecord } from '../../support/read';
import { writeAtomically } from '../../support/write';
import { neutralFolder } from '../../toolchain/environment';
import { cargoHome } from '../../toolchain/locate';
import type { ShaderPlan } from '../plan/plan';
import { ownPath } from '../target-folder';

/** These keys hold paths that are relative to the folder above the config file's `.cargo`. */
const PATH_KEYS = ['directory', 'local-registry', 'path', 'cainfo', 'lockfile-path'];

function withAbsolutePaths(table: Table, dir: string): Table {
  const convert = (key: string, value: unknown): unknown => {
    if (isRecord(value)) return withAbsolutePaths(value, dir);
    if (key === 'paths') return textsOf(value).map((path) => resolve(dir, path));
    if (typeof value !== 'string') return value;
    const isPath =
      PATH_KEYS.includes(key) ||
      (key === 'value' && table.relative === true) ||
      (key === 'linker' && /[\\/]/.test(value));
    return isPath ? resolve(dir, value) : value;
  };
  return Object.fromEntries(
    Object.entries(table).map(([key, value]) => [key, convert(key, value)]),
  );
}

function copyOf({ toml, dir }: ConfigFile): string {
  const copy = withAbsolutePaths(toml, dir);
  // `include` is dropped because each included file gets a copy of its own. `build-dir` is dropped
  // because, given with `--config`, it would overrule the CARGO_BUILD_BUILD_DIR that we set.
  delete copy.include;
  delete tableAt(copy, 'build')['build-dir'];
  delete tableAt(copy, 'unstable')['build-std'];
  return stringify(copy);
}

/**
 * Returns the folder and arguments with which cargo obeys all of the project's config but
 * `build-std`.
 */
export async function withoutBuildStd(
  { shader, targetFolder }: ShaderPlan,
  context: Context,
): Promise<{ cwd: string; args: string[] }> {
  const configs = cargoConfigsAt(shader.dir, context).filter(
    ({ path }) => !isInside(path, cargoHome(context)),
  );
  if (!configs.some(({ toml }) => 'build-std' in tableAt(toml, 'unstable')))
    return { cwd: shader.dir, args: [] };
  const args = [];
  for (const text of configs.reverse().map(copyOf)) {
    const path = ownPath(targetFolder, 'configs', `${shortHash(text)}.toml`);
    if (!isFile(path)) await writeAtomically(path, text);
    args.push('--config', path);
  }
  return { cwd: neutralFolder(context), args };
}
