// Reads a library's source for signs that it is a shader. It follows `mod` and `include!` from the
// root file, as rustc does, so assets, binaries and unused files in the same folder are never read.
import { dirname, join, resolve } from 'node:path';
import { STAGE } from '../../diagnose/sources';
import { blanked, endOfBrackets, withoutCommentsAndLiterals } from '../../project/rust-code';
import { isFile, readText, realPath } from '../../support/read';

/** What a piece of code holds that can give rise to an entry point. */
export interface EntryPointSigns {
  /** Whether it has an attribute such as `#[spirv(fragment)]`. */
  hasAttribute: boolean;
  /** The names of the macros and attributes that it uses, without their paths. */
  usedMacros: string[];
}

export interface LibraryScan {
  /** One element for each file, without its macro definitions and tests. */
  code: EntryPointSigns[];
  /** The body of each macro that the library defines. */
  macros: (EntryPointSigns & { name: string })[];
}

/**
 * Matches an attribute that declares an entry point, such as `#[spirv(fragment)]`. In a macro's
 * body, a variable may stand for the shader stage: `$stage`, or `#stage` inside `quote!`.
 */
const ENTRY_POINT = new RegExp(
  String.raw`#\s*\[[^\]#]*\bspirv(?:_v\w+)?\s*\(\s*(?:[$#]|${STAGE.source})`,
);
const MACRO_USE = /\b(\w+)\s*!\s*[([{]|#\s*\[\s*(?:\w+\s*::\s*)*(\w+)/g;
const PROC_MACRO = /#\[proc_macro(?:_attribute)?\][^{]*?\bfn\s+(\w+)/g;
/** The start of a macro definition, or of an item that only tests compile. */
const NOT_COMPILED_HERE = /\bmacro_rules\s*!\s*(?<macro>\w+)\s*[([{]|#\[cfg\(test\)\][^;{}]*[;{]/g;
const MODULE_TOKEN =
  /\bpath\s*=(?<path>\s+)[)\]]|\binclude!\s*\((?<included>\s+)\)|\bmod\s+(?:r#)?(?<module>[^\s;{]+)\s*[;{]|[{}]/dg;

function signsIn(code: string): EntryPointSigns {
  const names = [...code.matchAll(MACRO_USE)].flatMap(
    ([, macro, attribute]) => macro ?? attribute ?? [],
  );
  return { hasAttribute: ENTRY_POINT.test(code), usedMacros: [...new Set(names)] };
}

/**
 * Adds the macros that `code` defines to `scan`, and returns the code without them and its tests.
 */
function takeOutMacros(code: string, scan: LibraryScan): string {
  let rest = '';
  for (const { 0: opening, index, groups } of code.matchAll(NOT_COMPILED_HERE)) {
    if (index < rest.length) continue;
    const start = index + opening.length;
    const end = opening.endsWith(';') ? start : endOfBrackets(code, start);
    if (groups?.macro) scan.macros.push({ name: groups.macro, ...signsIn(code.slice(start, end)) });
    rest += code.slice(rest.length, index) + blanked(code.slice(index, end));
  }
  return rest + code.slice(rest.length);
}

interface SourceFile {
  path: string;
  /** The folder that holds the files of this file's submodules. */
  folder: string;
}

/**
 * Returns the files that `file` pulls in with `mod` or `include!`. `text` is its content. `code` is
 * the same text with spaces in place of comments, literals, macro definitions and tests.
 */
function filesNamedBy(file: SourceFile, text: string, code: string): SourceFile[] {
  const found: SourceFile[] = [];
  const addPath = (path: string): number => found.push({ path, folder: dirname(path) });
  /**
   * A stack with one entry for each open brace: the folder in which a `mod name;` inside that brace
   * would have its file.
   */
  const folders: string[] = [];
  for (const { 0: token, groups = {}, indices } of code.matchAll(MODULE_TOKEN)) {
    const folder = folders.at(-1) ?? file.folder;
    const literal = indices?.groups?.path ?? indices?.groups?.included;
    const named = literal && /"(.+)"/.exec(text.slice(...literal))?.[1];
    const inner = join(folder, groups.module ?? '');
    if (named) {
      // A `#[path]` inside an inline module starts from that module's folder.
      const isInline = groups.path !== undefined && folder !== file.folder;
      addPath(resolve(isInline ? folder : dirname(file.path), named));
    } else if (token === '}') folders.pop();
    else if (token.endsWith('{')) folders.push(inner);
    else if (groups.module) {
      found.push({ path: `${inner}.rs`, folder: inner });
      addPath(join(inner, 'mod.rs'));
    }
  }
  return found.filter(({ path }) => isFile(path));
}

/**
 * Scans the library whose root file is `rootFile`. A package without a library passes null, and
 * gets an empty result.
 */
export function scanLibrary(rootFile: string | null, isProcMacro: boolean): LibraryScan {
  const scan: LibraryScan = { code: [], macros: [] };
  const procMacros: string[] = [];
  const seen = new Set<string>();
  const files = rootFile === null ? [] : [{ path: rootFile, folder: dirname(rootFile) }];
  for (const file of files) {
    const path = realPath(file.path);
    if (seen.has(path)) continue;
    seen.add(path);
    const text = readText(path) ?? '';
    const code = takeOutMacros(withoutCommentsAndLiterals(text), scan);
    scan.code.push(signsIn(code));
    files.push(...filesNamedBy(file, text, code));
    if (isProcMacro)
      procMacros.push(...[...code.matchAll(PROC_MACRO)].flatMap((it) => it[1] ?? []));
  }
  // Any function in a proc-macro crate may help to generate a macro's output. So if an entry point
  // attribute appears anywhere in the crate, each of its macros is assumed to emit one.
  const hasAttribute = scan.code.some((it) => it.hasAttribute);
  scan.macros.push(...procMacros.map((name) => ({ name, hasAttribute, usedMacros: [] })));
  return scan;
}

/** Whether the root file has `#![no_std]`, plain or inside a `cfg_attr`. */
export function isNoStd(rootFile: string): boolean {
  return /#!\s*\[[^\]]*\bno_std\b/.test(withoutCommentsAndLiterals(readText(rootFile) ?? ''));
}

/**
 * Whether `library` gets an entry point from an attribute, or from its own or its dependencies'
 * macros.
 */
export function declaresEntryPoints(library: LibraryScan, dependencies: LibraryScan[]): boolean {
  const macros = [library, ...dependencies].flatMap((it) => it.macros);
  const reached = new Set<EntryPointSigns>(library.code);
  for (const { hasAttribute, usedMacros } of reached) {
    if (hasAttribute) return true;
    for (const macro of macros) if (usedMacros.includes(macro.name)) reached.add(macro);
  }
  return false;
}
