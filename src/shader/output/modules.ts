// Reads what the backend left in cargo's folder. Its `NAME.spv.json` tells only part of that: it
// lists one module per name, and a file called `.spv` may hold WGSL.
import { readFileSync } from 'node:fs';
import { dirname, join, parse } from 'node:path';
import { RgpuError } from '../../support/errors';
import { groupBy } from '../../support/group';
import { isFile, isRecord, listFolder, readRecord, readText, statOf } from '../../support/read';
import type { EntryInterface } from '../../spirv/interface';
import { isSpirv, reflectSpirv } from '../../spirv/reflect';
import { reflectWgsl } from '../../spirv/wgsl';
import { isWgslNameOf, pairWithWgsl } from '../../spirv/wgsl-names';

export interface Module {
  /** Its file's name without the extension. Unique in a build. */
  stem: string;
  /** At least one of these two is there. */
  spirv: Buffer | null;
  wgsl: string | null;
  entryPoints: (EntryInterface & { wgslName: string | null })[];
  /** The files in cargo's target folder that the module was read from. */
  files: string[];
}

export interface Compilation {
  /** The crate's name, as its files have it. */
  stem: string;
  isMultimodule: boolean;
  modules: Module[];
  /** Every file in cargo's target folder that was read, except `NAME.spv.json`. */
  files: string[];
}

/** What the backend adds to a stem that is taken: the entry point's place in the crate. */
const CLASH_SUFFIX = /^(\.\d+(\.next)*)?$/;

function unreadable(path: string, problem: string): RgpuError {
  return new RgpuError(
    'compile-failed',
    `${path} ${problem}`,
    'save a source file of the crate, so that cargo compiles it again',
  );
}

function readBytes(path: string): Buffer {
  if (!isFile(path)) throw unreadable(path, 'is missing');
  return readFileSync(path);
}

/** In Rust-GPU 0.10, WGSL lies beside the module. Later it takes the module's place. */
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
    const place = inSpirv?.findIndex((it) => it.name === name) ?? -1;
    const own = place < 0 ? undefined : inSpirv?.splice(place, 1)[0];
    const translated = inWgsl?.[index];
    const found = own ?? translated;
    if (!found || (spirv && !own) || (wgsl !== null && !translated))
      throw unreadable(path, `is damaged, or lacks the entry point ${name}`);
    return { ...found, name, wgslName: translated?.name ?? null };
  });
  return { stem, spirv, wgsl, entryPoints, files };
}

/** Which of `names` the module that the backend did not list belongs to. */
async function nameIn(path: string, names: string[]): Promise<string> {
  const bytes = readBytes(path);
  if (isSpirv(bytes)) return reflectSpirv(bytes)?.[0]?.name ?? names[0] ?? '';
  const wgslName = (await reflectWgsl(bytes.toString()))?.[0]?.name ?? '';
  return names.find((name) => isWgslNameOf(wgslName, name)) ?? names[0] ?? '';
}

/**
 * The files of the entry points that wanted the file `first`, in the crate's order. The backend
 * never clears its folder, but it writes them in the order of their names and lists the last.
 * So one that is older than `first`, or sorts after all that are listed, is of an earlier build.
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
  const placeOf = (path: string): number => parseInt(parse(path).name.slice(stem.length + 1)) || 0;
  return [...new Set([first, ...unlisted, ...listed])].sort((a, b) => placeOf(a) - placeOf(b));
}

/** The backend's numbers change as entry points come and go, so a clash is settled by stage. */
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

/** Where the file system ignores case, the backend has written one module over the other. */
function refuseSharedFiles(pathsByName: [string, string][]): void {
  const byFoldedPath = new Map<string, [string, string]>();
  for (const [name, path] of pathsByName) {
    const [rival, rivalPath] = byFoldedPath.get(path.toLowerCase()) ?? [];
    if (rivalPath !== undefined && readBytes(rivalPath).equals(readBytes(path))) {
      const message = `the entry points ${rival} and ${name} get the same file on this disk`;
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
    // A stem keeps the dots of its name, and any further ones start the backend's suffix.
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

const isText = (value: unknown): value is string => typeof value === 'string';

/** `resultPath` is the backend's `NAME.spv.json`. */
export async function readCompilation(
  resultPath: string | null,
  crate: string,
  hasWgsl: boolean,
): Promise<Compilation> {
  const { entry_points: names, module } =
    (resultPath === null ? null : readRecord(resultPath)) ?? {};
  const stem = parse(resultPath ?? '').base.replace(/\.spv\.json$/, '');
  if (isText(module) && Array.isArray(names) && names.every(isText)) {
    const only = await readModule(module, parse(module).name, names, hasWgsl);
    return { stem, isMultimodule: false, modules: [only], files: only.files };
  }
  if (isRecord(module) && Object.values(module).every(isText)) {
    const paths = Object.entries(module as Record<string, string>);
    const modules = await readSplitModules(paths, hasWgsl);
    return { stem, isMultimodule: true, modules, files: modules.flatMap((it) => it.files) };
  }
  throw new RgpuError(
    'compile-failed',
    `cargo built ${crate}, but the backend left no readable .spv.json`,
    'for a Rust-GPU before 0.4.0, set `crate-type = ["dylib"]` under [lib]; else run `rgpu-toolchain verify`',
  );
}
