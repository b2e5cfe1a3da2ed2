// Prepares Rust source for searches with regular expressions, by blanking out the parts that only
// look like code. Blanking keeps every offset and line number as it is in the original text.

/** Matches the start of a comment or string, or a whole character literal, but not a lifetime. */
const OPENING = /\/\/|\/\*|\b[bc]?r#*"|"|'(?:\\.|[^'\\])'/g;

/** Replaces all of `text` but its line breaks with spaces. */
export function blanked(text: string): string {
  return text.replace(/[^\n]+/g, (line) => ' '.repeat(line.length));
}

/**
 * Scans `text` from the offset `from`, which is one level deep in something nested, and returns the
 * offset just after that level is closed. `pattern` finds the tokens that matter, and `depthChange`
 * gives 1 for a token that opens a level and -1 for one that closes it.
 */
function endOfNesting(
  text: string,
  from: number,
  pattern: RegExp,
  depthChange: (token: string) => number,
): number {
  let depth = 1;
  pattern.lastIndex = from;
  for (let match = pattern.exec(text); match; match = pattern.exec(text)) {
    depth += depthChange(match[0]);
    if (depth === 0) return pattern.lastIndex;
  }
  return text.length;
}

/**
 * Returns the offset just after a comment or literal. `opening` is the text that started it, such
 * as `//` or `r#"`, and `from` is the offset just after that text.
 */
function endOfToken(text: string, opening: string, from: number): number {
  if (opening.startsWith("'")) return from;
  if (opening === '/*')
    return endOfNesting(text, from, /\/\*|\*\//g, (it) => (it === '/*' ? 1 : -1));
  if (opening === '"') return endOfNesting(text, from, /\\[^]|"/g, (it) => (it === '"' ? -1 : 0));
  const closing = opening === '//' ? '\n' : `"${opening.replace(/[^#]/g, '')}`;
  const index = text.indexOf(closing, from);
  return index < 0 ? text.length : index + closing.length;
}

/** Replaces each comment, string and character literal with what `replace` returns for its text. */
export function replaceCommentsAndLiterals(
  text: string,
  replace: (token: string) => string,
): string {
  let code = '';
  let end = 0;
  OPENING.lastIndex = 0;
  for (let match = OPENING.exec(text); match; match = OPENING.exec(text)) {
    code += text.slice(end, match.index);
    end = endOfToken(text, match[0], OPENING.lastIndex);
    code += replace(text.slice(match.index, end));
    OPENING.lastIndex = end;
  }
  return code + text.slice(end);
}

/** Blanks out comments, strings and character literals. */
export function withoutCommentsAndLiterals(text: string): string {
  return replaceCommentsAndLiterals(text, blanked);
}

/**
 * Returns the offset just after the bracket that closes the one at `from - 1`. The comments and
 * literals in `code` must already be blanked out.
 */
export function endOfBrackets(code: string, from: number): number {
  return endOfNesting(code, from, /[()[\]{}]/g, (it) => ('([{'.includes(it) ? 1 : -1));
}
