// Reads the compiled shader modules that the backend (Rust-GPU's codegen library) left in cargo's
// target folder. The backend lists them in `NAME.spv.json`, but that file does not say enough: it
// lists only one module for entry points that share a name, and a `.spv` file in it may hold WGSL.
import { readFileSync } from 'node:fs';
import { dirname, join, parse } from 'node:path';
import * as v from 'valibot';
import { RgpuError } from '../../support/errors';
import { groupBy } from '../../support/group';
import { isFile, isRecord, listFolder, readJson, readText, statOf } from '../../support/read';
import type { EntryInterface } from '../../spirv/interface';
import { isSpirv } from '../../spirv/instructions';
import { reflectSpirv } from '../../spirv/reflect';
import { reflectWgsl } from '../../spirv/wgsl';
import { isWgslNameOf, pairWithWgsl } from '../../spirv/wgsl-names';

export interface Module {
  /** The module's file name without the extension. It is unique among a crate's modules. */
  stem: string;
  /** At least one of `spirv` and `wgsl` is set. */
  spirv: Buffer | null;
  wgsl: string | null;
  /**
   * The SPIR-V before spirv-opt, which still has Rust's names and source lines. It is null where
   * ../compile/linked-modules.ts cannot ask the backend for it.
   */
  linked: Buffer | null;
  entryPoints: (EntryInterface & { wgslName: string | null })[];
  /** The files in cargo's target folder that the module was read from. */
  files: string[];
}

export interface Compilation {
  /** The name of the crate's library, as it appears in file names. */
  stem: string;
  isMultimodule: boolean;
  modules: Module[];
  /** Every file in cargo's target folder that was read, except `NAME.spv.json`. */
  files: string[];
}

/**
 * The content of `NAME.spv.json`. With --multimodule, `module` maps each entry point's name to a
 * file.
 */
const BackendResult = v.union([
  v.object({ entry_points: v.array(v.string()), module: v.string() }),
  // This is a custom check because `v.record` would drop an entry point named `constructor` or
  // `prototype`.
  v.object({ module: v.custom<Record<string, string>>(isMapOfStrings) }),
]);

function isMapOfStrings(value: unknown): boolean {
  return isRecord(value) && Object.values(value).every((it) => typeof it === 'string');
}

/**
 * When two entry points would get the same file name, the backend adds the later one's index in the
 * crate, as in `main.3.spv`, and `.next` may follow the index. This matches that suffix, or none.
 */
const CLASH_SUFFIX = /^(\.\d+(\.next)*)?$/;

function unreadable(path: string, problem: string): RgpuError {
  return new RgpuError(
    'compile-failed',
    `${path} ${problem}`,
    'run this again, which compiles the crate anew',
  );
}

/** Returns where the module at `path` is kept as it was before spirv-opt. */
export function linkedPathOf(path: string): string {
  return `${path}.linked`;
}

/** Returns the paths of the modules that the backend's `NAME.spv.json` names. */
export function listedModules(resultPath: string): string[] {
  const module = readJson(resultPath, BackendResult)?.module ?? {};
  return typeof module === 'string' ? [module] : Object.values(module);
}

function readBytes(path: string): Buffer {
  if (!isFile(path)) throw unreadable(path, 'is missing');
  return readFileSync(path);
}

/**
 * Reads one module. For the WGSL target (`hasWgsl`), Rust-GPU 0.10 writes a `.wgsl` file beside the
 * SPIR-V file, while later releases write the WGSL into the file at `path` itself.
 */
function readCode(path: string, hasWgsl: boolean): Pick<Module, 'spirv' | 'wgsl' | 'files'> {
  const bytes = readBytes(path);
  if (!isSpirv(bytes)) {
    if (!hasWgsl) throw unreadable(path, 'is not SPIR-V');
    return { spirv: null, wgsl: bytes.toString(), files: [path] };
  }
  if (!hasWgsl) return { spirv: bytes, wgsl: null, files: [path] };
  const wgslPath = path.replace(/\.\w+$/, '.wgsl');
  const wgsl = readText(wgslPath);
  if (wgsl === null) throw unreadable(path, 'has no WGSL beside it');
  return { spirv: bytes, wgsl, files: [path, wgslPath] };
}

async function readModule(
  path: string,
  stem: string,
  names: string[],
  hasWgsl: boolean,
): Promise<Module> {
  const { spirv, wgsl, files } = readCode(path, hasWgsl);
  const inWgsl = wgsl === null ? null : pairWithWgsl(names, (await reflectWgsl(wgsl)) ?? []);
  const inSpirv = spirv && reflectSpirv(spirv);
  if (spirv && !inSpirv) throw unreadable(path, 'is damaged');
  const entryPoints = names.map((name, index) => {
    // Each match is taken out of the list, because entry points of different stages may share a
    // name.
    const position = inSpirv?.findIndex((it) => it.name === name) ?? -1;
    const own = position < 0 ? undefined : inSpirv?.splice(position, 1)[0];
    const translated = inWgsl?.[index];
    const found = own ?? translated;
    if (!found || (spirv && !own) || (wgsl !== null && !translated))
      throw unreadable(path, `is damaged, or lacks the entry point ${name}`);
    return { ...found, name, wgslName: translated?.name ?? null };
  });
  const linkedPath = linkedPathOf(path);
  if (!isFile(linkedPath)) return { stem, spirv, wgsl, linked: null, entryPoints, files };
  const linked = readFileSync(linkedPath);
  return { stem, spirv, wgsl, linked, entryPoints, files: [...files, linkedPath] };
}

/**
 * Finds out which of the entry points `names` is in `path`, a module that the backend did not list.
 */
