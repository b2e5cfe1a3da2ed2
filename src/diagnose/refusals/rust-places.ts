// Traces an instruction of a compiled shader to the user's own Rust line, and to the library
// function that this line called.
//
// The "linked module" is the shader before spirv-opt. It has a line for each instruction, but
// library functions are already inlined there, so that line is often one in `core` or glam. The
// calls that led to it are still in the object files, which hold each crate's SPIR-V before linking.
import { isAbsolute, resolve } from 'node:path';
import { type CodeFunction, type ModuleCode, type Statement, readCode } from '../../spirv/code';
import type { SourceLine } from '../../spirv/debug-info';
import { unlessMalformed } from '../../spirv/instructions';
import { reachableFrom } from '../../spirv/interface';
import { isInside, readText } from '../../support/read';
import { shown } from '../advice';
import type { ShaderUnderCheck } from '../shader-under-check';
import { objectFilesOf } from './object-files';

export interface RustPlace {
  line: SourceLine;
  /**
   * The library functions through which `line` reaches the instruction, outermost first, with short
   * names such as `Vec3::signum`.
   */
  calls: string[];
  /** False if the instruction only comes somewhere after `line`. */
  isExact: boolean;
  /** The instruction that was looked for, and the module or object file that has it. */
  statement: Statement;
  code: ModuleCode;
}

type Match = (statement: Statement, code: ModuleCode) => boolean;
type Reach = Pick<RustPlace, 'calls' | 'statement' | 'code'>;

