// Turns compiled shader modules into the output files that other tools read: `.spv` and `.wgsl`
// files, the manifest (a JSON list of the entry points) and the bindings (a generated Rust file).
// All checks come before the first write, so a build that fails one leaves the old files as they
// were.
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import type { EntryInterface } from '../../spirv/interface';
import type { Context } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { isFolder, readText, statOf } from '../../support/read';
import { ownerOfTemporary } from '../../support/write';
import { type BindingsPlace, bindingsFile, bindingsPath, isBindingsPath } from './bindings';
import {
  fileOf,
  isManifest,
  looksLikeOwnRow,
  manifestContent,
  readRows,
  sourcePath,
} from './manifest';
import type { Compilation, Module } from './modules';
import {
  type ModuleOwner,
  type OutputChange,
  type OutputFiles,
  SET_ASIDE_SUFFIX,
  pendingChanges,
  updateFolder,
} from './output-folder';
import { MODULE_NAME, type OutputOwner, RECORD_NAME, compareBytes } from './record';

export interface EntryPoint extends EntryInterface {
  /** The module that holds the entry point. It is SPIR-V, unless the backend wrote only WGSL. */
  path: string;
  /** The name of the entry point's function in WGSL. */
  wgslName: string;
  /** The WGSL module. It is null unless the target is `naga-wgsl`. */
  wgslPath: string | null;
}

export interface Outputs {
  entryPoints: EntryPoint[];
  /** Each module's file, with its size in bytes. */
  modules: { path: string; size: number }[];
  /** The path of the `manifest.json` in cargo-gpu's format. It is null with `format: 'bevy'`. */
  manifest: string | null;
  /** The paths of all output files: the modules, the bindings and, last, the manifest. */
  files: string[];
  /** Only with the option `check`: the output files that a build would add, change or remove. */
  changes?: OutputChange[];
}

/** Where one crate's outputs go. All paths are absolute. */
export interface OutputPlace {
  folder: string;
  /**
   * The path of the manifest. With null, one `NAME.rust-gpu.json` for bevy-rust-gpu is written in
   * place of the SPIR-V files and the manifest.
   */
  manifest: string | null;
  /** Each place that gets a copy of the bindings. */
  bindings: BindingsPlace[];
  /** The crate's folder, to which the manifest's paths are relative. */
  crateDir: string;
  owner: OutputOwner;
}

const MODULE_EXTENSION = /\.(spv|wgsl)$/i;

/** Whether a build may write this file, which therefore must not count as one of its inputs. */
export function isOutputFile(path: string, { folder, manifest, bindings }: OutputPlace): boolean {
  if (path === manifest || bindings.some((it) => isBindingsPath(path, it))) return true;
  const name = basename(path);
  return (
    dirname(path) === folder &&
    (MODULE_NAME.test(name.replace(SET_ASIDE_SUFFIX, '')) ||
      name.endsWith('manifest.json') ||
      name === RECORD_NAME ||
      ownerOfTemporary(name) !== null)
  );
}

export function bevyNeedsSpirv(): RgpuError {
  return new RgpuError(
    'usage',
    'the bevy format holds SPIR-V, and for naga-wgsl this Rust-GPU writes only WGSL',
    'choose a SPIR-V target such as vulkan1.2, or `--format spirv` for .wgsl files',
  );
}

/** Refuses a manifest that would replace something else. This can run before any compile. */
export function checkManifestPath({ folder, manifest }: OutputPlace): void {
  if (manifest === null) return;
  const hint = 'give --manifest-file, or the setting manifest-file, a name such as shaders.json';
  const [first = ''] = relative(folder, manifest).split(sep);
  if (MODULE_EXTENSION.test(first) || MODULE_EXTENSION.test(manifest))
    throw new RgpuError('usage', `the manifest ${manifest} could take a module's place`, hint);
  if (join(folder, sep).startsWith(join(manifest, sep)) || isFolder(manifest))
    throw new RgpuError('usage', `the manifest ${manifest} would replace a folder`, hint);
  if (statOf(manifest) && !isManifest(manifest)) {
    const message = `${manifest} is not a shader manifest, and would be overwritten`;
    throw new RgpuError('usage', message, `move it away, or ${hint}`);
  }
}

