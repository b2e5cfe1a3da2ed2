// Implements `disassemble`, for the crates of a build and for a module file.
import { unlessMalformed } from '../spirv/instructions';
import { type Grammar, grammarSchema } from '../spirv/disassembly/grammar';
import { listingOf } from '../spirv/disassembly/listing';
import { type Context, warn } from '../support/context';
import { RgpuError, nearest } from '../support/errors';
import { shippedText } from '../support/installation';
import { parseJson } from '../support/read';
import type { ShaderBuild } from './build';
import { damagedModule, readModuleFile } from './module-file';
import type { ShaderRequest } from './request';

export interface DisassembledModule {
  /** The package and the target are null for a module that was read from a file. */
  package: string | null;
  target: string | null;
  /** The module's file name, which for a crate is the one that `build` gives it. */
  name: string;
  /** The names of the entry points in `text`. */
  entryPoints: string[];
  /** The instructions in the syntax of spirv-as, with the Rust lines as comments. */
  text: string;
}

export interface Disassembly {
  modules: DisassembledModule[];
}

type SpirvModule = Omit<DisassembledModule, 'text'> & { spirv: Buffer };

/** An error lists at most this many entry points. */
const MOST_NAMES = 20;

/**
 * Returns the request for a build that keeps the source lines and writes no files. The checks of
 * `validate` are left out, since a shader that fails one is a likely one to look into.
 */
export function forDisassembly(request: ShaderRequest): ShaderRequest {
  const settings = { ...request.settings, spirvMetadata: 'full' as const, validate: [] };
  return { ...request, settings, writesOutputs: false };
}

function loadGrammar(): Grammar {
  const grammar = parseJson(shippedText('spirv-grammar.json') ?? '', grammarSchema);
  if (grammar) return grammar;
  const message = 'registry/spirv-grammar.json is missing from this installation, or damaged';
  throw new RgpuError('io', message, 'install rgpu-toolchain again');
}

function unknownEntryPoint(entry: string, modules: SpirvModule[]): RgpuError {
  const names = [...new Set(modules.flatMap((it) => it.entryPoints))].sort();
  const meant = names.find((it) => it.endsWith(`::${entry}`)) ?? nearest(entry, names);
  const listed = [...names.slice(0, MOST_NAMES), ...(names.length > MOST_NAMES ? ['…'] : [])];
  const choice = names.length > 0 ? `choose one of ${listed.join(', ')}` : 'leave out --entry';
  const hint = meant ? `did you mean ${meant}?` : choice;
  return new RgpuError('usage', `there is no entry point named ${entry}`, hint);
}

function disassembleModules(modules: SpirvModule[], entry: string | null): Disassembly {
  const chosen = modules.filter((it) => entry === null || it.entryPoints.includes(entry));
  if (entry !== null && chosen.length === 0) throw unknownEntryPoint(entry, modules);
  const grammar = loadGrammar();
  return {
    modules: chosen.map(({ spirv, ...module }) => {
      const text = unlessMalformed(() => listingOf(spirv, entry, grammar));
      if (text === null) throw damagedModule(module.name);
      return { ...module, entryPoints: entry === null ? module.entryPoints : [entry], text };
    }),
  };
}

export function disassembleBuilds(
  builds: ShaderBuild[],
  entry: string | null,
  context: Context,
): Disassembly {
  const modules: SpirvModule[] = [];
  const inWgsl = new Set<string>();
  for (const { shader, plan, compilation } of builds) {
    for (const { stem, spirv, entryPoints } of compilation?.modules ?? []) {
      const origin = { package: shader.name, target: plan?.settings.target ?? null };
      const names = entryPoints.map(({ name }) => name);
      if (spirv) modules.push({ ...origin, name: `${stem}.spv`, entryPoints: names, spirv });
      else inWgsl.add(shader.name);
    }
  }
  if (inWgsl.size > 0) {
    const message = `there is no SPIR-V of ${[...inWgsl].join(', ')} for naga-wgsl, since this Rust-GPU writes only WGSL`;
    const hint = 'add `--target vulkan1.2`, or read the .wgsl file that `build` writes';
    if (modules.length === 0) throw new RgpuError('usage', message, hint);
    warn(context, message);
  }
  return disassembleModules(modules, entry);
}

/** Errors and the result call the file `shownAs`. */
export async function disassembleFile(
  path: string,
  shownAs: string,
  entry: string | null,
): Promise<Disassembly> {
  const { format, bytes, entryPoints } = await readModuleFile(path, shownAs);
  if (format === 'wgsl')
    throw new RgpuError('usage', `${shownAs} is WGSL, which is text already`, 'give a .spv file');
  const names = entryPoints.map(({ name }) => name);
  const module = { package: null, target: null, name: shownAs, entryPoints: names, spirv: bytes };
  return disassembleModules([module], entry);
}
