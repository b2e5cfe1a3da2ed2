// From what the backend wrote in cargo's folder to the files that other tools read.
import { readFileSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { basename, dirname, join, relative, resolve } from 'node:path';
import type { ShaderPackage } from '../project/project';
import { RgpuError } from '../support/errors';
import { isFile, readRecord, realPath } from '../support/read';
import { sweepTemporaries, writeAtomically } from '../support/write';
import type { ShaderSettings } from './options';
import { writesWgsl } from './target';

export interface EntryPoint {
  name: string;
  /** The file that holds it. */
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

interface BackendResult {
  entry_points: string[];
  module: string | Record<string, string>;
}

const withExtension = (path: string, extension: string): string =>
  path.replace(/\.\w+$/, extension);
/** By bytes, as Rust sorts. */
const compare = (a: string, b: string): number => Buffer.compare(Buffer.from(a), Buffer.from(b));

function readResult(path: string | null, shader: ShaderPackage): BackendResult {
  const result = path === null ? null : readRecord(path);
  if (Array.isArray(result?.entry_points) && result.module)
    return result as unknown as BackendResult;
  throw new RgpuError(
    'compile-failed',
    `cargo built ${shader.name}, but the backend left no readable .spv.json`,
    'for a Rust-GPU before 0.4.0, set `crate-type = ["dylib"]` under [lib]; else run `rgpu-toolchain verify`',
  );
}

function bevyFile({ entry_points, module }: BackendResult): string {
  const bytesOf = (path: string): number[] => [...readFileSync(path)];
  const modules =
    typeof module === 'string'
      ? { Single: bytesOf(module) }
      : {
          Multi: Object.fromEntries(
            Object.entries(module).map(([name, it]) => [name, bytesOf(it)]),
          ),
        };
  return JSON.stringify({ entry_points, modules });
}

function manifestFile(entryPoints: EntryPoint[], shader: ShaderPackage): string {
  const rows = entryPoints.map(({ name, path, wgslName }) => ({
    source_path: relative(
      realPath(shader.dir),
      join(realPath(dirname(path)), basename(path)),
    ).replaceAll('\\', '/'),
    entry_point: name,
    wgsl_entry_point: wgslName,
  }));
  rows.sort(
    (a, b) => compare(a.source_path, b.source_path) || compare(a.entry_point, b.entry_point),
  );
  return JSON.stringify(rows, null, 2);
}

/** Each file is replaced at one stroke, and only if it changed, so that a game can hot-reload it. */
export async function writeOutputs(
  resultPath: string | null,
  shader: ShaderPackage,
  settings: ShaderSettings,
  folder: string,
): Promise<Outputs> {
  const result = readResult(resultPath, shader);
  const { module } = result;
  const hasWgsl = writesWgsl(settings.target);
  const bevy =
    settings.format === 'bevy'
      ? join(folder, basename(resultPath ?? '').replace(/spv\.json$/, 'rust-gpu.json'))
      : null;
  const placed = (built: string): string => join(folder, basename(built));
  await mkdir(folder, { recursive: true });

  const modules =
    typeof module === 'string'
      ? result.entry_points.map((name) => [name, module] as const)
      : Object.entries(module);
  const entryPoints = modules
    .map(([name, built]) => ({
      name,
      path: bevy ?? placed(built),
      wgslName: name.replaceAll('::', hasWgsl ? '_' : ''),
      wgslPath: hasWgsl ? placed(withExtension(built, '.wgsl')) : null,
    }))
    .sort((a, b) => compare(a.name, b.name));

  const contents = new Map<string, Buffer>();
  for (const built of typeof module === 'string' ? [module] : Object.values(module)) {
    const files = [...(bevy ? [] : [built]), ...(hasWgsl ? [withExtension(built, '.wgsl')] : [])];
    for (const file of files) contents.set(placed(file), readFileSync(file));
  }
  const manifest = bevy ? null : resolve(folder, settings.manifestFile);
  if (bevy) contents.set(bevy, Buffer.from(bevyFile(result)));
  if (manifest) contents.set(manifest, Buffer.from(manifestFile(entryPoints, shader)));

  await sweepTemporaries(folder);
  for (const [path, content] of contents) {
    if (!isFile(path) || !readFileSync(path).equals(content)) await writeAtomically(path, content);
  }
  return { entryPoints, manifest, files: [...contents.keys()] };
}