async function nameIn(path: string, names: string[]): Promise<string> {
  const bytes = readBytes(path);
  if (isSpirv(bytes)) return reflectSpirv(bytes)?.[0]?.name ?? names[0] ?? '';
  const wgslName = (await reflectWgsl(bytes.toString()))?.[0]?.name ?? '';
  return names.find((name) => isWgslNameOf(wgslName, name)) ?? names[0] ?? '';
}

/**
 * When several entry points would all be written to `first`, such as `main.spv`, returns the files
 * that they got instead, in the crate's order. `listed` are those that `NAME.spv.json` names.
 *
 * The backend never clears its folder, so files of earlier builds must be told apart. It writes
 * files in the order of their names, and lists the last for each entry point name. A file is
 * therefore left over if it is older than `first`, or sorts after all the listed ones.
 */
function filesClashingWith(first: string, listed: string[]): string[] {
  const { dir, name: stem, ext } = parse(first);
  const last = listed.map((path) => parse(path).name).sort()[listed.length - 1] ?? stem;
  if (last === stem) return listed;
  const timeOf = (path: string): number => statOf(path)?.mtimeMs ?? 0;
  const unlisted = listFolder(dir)
    .map((file) => parse(file))
    .filter((it) => it.ext === ext && it.name.startsWith(stem) && it.name < last)
    .filter((it) => CLASH_SUFFIX.test(it.name.slice(stem.length)))
    .map((it) => join(dir, it.base))
    .filter((path) => timeOf(path) >= timeOf(first));
  const indexOf = (path: string): number => parseInt(parse(path).name.slice(stem.length + 1)) || 0;
  return [...new Set([first, ...unlisted, ...listed])].sort((a, b) => indexOf(a) - indexOf(b));
}

/**
 * Makes the stems of `modules`, which all have the same one, unique by adding the shader stage, as
 * in `main.vertex`. The numbers that the backend adds are not used, because they change when the
 * source is edited.
 */
function nameByStage(modules: Module[]): Module[] {
  if (modules.length === 1) return modules;
  const nameOf = (it: Module): string => it.entryPoints[0]?.name ?? '';
  const counts = new Map<string, number>();
  return [...modules]
    .sort((a, b) => Buffer.compare(Buffer.from(nameOf(a)), Buffer.from(nameOf(b))))
    .map((module) => {
      const stem = `${module.stem}.${module.entryPoints[0]?.stage}`;
      const count = (counts.get(stem) ?? 0) + 1;
      counts.set(stem, count);
      return { ...module, stem: count === 1 ? stem : `${stem}.${count}` };
    });
}

/** On a disk that ignores case, the backend writes `sky` and `Sky` to one file, and one is lost. */
function refuseSharedFiles(pathsByName: [string, string][]): void {
  const byFoldedPath = new Map<string, [string, string]>();
  for (const [name, path] of pathsByName) {
    const [other, otherPath] = byFoldedPath.get(path.toLowerCase()) ?? [];
    if (otherPath !== undefined && readBytes(otherPath).equals(readBytes(path))) {
      const message = `the entry points ${other} and ${name} get the same file on this disk`;
      throw new RgpuError('compile-failed', message, 'make their names differ by more than case');
    }
    byFoldedPath.set(path.toLowerCase(), [name, path]);
  }
}

async function readSplitModules(
  pathsByName: [string, string][],
  hasWgsl: boolean,
): Promise<Module[]> {
  refuseSharedFiles(pathsByName);
  const owners = new Map(pathsByName.map(([name, path]) => [join(path), name]));
  const byWantedFile = groupBy(owners, ([path, name]) => {
    // This recovers the file name that the entry point would have had without a clash: `main.spv`
    // from `main.3.spv`. Dots that are part of the entry point's own name are kept.
    const { name: taken, ext } = parse(path);
    const stem = taken.split('.', name.split('.').length).join('.');
    return join(dirname(path), stem + ext);
  });
  const all: Module[] = [];
  for (const [wanted, owned] of byWantedFile) {
    const listed = owned.map(([path]) => path);
    const names = owned.map(([, name]) => name);
    const modules = filesClashingWith(wanted, listed)
      .filter((path) => listed.includes(path) || !owners.has(path))
      .map(async (path) => {
        const owner = owners.get(path) ?? (await nameIn(path, names));
        return readModule(path, parse(wanted).name, [owner], hasWgsl);
      });
    all.push(...nameByStage(await Promise.all(modules)));
  }
  return all;
}

/**
 * Reads a crate's modules. `resultPath` is the backend's `NAME.spv.json`, if cargo reported one.
 */
export async function readCompilation(
  resultPath: string | null,
  crate: string,
  hasWgsl: boolean,
): Promise<Compilation> {
  const result = resultPath === null ? null : readJson(resultPath, BackendResult);
  const stem = parse(resultPath ?? '').base.replace(/\.spv\.json$/, '');
  if (result && 'entry_points' in result) {
    const { module, entry_points: names } = result;
    const only = await readModule(module, parse(module).name, names, hasWgsl);
    return { stem, isMultimodule: false, modules: [only], files: only.files };
  }
  if (result) {
    const paths = Object.entries(result.module);
    const modules = await readSplitModules(paths, hasWgsl);
    return { stem, isMultimodule: true, modules, files: modules.flatMap((it) => it.files) };
  }
  throw new RgpuError(
    'compile-failed',
    `cargo built ${crate}, but the backend left no readable .spv.json`,
    'for a Rust-GPU before 0.4.0, set `crate-type = ["dylib"]` under [lib]; else run `rgpu-toolchain verify`',
  );
}
