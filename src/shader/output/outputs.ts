// From the compiled modules to the files that other tools read. All refusals come before any write.
import { basename, dirname, join, parse, relative, resolve, sep } from 'node:path';
import type { Context } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { isFolder, isRecord, parseRecord, readText, realPath, statOf } from '../../support/read';
import { type BindingsPlace, bindingsFile, bindingsPath } from './bindings';
import type { Compilation, Module } from './modules';
import { type ModuleOwner, type OutputOwner, deliver } from './output-folder';
import type { EntryInterface } from '../../spirv/interface';

export interface EntryPoint extends EntryInterface {
  /** The file that holds it: SPIR-V, unless the backend wrote only WGSL. */
  path: string;
  /** Its name in WGSL. */
  wgslName: string;
  /** Only for the `naga-wgsl` target. */
  wgslPath: string | null;
}

export interface Outputs {
  entryPoints: EntryPoint[];
  /** cargo-gpu's `manifest.json`; null with `format: 'bevy'`. */
  manifest: string | null;
  /** Every file of the result, the manifest last. */
  files: string[];
}

export interface OutputPlace {
  folder: string;
  /** Null asks for bevy-rust-gpu's file, in place of SPIR-V files and a manifest. */
  manifest: string | null;
  /** Where the Rust constants go, if they are wanted. */
  bindings: BindingsPlace | null;
  /** Where the manifest's paths start. */
  crateDir: string;
  owner: OutputOwner;
}

const MODULE_NAME = /\.(spv|wgsl)$/i;
const OUTPUT_NAME = /\.(spv|wgsl|rust-gpu\.json)$|manifest\.json$/;
const MAX_MANIFEST_BYTES = 64e6;

/** By bytes, as Rust sorts. */
const compare = (a: string, b: string): number => Buffer.compare(Buffer.from(a), Buffer.from(b));

/** Whether a build may write this file, which therefore must not count as one of its inputs. */
export function isOutputFile(path: string, { folder, manifest }: OutputPlace): boolean {
  return path === manifest || (dirname(path) === folder && OUTPUT_NAME.test(path));
}

export function bevyNeedsSpirv(): RgpuError {
  return new RgpuError(
    'usage',
    'the bevy format holds SPIR-V, and for naga-wgsl this Rust-GPU writes only WGSL',
    'choose a SPIR-V target such as vulkan1.2, or `--format spirv` for .wgsl files',
  );
}

