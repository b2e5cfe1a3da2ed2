// Implements `build --timings`. With `-Ztime-passes`, rustc prints how long each of its passes took,
// and the backend (Rust-GPU's codegen library) adds those of its linker. Only the shader crate's
// rustc gets that flag, so nothing else is compiled again for it.
import { minorOf } from '../../model/compiler';
import { type EntryPointSize, entryPointSizes } from '../../spirv/code-size';
import { unlessMalformed } from '../../spirv/instructions';
import type { Context } from '../../support/context';
import { groupBy } from '../../support/group';
import type { Listeners } from '../../toolchain/cargo';
import { JSON_PASS_TIMES, isWithin } from '../../toolchain/features';
import type { Compilation } from '../output/modules';
import type { ShaderPlan } from '../plan/plan';
import { extraArguments } from './flags';

/** Where the time of one shader crate's build went. All times are elapsed seconds. */
export interface Timings {
  /** Compiling the dependencies, or taking them from the cache. It includes `core` and cargo. */
  dependencies: number;
  /** Checking the shader crate and translating it to SPIR-V. */
  rust: number;
  /** Linking the crate with its dependencies, and making the result legal SPIR-V. */
  linker: number;
  /** The parts of `linker`, the longest first. */
  linkerPasses: { name: string; seconds: number }[];
  spirvOpt: number;
  /** Translating the SPIR-V to WGSL. */
  naga: number;
  /** The entry points, the largest first. For WGSL they are measured before spirv-opt. */
  entryPoints: EntryPointSize[];
  /** Says how to skip spirv-opt if that took over half of the shader crate's own time. */
  hint: string | null;
}

/** The linker has about forty passes, which are reported in groups. The first match counts. */
const LINKER_PASSES: [RegExp, string][] = [
  [/^link_(load_modules|merge|remove_duplicates|find_pairs|dce-post-link)$/, 'reading libraries'],
  [/^link_inline$/, 'inlining'],
  [/^link_block_ordering_pass_and_mem2reg/, 'turning variables into values'],
  [/^link_dce/, 'removing dead code'],
  [/^specialize_generic_storage_class$/, 'inferring storage classes'],
  [/spirt/, 'structuring control flow'],
];
/** The backend does not time spirv-val, so that is part of what the groups above leave over. */
const OTHER_PASSES = 'spirv-val and other passes';

const AS_JSON = /^time: \{"pass":"(?<pass>[^"]+)","time":(?<seconds>[\d.e-]+)[,}]/;
const AS_TEXT = /^time: +(?<seconds>[\d.]+)[^\t]*\t(?<pass>.+)$/;

export function timingFlags({ request, backend }: ShaderPlan): string[] {
  if (!request.timings) return [];
  // The text format leaves out passes under 5 ms, and a crate with many modules has many of those.
  const hasJson = isWithin(minorOf(backend.toolchain.compiler), JSON_PASS_TIMES);
  return ['-Ztime-passes', ...(hasJson ? ['-Ztime-passes-format=json'] : [])];
}

function hintToSkipOptimiser({ settings }: ShaderPlan, { env }: Context): string {
  // The variable replaces the setting `extra-args`, so it has to repeat those arguments.
  const value = [...extraArguments(settings, env), '--no-spirv-opt'].join(' ');
  const quoted = /^[\w=,./+-]+$/.test(value) ? value : `'${value.replaceAll("'", `'\\''`)}'`;
  return `spirv-opt took most of this crate's time. To skip it while developing, set RUSTGPU_CODEGEN_ARGS=${quoted}`;
}

function largestEntryPoints({ modules }: Compilation): EntryPointSize[] {
  return modules
    .flatMap(({ spirv, linked }) => spirv ?? linked ?? [])
    .flatMap((module) => unlessMalformed(() => entryPointSizes(module)) ?? [])
    .sort((a, b) => b.instructions - a.instructions);
}

/** Times one run of cargo. It is created before the dependencies are taken from the cache. */
export class Stopwatch {
  private readonly start = performance.now();
  private lastLineAt = this.start;
  private readonly passes: { pass: string; seconds: number }[] = [];

  /** Returns listeners that take rustc's times out of cargo's output, and pass the rest on. */
  before({ onMessage, onLine }: Listeners): Listeners {
    const takeTime = (line: string): void => {
      const { pass, seconds } = (AS_JSON.exec(line) ?? AS_TEXT.exec(line))?.groups ?? {};
      if (pass === undefined) return onLine(line);
      this.passes.push({ pass, seconds: Number(seconds) });
      this.lastLineAt = performance.now();
    };
    return { onMessage, onLine: takeTime };
  }

  timings(compilation: Compilation, plan: ShaderPlan, context: Context): Timings {
    const sum = (parts: { seconds: number }[]): number =>
      parts.reduce((total, { seconds }) => total + seconds, 0);
    const timeOf = (name: string): number => sum(this.passes.filter(({ pass }) => pass === name));
    const total = timeOf('total');
    // rustc and the backend both report this pass, and rustc's includes the backend's.
    const linking = this.passes.findLast(({ pass }) => pass === 'link_crate')?.seconds ?? 0;
    const [spirvOpt, naga] = [timeOf('link_spirv_opt'), timeOf('link_transpile')];
    const linker = Math.max(0, linking - spirvOpt - naga);
    const groups = groupBy(this.passes, ({ pass }) => LINKER_PASSES.find(([it]) => it.test(pass)));
    const named = [...groups].flatMap(([group, passes]) =>
      group ? { name: group[1], seconds: sum(passes) } : [],
    );
    const others = { name: OTHER_PASSES, seconds: Math.max(0, linker - sum(named)) };
    return {
      dependencies: Math.max(0, (this.lastLineAt - this.start) / 1000 - total),
      rust: Math.max(0, total - linking),
      linker,
      linkerPasses: [...named, others].sort((a, b) => b.seconds - a.seconds),
      spirvOpt,
      naga,
      entryPoints: largestEntryPoints(compilation),
      hint: spirvOpt > total / 2 ? hintToSkipOptimiser(plan, context) : null,
    };
  }
}
