// `[unstable] build-std` in a project's cargo config would compile `core` again, and no flag or
// variable takes it back. So cargo starts where it finds no project, and gets copies without it.
import { join, resolve } from 'node:path';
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

/** The keys whose paths start at the folder of the file's project. */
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
  // Included files get copies of their own, and as a flag `build-dir` would beat our variable.
  delete copy.include;
  delete tableAt(copy, 'build')['build-dir'];
  delete tableAt(copy, 'unstable')['build-std'];
  return stringify(copy);
}

/** Where to start cargo, and with which flags, for it to obey the project's config but for that key. */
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
    const path = join(targetFolder, 'configs', `${shortHash(text)}.toml`);
    if (!isFile(path)) await writeAtomically(path, text);
    args.push('--config', path);
  }
  return { cwd: neutralFolder(context), args };
}