/** One with a merge conflict in it still counts, and so does an empty file. */
function isManifest(path: string): boolean {
  const stats = statOf(path);
  if (!stats?.isFile() || stats.size > MAX_MANIFEST_BYTES) return false;
  const text = readText(path)?.trim() ?? '';
  return /^(\[\s*\])?$/.test(text) || /^(\[|<{7})[^]*"source_path"/.test(text);
}

/** Needs no compile, so it is also asked before the backend is installed. */
export function checkManifestPath({ folder, manifest }: OutputPlace): void {
  if (manifest === null) return;
  const hint = 'give --manifest-file, or the setting manifest-file, a name such as shaders.json';
  const [first = ''] = relative(folder, manifest).split(sep);
  if (MODULE_NAME.test(first) || MODULE_NAME.test(manifest))
    throw new RgpuError('usage', `the manifest ${manifest} could take a module's place`, hint);
  if (join(folder, sep).startsWith(join(manifest, sep)) || isFolder(manifest))
    throw new RgpuError('usage', `the manifest ${manifest} would replace a folder`, hint);
  if (statOf(manifest) && !isManifest(manifest)) {
    const message = `${manifest} is not a shader manifest, and would be overwritten`;
    throw new RgpuError('usage', message, `move it away, or ${hint}`);
  }
}

function bevyFile({ modules, isMultimodule }: Compilation): string {
  const names = modules.flatMap((it) => it.entryPoints.map(({ name }) => name));
  const bytes = modules.map(({ spirv }) => {
    if (!spirv) throw bevyNeedsSpirv();
    return [...spirv];
  });
  const repeated = names.find((name, index) => names.indexOf(name) !== index);
  if (isMultimodule && repeated !== undefined) {
    throw new RgpuError(
      'compile-failed',
      `several entry points are named ${repeated}, and the bevy format holds one module per name`,
      'give them different names, or build without --multimodule',
    );
  }
  return JSON.stringify({
    entry_points: names,
    modules: isMultimodule
      ? { Multi: Object.fromEntries(names.map((name, index) => [name, bytes[index]])) }
      : { Single: bytes[0] },
  });
}

interface ManifestRow {
  source_path: string;
  entry_point: string;
}

function rowsIn(manifest: string): ManifestRow[] {
  const rows = parseRecord(`{"rows":${readText(manifest)?.trim()}}`)?.rows;
  const isRow = (it: unknown): it is ManifestRow =>
    isRecord(it) && typeof it.source_path === 'string' && typeof it.entry_point === 'string';
  return Array.isArray(rows) ? rows.filter(isRow) : [];
}

function manifestFile(entryPoints: EntryPoint[], crateDir: string, kept: ManifestRow[]): string {
  const own = entryPoints.map(({ name, path, wgslName }) => ({
    source_path: relative(
      realPath(crateDir),
      join(realPath(dirname(path)), basename(path)),
    ).replaceAll('\\', '/'),
    entry_point: name,
    wgsl_entry_point: wgslName,
  }));
  const rows = [...kept, ...own].sort(
    (a, b) => compare(a.source_path, b.source_path) || compare(a.entry_point, b.entry_point),
  );
  return JSON.stringify(rows, null, 2);
}

export async function writeOutputs(
  compilation: Compilation,
  destination: OutputPlace,
  context: Context,
): Promise<Outputs> {
  const { folder, manifest, crateDir, owner } = destination;
  checkManifestPath(destination);
  const contents = new Map<string, Buffer>();
  const place = (name: string, content: Buffer | string): string => {
    const path = resolve(folder, name);
    if (isFolder(path))
      throw new RgpuError(
        'io',
        `${path} is a folder`,
        'move it away, or choose another --output-dir',
      );
    if (contents.has(path))
      throw new RgpuError(
        'compile-failed',
        `two modules would be ${path}`,
        'rename an entry point',
      );
    contents.set(path, typeof content === 'string' ? Buffer.from(content) : content);
    return path;
  };
  const bevy =
    manifest === null ? place(`${compilation.stem}.rust-gpu.json`, bevyFile(compilation)) : null;
  const placeModule = ({ stem, spirv, wgsl, entryPoints }: Module): EntryPoint[] => {
    const spirvPath = bevy ?? (spirv && place(`${stem}.spv`, spirv));
    const wgslPath = wgsl === null ? null : place(`${stem}.wgsl`, wgsl);
    return entryPoints.map(({ name, wgslName, ...reflected }) => ({
      name,
      ...reflected,
      path: spirvPath ?? wgslPath ?? '',
      // With no WGSL to read it from, the name is the one that cargo-gpu gives.
      wgslName: wgslName ?? name.replaceAll('::', ''),
      wgslPath,
    }));
  };
  const entryPoints = compilation.modules
    .flatMap(placeModule)
    .sort((a, b) => compare(a.name, b.name) || compare(a.path, b.path));

  const modules = new Map([...contents].map(([path, content]) => [basename(path), content]));
  const bindings =
    destination.bindings &&
    place(bindingsPath(destination.bindings, compilation.stem), bindingsFile(compilation));
  if (manifest !== null) place(manifest, '');
  const listings = (ownerOf: (name: string) => ModuleOwner): Map<string, Buffer> => {
    if (manifest !== null) {
      const kept = rowsIn(manifest).filter(({ source_path, entry_point }) => {
        const name = basename(source_path);
        const looksOurs =
          parse(name).name === compilation.stem ||
          entryPoints.some((it) => it.name === entry_point);
        return ownerOf(name) === 'another crate' || (ownerOf(name) === 'unknown' && !looksOurs);
      });
      contents.set(manifest, Buffer.from(manifestFile(entryPoints, crateDir, kept)));
    }
    return new Map([...contents].filter(([path]) => path === bindings || path === manifest));
  };
  await deliver({ folder, owner, modules, listings }, context);
  return { entryPoints, manifest, files: [...contents.keys()] };
}