/** Turns `<glam::f32::vec3::Vec3 as Trait>::signum::<f32>` into `Vec3::signum`. */
function shortName(path: string): string {
  let plain = path;
  // Generic arguments may be nested, so the innermost are removed until none is left.
  for (let before = ''; before !== plain;) {
    before = plain;
    plain = plain.replace(/(?<=\w)(::)?<[^<>]*>/g, '');
  }
  const [, type, method] = /^<(.+?)(?: as .+)?>::(\w+)/.exec(plain) ?? [];
  const last = (name: string): string => /(\w+)(::\{.*)?$/.exec(name)?.[1] ?? name;
  return type === undefined ? last(plain) : `${type.replace(/\w+::/g, '')}::${method}`;
}

const sameLine = (a: SourceLine | null, b: SourceLine): boolean =>
  a?.file === b.file && a.line === b.line;

export class RustPlaces {
  private readonly outsideCrates: string[];
  private readonly objects: ModuleCode[];
  private readonly exported = new Map<string, CodeFunction>();

  /** `folder` is the one in cargo's target folder that is named after the SPIR-V target. */
  constructor(
    readonly checked: ShaderUnderCheck,
    folder: string,
  ) {
    const crates = checked.localCrates();
    this.outsideCrates = crates.map(({ dir }) => dir).filter((it) => !isInside(it, this.root));
    this.objects = objectFilesOf(crates, folder).flatMap(
      (object) => unlessMalformed(() => readCode(object)) ?? [],
    );
    for (const it of this.objects.flatMap(({ functions }) => functions))
      if (it.symbol !== null && it.body.length > 0) this.exported.set(it.symbol, it);
  }

  private get root(): string {
    return this.checked.subject.project.workspaceRoot;
  }

  /** cargo gives rustc relative paths for the workspace's files, and absolute ones for all others. */
  isOwn(line: SourceLine | null): line is SourceLine {
    if (line === null) return false;
    return !isAbsolute(line.file) || this.outsideCrates.some((it) => isInside(line.file, it));
  }

  /** Formats a line as rustc's errors do, with a path that works from the current folder. */
  show({ file, line, column }: SourceLine): string {
    return `${shown(resolve(this.root, file), this.checked.context)}:${line}:${column + 1}`;
  }

  /** The places of the user's code that reach an instruction which `matches`. */
  find(matches: Match, linked: ModuleCode): RustPlace[] {
    const found = this.search(this.objectsOf(linked), matches);
    return found.length > 0 ? found : this.search(linked.entryPoints, matches);
  }

  /** The place that led to one statement of the linked module. */
  of(statement: Statement, linked: ModuleCode): RustPlace | undefined {
    const [inLinked] = this.search(linked.entryPoints, (it) => it === statement);
    const { line, opcode } = statement;
    if (inLinked?.isExact || line === null) return inLinked;
    const starts = this.objectsOf(linked);
    const alike = this.search(starts, (it) => it.opcode === opcode && sameLine(it.line, line));
    const candidates =
      alike.length > 0 ? alike : this.search(starts, (it) => sameLine(it.line, line));
    // The user may call that library function in several places. The one that is meant is closest
    // to the user's lines on either side of the inlined copy.
    const body = linked.functions.find((it) => it.body.includes(statement))?.body ?? [];
    const index = body.indexOf(statement);
    const isOwn = (it: Statement): boolean => this.isOwn(it.line);
    const around = [body.slice(0, index).findLast(isOwn), body.slice(index).find(isOwn)];
    const distanceOf = ({ line: { file, line } }: RustPlace): number =>
      around.reduce(
        (sum, it) => sum + (it?.line?.file === file ? (it.line.line - line) ** 2 : 1e9),
        0,
      );
    return candidates.sort((a, b) => distanceOf(a) - distanceOf(b))[0] ?? inLinked;
  }

  /** Where the entry point's parameter that became the global variable `id` is declared. */
  ofParameter(id: number, linked: ModuleCode): SourceLine | undefined {
    // An entry point starts by loading its inputs, at the line of each parameter's attribute.
    const use = linked.functions
      .flatMap(({ body }) => body)
      .find(({ operands, line }) => operands[2] === id && this.isOwn(line))?.line;
    const name = linked.info.names.get(id);
    if (!use || !name || !/^\w+$/.test(name)) return use ?? undefined;
    const source = readText(resolve(this.root, use.file))?.split('\n') ?? [];
    for (const [below, text] of source.slice(use.line - 1, use.line + 5).entries()) {
      const from = below === 0 ? use.column : 0;
      const at = text.slice(from).search(new RegExp(`\\b${name}\\s*:(?!:)`));
      if (at >= 0) return { ...use, line: use.line + below, column: from + at };
    }
    return use;
  }

  /** The entry points of the linked module, as the object files have them. */
  private objectsOf(linked: ModuleCode): ModuleCode['entryPoints'] {
    const names = new Set(linked.entryPoints.map(({ name }) => name));
    return this.objects.flatMap((it) => it.entryPoints).filter(({ name }) => names.has(name));
  }

  private calleeOf({ callee }: Statement): CodeFunction | null {
    return callee?.body.length === 0 ? (this.exported.get(callee.symbol ?? '') ?? null) : callee;
  }

  private search(entryPoints: ModuleCode['entryPoints'], matches: Match): RustPlace[] {
    const reaches = new Map<CodeFunction, Reach | null>();
    /** Follows a statement into library functions, until it finds a match. */
    const reachOf = (statement: Statement, code: ModuleCode): Reach | null => {
      if (matches(statement, code)) return { calls: [], statement, code };
      const callee = this.calleeOf(statement);
      if (!callee) return null;
      if (!reaches.has(callee)) {
        reaches.set(callee, null);
        const isLibrary = !callee.body.some(({ line }) => this.isOwn(line));
        for (const inner of isLibrary ? callee.body : []) {
          const reach = reachOf(inner, callee.code);
          if (!reach) continue;
          const name = callee.name === null ? [] : [shortName(callee.name)];
          reaches.set(callee, { ...reach, calls: [...name, ...reach.calls] });
          break;
        }
      }
      return reaches.get(callee) ?? null;
    };

    const calleesOf = ({ body }: CodeFunction): CodeFunction[] =>
      body.flatMap((it) => this.calleeOf(it) ?? []);
    const used = new Set(entryPoints.flatMap(({ start }) => [...reachableFrom(start, calleesOf)]));
    const places = new Map<string, RustPlace>();
    for (const { body, code } of used) {
      let line: SourceLine | null = null;
      for (const statement of body) {
        const isExact = this.isOwn(statement.line);
        if (isExact) line = statement.line;
        const reach = line && reachOf(statement, code);
        if (line && reach && !places.has(this.show(line)))
          places.set(this.show(line), { line, isExact, ...reach });
      }
    }
    return [...places.values()];
  }
}
