// Prepares Rust source for searches with regular expressions, by blanking out the parts that only
// look like code. Blanking keeps every offset and line number as it is in the original text.

/** The start of a comment or string, or a whole character literal. A lifetime does not match. */
const OPENING = /\/\/|\/\*|\b[bc]?r#*"|"|'(?:\\.|[^'\\])'/g;

/** Replaces all of `text` but its line breaks with spaces. */
export function blanked(text: string): string {
  return text.replace(/[^\n]+/g, (line) => ' '.repeat(line.length));
}

/** The offset after the match of `pattern` that brings the nesting depth from 1 to 0. */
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

/** The offset after the comment or literal whose `opening` ends at `from`. */
function endOfToken(text: string, opening: string, from: number): number {
  if (opening.startsWith("'")) return from;
  if (opening === '/*')
    return endOfNesting(text, from, /\/\*|\*\//g, (it) => (it === '/*' ? 1 : -1));
  if (opening === '"') return endOfNesting(text, from, /\\[^]|"/g, (it) => (it === '"' ? -1 : 0));
  const closing = opening === '//' ? '\n' : `"${opening.replace(/[^#]/g, '')}`;
  const index = text.indexOf(closing, from);
  return index < 0 ? text.length : index + closing.length;
}

/** Blanks out comments, strings and character literals. */
export function withoutCommentsAndLiterals(text: string): string {
  let code = '';
  OPENING.lastIndex = 0;
  for (let match = OPENING.exec(text); match; match = OPENING.exec(text)) {
    const end = endOfToken(text, match[0], OPENING.lastIndex);
    code += text.slice(code.length, match.index) + blanked(text.slice(match.index, end));
    OPENING.lastIndex = end;
  }
  return code + text.slice(code.length);
}

/** The offset after the bracket that closes the one just before `from`. `code` has no literals. */
export function endOfBrackets(code: string, from: number): number {
  return endOfNesting(code, from, /[()[\]{}]/g, (it) => ('([{'.includes(it) ? 1 : -1));
}
