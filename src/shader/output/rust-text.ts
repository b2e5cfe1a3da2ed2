// Writes names and texts as Rust source, so that whatever they hold stays a name or a text.

const KEYWORDS = new Set(
  `_ abstract as async await become box break const continue crate do dyn else enum extern false
  final fn for gen if impl in let loop macro match mod move mut override priv pub ref return self
  Self static struct super trait true try type typeof unsafe unsized use virtual where while
  yield`.split(/\s+/),
);

/** Whether `word` is a keyword in any edition. */
export function isKeyword(word: string): boolean {
  return KEYWORDS.has(word);
}

/**
 * Escapes all but printable ASCII and newlines, so that no text can end the literal or trip a lint.
 */
export function stringLiteral(text: string): string {
  const escape = (sign: string): string =>
    /["\\]/.test(sign) ? `\\${sign}` : `\\u{${sign.codePointAt(0)?.toString(16)}}`;
  return `"${text.replace(/["\\]|[^\n -~]/gu, escape)}"`;
}

/** Turns `storage_buffer` into `StorageBuffer`. */
export function variantOf(name: string): string {
  return name.replace(/(?:^|_)(.)/g, (_, letter: string) => letter.toUpperCase());
}

/** Replaces what cannot be in an identifier with `_`, and puts `_` after a keyword. */
export function identifierOf(name: string): string {
  const word = name.normalize('NFC').replace(/\P{XID_Continue}+/gu, '_');
  if (!/^[\p{XID_Start}_]/u.test(word)) return `_${word || '_'}`;
  return isKeyword(word) ? `${word}_` : word;
}

export const DERIVE = '#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]';

export function indented(text: string): string {
  return text.replace(/^(?=.)/gm, '    ');
}

/** Returns `head { … }` with each of `items` on a line of its own. */
export function block(head: string, items: string[]): string {
  return `${head} {\n${items.map((item) => `${indented(item)}\n`).join('')}}`;
}

export function enumItem(name: string, variants: Iterable<string>): string {
  const rows = [...variants].map((variant) => `${variant},`);
  return `${DERIVE}\n${block(`pub enum ${name}`, rows)}`;
}
