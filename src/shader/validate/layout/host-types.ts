// Finds out how a shader's structs lie in memory on the host. rustc checks a small crate that asks
// for the size of each, and `-Zprint-type-sizes` makes it print the layouts that it calculated for
// that. Nothing is linked or run, and unlike `offset_of!` this also shows private fields.
import { dirname, join } from 'node:path';
import type { Layout } from '../../../spirv/interface';
import type { Context } from '../../../support/context';
import { RgpuError, excerpt } from '../../../support/errors';
import { groupBy } from '../../../support/group';
import { isInside, realPath } from '../../../support/read';
import { writeAtomically } from '../../../support/write';
import { runRustc } from '../../../toolchain/rustc';
import { type TypeSize, parseTypeSizes } from '../../../toolchain/type-sizes';
import type { ShaderPlan } from '../../plan/plan';
import type { HostBuild } from './host-build';

/** The name under which the small crate imports the shader's. */
const SHADER = 'rgpu_shader';
/** A name that passes this can be written into Rust source as it is. */
const PLAIN_TYPE = /^[\p{XID_Continue}:<>()[\],;# -]+$/u;
/**
 * The shader's own types are named from its root, hence the `use`. `RgpuType` gives each type a
 * number, because rustc may print the type under another name than we have for it.
 */
const HEAD = `#![no_std] use ${SHADER}::*; struct RgpuType<const N: usize, T>(T);`;

/**
 * Returns the ways to name a type from outside its crate, the likeliest first. The shader has the
 * path at which the type is defined. A module on that path may be private, and one further out may
 * re-export the type, so the other spellings leave out modules. None of those is among `all`, the
 * names of the shader's types.
 */
function spellingsOf(name: string, all: string[]): string[] {
  if (!PLAIN_TYPE.test(name)) return [];
  const [, path = '', rest = name] = /^((?:[\p{XID_Continue}#]+::)*)(.*)$/u.exec(name) ?? [];
  const modules = path.split('::').slice(0, -1);
  const outer = modules.map((_, count) => [...modules.slice(0, count), rest].join('::')).reverse();
  const withoutPaths = name.replace(/[\p{XID_Continue}#]+::/gu, '');
  return [name, ...new Set([...outer, withoutPaths].filter((it) => !all.includes(it)))];
}

interface Library {
  name: string;
  metadataFile: string;
  isShader: boolean;
}

/** Returns the libraries that cargo checked for the host, without those that only macros use. */
function librariesOf({ units, folder }: HostBuild, plan: ShaderPlan): Library[] {
  const forHost = join(folder, plan.backend.toolchain.host);
  return units.flatMap(({ target, files, packageDir }) => {
    const metadataFile = files.find((it) => it.endsWith('.rmeta') && isInside(it, forHost));
    if (target?.kind !== 'library' || metadataFile === undefined) return [];
    const isShader = realPath(packageDir) === realPath(plan.shader.dir);
    return { name: target.name.replaceAll('-', '_'), metadataFile, isShader };
  });
}

/** Returns rustc's arguments for finding the shader's crate, and those that `types` mention. */
function crateArguments(libraries: Library[], { units }: HostBuild, types: string[]): string[] {
  const words = new Set([SHADER, ...types.flatMap((it) => it.split(/\P{XID_Continue}+/u))]);
  const byName = groupBy(libraries, ({ name, isShader }) => (isShader ? SHADER : name));
  // A name that two versions of a crate share could mean either, so it is left undefined.
  const externs = [...byName].flatMap(([name, [only, other]]) =>
    only && !other && words.has(name) ? `--extern=${name}=${only.metadataFile}` : [],
  );
  const folders = units.flatMap(({ target, files }) => (target ? files.map(dirname) : []));
  return [...externs, ...[...new Set(folders)].map((it) => `-Ldependency=${it}`)];
}

/**
 * Has rustc print the layouts of `types`. If it refuses some of them, as it does a private one, the
 * result has their indexes instead.
 */
async function askRustc(
  types: string[],
  argumentFile: string,
  plan: ShaderPlan,
  context: Context,
): Promise<{ printed: Map<string, TypeSize> } | { refused: Set<number> }> {
  const lines = types.map(
    (type, index) => `const _: usize = ::core::mem::size_of::<RgpuType<${index}, ${type}>>();`,
  );
  const { ok, stdout, stderr } = await runRustc(
    plan.backend.toolchain,
    ['-', `@${argumentFile}`],
    context,
    { input: [HEAD, ...lines].join('\n') },
  );
  if (ok) return { printed: parseTypeSizes(stdout) };
  // The line of the first type is the second.
  const errors = [...stderr.matchAll(/^<anon>:(\d+):\d+: error/gm)];
  const refused = new Set(errors.map(([, line]) => Number(line) - 2));
  if (refused.size > 0 && [...refused].every((index) => index in types)) return { refused };
  const message = `rustc could not give the layouts of ${plan.shader.name} on the host\n${excerpt(stderr)}`;
  throw new RgpuError('compile-failed', message, 'fix the cause above, or leave out that check');
}

/** Returns the layout of the type that was asked for as number `index`. */
function numberedType(index: number, printed: Map<string, TypeSize>): TypeSize | undefined {
  const start = `RgpuType<${index}, `;
  const [name, wrapper] = [...printed].find(([it]) => it.startsWith(start)) ?? [];
  if (name === undefined || !wrapper) return undefined;
  // rustc prints nothing for a tuple, but the wrapper has its size.
  return printed.get(name.slice(start.length, -1)) ?? { ...wrapper, fields: new Map() };
}

/**
 * Returns the host's layout for each of the shader's `structs`, by its name in the shader. A struct
 * is missing if it is private, unless a public one among them contains it.
 */
export async function hostTypes(
  structs: Layout[],
  build: HostBuild,
  plan: ShaderPlan,
  context: Context,
): Promise<Map<string, TypeSize>> {
  const names = structs.map(({ name }) => name);
  const libraries = librariesOf(build, plan);
  // The arguments go into a file, because a command line on Windows holds only 32,767 characters.
  const argumentFile = join(build.folder, 'layouts.args');
  const args = [
    ...['--crate-name=rgpu_layouts', '--crate-type=lib', '--edition=2021', '--cap-lints=allow'],
    ...['--error-format=short', '--emit=metadata', `--out-dir=${build.folder}`],
    ...['-Zprint-type-sizes', ...crateArguments(libraries, build, names)],
  ];
  await writeAtomically(argumentFile, args.join('\n'));

  // Most types have their first spelling. Each round tries the next for those that were refused.
  const spellings = new Map(names.map((name) => [name, spellingsOf(name, names)]));
  const ask = async (): Promise<{ asked: string[]; printed: Map<string, TypeSize> }> => {
    const asked = names.filter((name) => spellings.get(name)?.length);
    const types = asked.map((name) => spellings.get(name)?.[0] ?? '');
    const answer = await askRustc(types, argumentFile, plan, context);
    if ('printed' in answer) return { asked, printed: answer.printed };
    for (const index of answer.refused) spellings.get(asked[index] ?? '')?.shift();
    return ask();
  };
  const { asked, printed } = await ask();

  // rustc prints a private type by the path of its definition, which the shader has too, but puts
  // the crate's name before it.
  const own = libraries.find(({ isShader }) => isShader)?.name;
  const ownPrefix = new RegExp(String.raw`(?<![\p{XID_Continue}:])(${own}|${SHADER})::`, 'gu');
  const byPath = new Map([...printed].map(([name, type]) => [name.replace(ownPrefix, ''), type]));
  const found = new Map<string, TypeSize>();
  for (const { name, fields } of structs) {
    const type = byPath.get(name) ?? numberedType(asked.indexOf(name), printed);
    // A shorter spelling may belong to an unrelated type.
    const isSure = byPath.has(name) || spellings.get(name)?.[0] === name;
    if (type && (isSure || fields.every((it) => type.fields.has(it.name)))) found.set(name, type);
  }
  return found;
}
