// Finds where a struct's field is declared. A module records no line for a type, so the sources are
// searched with regular expressions, which do not see a struct that a macro declares.
import { endOfBrackets, withoutCommentsAndLiterals } from '../../../project/rust-code';
import { readText } from '../../../support/read';

export interface StructDeclaration {
  file: string;
  line: number;
  column: number;
}

const WORD = /^[\p{XID_Continue}]+$/u;

/**
 * Returns the place of `field` in the struct `type`, such as `sky::Sun<f32>`, or that of the struct
 * itself if the field is null or has no name there.
 */
export function findDeclaration(
  type: string,
  field: string | null,
  files: string[],
): StructDeclaration | null {
  const modules = (type.split('<', 1)[0] ?? '').split('::');
  const name = modules.pop() ?? '';
  if (!WORD.test(name)) return null;
  const struct = new RegExp(String.raw`(?<=\bstruct\s+)${name}(?!\p{XID_Continue})[^{(;]*.`, 'gu');
  const member =
    field !== null &&
    WORD.test(field) &&
    new RegExp(String.raw`(?<!\p{XID_Continue})${field}\s*:(?!:)`, 'u');
  const candidates = files.flatMap((file) => {
    const text = readText(file) ?? '';
    const code = text.includes(name) ? withoutCommentsAndLiterals(text) : '';
    return [...code.matchAll(struct)].map(({ 0: head, index }) => {
      const start = index + head.length;
      const body = head.endsWith('{') ? code.slice(start, endOfBrackets(code, start)) : '';
      const inBody = member ? body.search(member) : -1;
      const before = code.slice(0, inBody < 0 ? index : start + inBody);
      // Of several structs of that name, the best has the field and lies in the type's modules.
      const words = [...file.split(/[\\/.]/), ...(before.match(/(?<=\bmod\s+)\w+/g) ?? [])];
      const rank = Number(inBody >= 0) + modules.filter((it) => words.includes(it)).length;
      const lines = before.split('\n');
      return { file, line: lines.length, column: [...(lines.at(-1) ?? '')].length + 1, rank };
    });
  });
  return candidates.sort((a, b) => b.rank - a.rank)[0] ?? null;
}
