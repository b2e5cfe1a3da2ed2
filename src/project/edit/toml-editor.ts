// Changes values in a user's TOML file, and leaves every other character as it is: comments, order,
// spacing, line ends and a byte-order mark.
//
// It works on the syntax tree of toml-eslint-parser. The packages that print a changed document
// anew (@decimalturn/toml-patch, and toml_edit as @rainbowatcher/toml-edit-js) drop the comments
// beside a removed key and rewrite line ends. Each result is parsed again, by another parser.
import { isDeepStrictEqual } from 'node:util';
import { RgpuError } from '../../support/errors';
import { isRecord } from '../../support/read';
import { type Table, parseToml, tableAt } from '../toml';
import { TomlDocument } from './toml-document';
import { formatKeys, formatValue } from './toml-format';

export interface TomlEdit {
  /** The keys that lead to the value from the top of the document. */
  keys: string[];
  /** The new value, or undefined to remove it. Of a table or array, only what differs is written. */
  value: unknown;
}

const BYTE_ORDER_MARK = '\uFEFF';

/** Returns a copy in which two spellings of one value are equal, for comparing. */
function comparable(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(comparable);
  if (!isRecord(value) || value instanceof Date) return value;
  // A table that only its dotted keys or subtables define vanishes with the last of them.
  const entries = Object.entries(value)
    .map(([key, it]) => [key, comparable(it)] as const)
    .filter(([, it]) => it !== undefined);
  return entries.length === 0 ? undefined : Object.fromEntries(entries);
}

const isSame = (a: unknown, b: unknown): boolean => isDeepStrictEqual(comparable(a), comparable(b));

function withValue(table: unknown, [key, ...rest]: string[], value: unknown): unknown {
  if (key === undefined) return value;
  return { ...tableAt(table), [key]: withValue(tableAt(table)[key], rest, value) };
}

class Editor {
  constructor(
    public text: string,
    private readonly parse: (text: string) => TomlDocument,
  ) {}

  private get document(): TomlDocument {
    return this.parse(this.text);
  }

  change(keys: string[], from: unknown, to: unknown): void {
    if (to === undefined) return this.remove(keys);
    if (from !== undefined && isSame(from, to)) return;
    if (isRecord(from) && isRecord(to)) return this.changeTable(keys, from, to);
    if (Array.isArray(from) && Array.isArray(to) && this.changeArray(keys, from, to)) return;
    const { document } = this;
    const pair = document.pairAt(keys);
    if (!pair) this.remove(keys);
    this.text = pair ? document.replaceValue(pair.value, to) : this.document.addPair(keys, to);
  }

  private remove(keys: string[]): void {
    for (let next; (next = this.document.removeOneBelow(keys)) !== null;) this.text = next;
  }

  private changeTable(keys: string[], from: Table, to: Table): void {
    const removed = Object.keys(from).filter((key) => to[key] === undefined);
    for (const [key, value] of Object.entries(to).filter(([, it]) => it !== undefined)) {
      // A new key takes the place of a removed one, so that `version` stands where `git` stood.
      const { document } = this;
      const [vacant] = Object.hasOwn(from, key) ? [] : removed;
      const pair = vacant !== undefined && document.pairAt([...keys, vacant]);
      if (pair) this.text = document.renameKey(pair, key);
      this.change([...keys, key], from[(pair && removed.shift()) || key], value);
    }
    for (const key of removed) this.remove([...keys, key]);
  }

  /** Edits an array element by element. Returns false if the new order does not allow that. */
  private changeArray(keys: string[], from: unknown[], to: unknown[]): boolean {
    const stays = from.map((old) => to.some((it) => isSame(it, old)));
    const kept = from.filter((_, i) => stays[i]);
    const isInPlace = from.length === to.length;
    if (!isInPlace && !isSame(kept, to.slice(0, kept.length))) return false;
    for (const [i, old] of [...from.entries()].reverse()) {
      const { document } = this;
      const array = document.pairAt(keys)?.value;
      const element = array?.type === 'TOMLArray' && array.elements[i];
      if (!element) return false;
      if (isInPlace && !isSame(old, to[i])) this.text = document.replaceValue(element, to[i]);
      if (!isInPlace && !stays[i]) this.text = document.removeItem(array, element);
    }
    for (const value of isInPlace ? [] : to.slice(kept.length)) {
      const { document } = this;
      const array = document.pairAt(keys)?.value;
      if (array?.type !== 'TOMLArray') return false;
      this.text = document.addItem(array, formatValue(value));
    }
    return true;
  }
}

/**
 * Returns `text`, the exact content of the file at `path`, with the edits made in turn. It throws
 * if the text is not TOML, or if the result would mean anything but the old values with the edits.
 */
export async function editToml(text: string, path: string, edits: TomlEdit[]): Promise<string> {
  const { parseTOML } = await import('toml-eslint-parser');
  const mark = text.startsWith(BYTE_ORDER_MARK) ? BYTE_ORDER_MARK : '';
  const editor = new Editor(
    text.slice(mark.length),
    (it) => new TomlDocument(it, parseTOML(it, { tomlVersion: '1.1' })),
  );
  const values = (): Table =>
    parseToml(editor.text.replaceAll('\r\n', '\n'), path, 'manifest-invalid');

  for (const { keys, value } of edits) {
    const before = values();
    try {
      editor.change(keys, tableAt(before, ...keys.slice(0, -1))[keys.at(-1) ?? ''], value);
      if (!isSame(values(), withValue(before, keys, value)))
        throw new Error('the edited text has other values than the intended ones');
    } catch (cause) {
      const message = `\`${formatKeys(keys)}\` in ${path} is written in a way that cannot be edited safely`;
      const hint = value === undefined ? 'remove it' : `set it to ${formatValue(value)}`;
      throw new RgpuError('manifest-invalid', message, `${hint} by hand`, { cause });
    }
  }
  return mark + editor.text;
}
