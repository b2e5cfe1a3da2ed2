// Reads what Rust code asks of spirv-builder or cargo-gpu's library. The code is scanned with regular
// expressions, so only values that are written in the same file are found.
import { replaceCommentsAndLiterals } from '../project/rust-code';

/** One `SpirvBuilder::new(crate, target)` or `to_spirv_builder(crate, target)`, with its options. */
export interface BuilderCall {
  line: number;
  /** The string literals from which the shader crate's path is made, in order. */
  pathParts: string[];
  /** The targets that the call may have. There are several if the code chooses at run time. */
  targets: string[];
  capabilities: string[];
  extensions: string[];
}

export interface BuilderCalls {
  calls: BuilderCall[];
  /** Every string literal of the file. */
  literals: string[];
}

const CALL = /\b(?:SpirvBuilder\s*::\s*new|to_spirv_builder)\s*\(/g;
const BINDING = /\b(?:let\s+(?:mut\s+)?|const\s+|static\s+)(\w+)\s*(?::[^=;]{1,200})?=([^;]*)/g;
/** A string literal is replaced by its number between two `"`, so that its text is never scanned. */
const LITERAL_OR_NAME = /"(\d+)"|(?<![\w.:])([A-Za-z_]\w*)/g;
const MAX_BINDING_DEPTH = 4;
const MAX_CALLS = 64;

/** Splits the arguments of the call whose opening bracket ends at `start`. */
function argumentsAt(code: string, start: number): string[] {
  const found = [''];
  let depth = 0;
  for (const char of code.slice(start, start + 4096)) {
    if ('([{'.includes(char)) depth++;
    if (')]}'.includes(char) && depth-- === 0) break;
    found.push(char === ',' && depth === 0 ? '' : `${found.pop()}${char}`);
  }
  return found;
}

const distinct = (texts: string[]): string[] => [...new Set(texts)];
const isTarget = (text: string): boolean => /^spirv-unknown-[\w.-]+$/.test(text);

export function readBuilderCalls(source: string): BuilderCalls {
  const literals: string[] = [];
  const code = replaceCommentsAndLiterals(source, (text) => {
    const lineEnds = text.replace(/[^\n]/g, '');
    if (!/^[r"]/.test(text)) return ` ${lineEnds}`;
    return `"${literals.push(text.replace(/^r?#*"|"#*$/g, '')) - 1}"${lineEnds}`;
  });
  const bindings = [...code.matchAll(BINDING)];

  /** The literals of an expression, and of the variables and constants that it names. */
  const literalsOf = (expression: string, at: number, seen: Set<unknown>, depth = 0): string[] =>
    [...expression.matchAll(LITERAL_OR_NAME)].flatMap(([, number, name]) => {
      if (number !== undefined) return literals[Number(number)] ?? [];
      const named = bindings.filter((it) => it[1] === name);
      const binding = named.findLast((it) => it.index < at) ?? named[0];
      if (!binding || seen.has(binding) || depth === MAX_BINDING_DEPTH) return [];
      return literalsOf(binding[2] ?? '', binding.index, seen.add(binding), depth + 1);
    });

  const starts = [...code.matchAll(CALL)].slice(0, MAX_CALLS);
  const calls = starts.map(({ 0: opening, index }, position): BuilderCall => {
    const [path = '', target = ''] = argumentsAt(code, index + opening.length);
    const named = literalsOf(target, index, new Set()).filter(isTarget);
    // With several calls, an option belongs to the call that it follows.
    const options = starts.length === 1 ? code : code.slice(index, starts[position + 1]?.index);
    const extensions = [...options.matchAll(/"(\d+)"/g)].map((it) => literals[Number(it[1])] ?? '');
    return {
      line: code.slice(0, index).split('\n').length,
      pathParts: literalsOf(path, index, new Set()),
      targets: distinct(named.length > 0 ? named : literals.filter(isTarget)),
      capabilities: distinct(
        [...options.matchAll(/\bCapability\s*::\s*([A-Z]\w*)/g)].map((it) => it[1] ?? ''),
      ),
      extensions: distinct(extensions.filter((it) => /^SPV_[A-Z]+_\w+$/.test(it))),
    };
  });
  return { calls, literals };
}