/** The JSON that bevy-rust-gpu loads, with the modules as lists of bytes. */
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

/**
 * Returns the names of the files in the output folder that evidently came from a build: those that
 * a manifest lists, and bevy-rust-gpu's JSON file. They may be replaced without a backup.
 */
function generatedNames({ folder, manifest }: OutputPlace, bevyPath: string | null): string[] {
  const manifests = new Set([manifest ?? [], join(folder, 'manifest.json')].flat());
  // No manifest lists bevy-rust-gpu's file, so it is recognised by its first key.
  const isBevyFile = bevyPath !== null && /^{\s*"entry_points"/.test(readText(bevyPath) ?? '');
  return [
    ...[...manifests].flatMap(readRows).map(fileOf),
    ...(isBevyFile ? [basename(bevyPath)] : []),
  ];
}

/** Works out the content of every output file, and writes none. */
function prepareOutputs(
  compilation: Compilation,
  destination: OutputPlace,
): { outputs: Outputs; contents: OutputFiles } {
  const { folder, manifest, crateDir, owner } = destination;
  checkManifestPath(destination);
  const modules = new Map<string, Buffer>();
  const addModule = (name: string, content: Buffer | string): string => {
    const path = resolve(folder, name);
    if (modules.has(name))
      throw new RgpuError(
        'compile-failed',
        `two modules would be ${path}`,
        'rename an entry point',
      );
    modules.set(name, typeof content === 'string' ? Buffer.from(content) : content);
    return path;
  };
  const bevyPath =
    manifest === null
      ? addModule(`${compilation.stem}.rust-gpu.json`, bevyFile(compilation))
      : null;
  const addFilesOf = ({ stem, spirv, wgsl, entryPoints }: Module): EntryPoint[] => {
    const spirvPath = bevyPath ?? (spirv && addModule(`${stem}.spv`, spirv));
    const wgslPath = wgsl === null ? null : addModule(`${stem}.wgsl`, wgsl);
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
    .flatMap(addFilesOf)
    .sort((a, b) => compareBytes(a.name, b.name) || compareBytes(a.path, b.path));

  const bindings = new Map<string, Buffer>();
  for (const place of destination.bindings) {
    const path = bindingsPath(place, compilation.stem);
    bindings.set(path, Buffer.from(bindingsFile(compilation)));
  }
  const listings = (ownerOf: (name: string) => ModuleOwner): Map<string, Buffer> => {
    if (manifest === null) return bindings;
    const ofOtherCrates = readRows(manifest).filter((row, _, rows) => {
      const writer = ownerOf(fileOf(row));
      if (writer === 'unknown') return !looksLikeOwnRow(row, rows, compilation, destination);
      return writer === 'another crate';
    });
    const own = entryPoints.map(({ name, path, wgslName }) => ({
      source_path: sourcePath(crateDir, path),
      entry_point: name,
      wgsl_entry_point: wgslName,
    }));
    return new Map([...bindings, [manifest, manifestContent([...ofOtherCrates, ...own])]]);
  };
  const sized = [...modules].map(([name, it]) => ({
    path: resolve(folder, name),
    size: it.length,
  }));
  const modulePaths = sized.map(({ path }) => path);
  const files = [...modulePaths, ...bindings.keys(), ...(manifest === null ? [] : [manifest])];
  return {
    outputs: { entryPoints, modules: sized, manifest, files },
    contents: {
      folder,
      owner,
      modules,
      listings,
      generatedNames: () => generatedNames(destination, bevyPath),
    },
  };
}

export async function writeOutputs(
  compilation: Compilation,
  destination: OutputPlace,
  context: Context,
): Promise<Outputs> {
  const { outputs, contents } = prepareOutputs(compilation, destination);
  await updateFolder(contents, context);
  return outputs;
}

/** Returns what `writeOutputs` would, with the changes that it would make. It writes nothing. */
export function compareOutputs(
  compilation: Compilation,
  destination: OutputPlace,
  context: Context,
): Outputs {
  const { outputs, contents } = prepareOutputs(compilation, destination);
  return { ...outputs, changes: pendingChanges(contents, context) };
}
