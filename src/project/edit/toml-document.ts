// The small changes from which an edit of a TOML file is made. Each replaces only the characters of
// the nodes that it concerns, as an ESLint fix does, and returns the new text.
import type { AST } from 'toml-eslint-parser';
import { fitsLiteralString, formatKey, formatKeys, formatValue } from './toml-format';

type Keys = (string | number)[];
type Container = AST.TOMLTopLevelTable | AST.TOMLTable | AST.TOMLInlineTable;
type List = AST.TOMLArray | AST.TOMLInlineTable;

/** A node, with the keys that lead to it from the top of the document. */
interface Located<Node> {
  keys: Keys;
  node: Node;
}

const startsWith = (keys: Keys, prefix: Keys): boolean => prefix.every((it, i) => keys[i] === it);
const itemsOf = (list: List): AST.TOMLNode[] =>
  list.type === 'TOMLArray' ? list.elements : list.body;

export class TomlDocument {
  private readonly containers: Located<Container>[] = [];
  private readonly pairs: Located<AST.TOMLKeyValue>[] = [];

  constructor(
    private readonly text: string,
    private readonly program: AST.TOMLProgram,
  ) {
    this.locate([], program.body[0]);
  }

  private locate(keys: Keys, container: Container): void {
    this.containers.push({ keys, node: container });
    for (const node of container.body) {
      if (node.type === 'TOMLTable') {
        this.locate(node.resolvedKey, node);
        continue;
      }
      const own = node.key.keys.map((it) => (it.type === 'TOMLBare' ? it.name : it.value));
      this.pairs.push({ keys: [...keys, ...own], node });
      if (node.value.type === 'TOMLInlineTable') this.locate([...keys, ...own], node.value);
    }
  }

  /** Returns the `key = value` at these keys. A table with a header or dotted keys has none. */
  pairAt(keys: string[]): AST.TOMLKeyValue | undefined {
    return this.pairs.find((it) => it.keys.length === keys.length && startsWith(it.keys, keys))
      ?.node;
  }

  replaceValue(node: AST.TOMLContentNode, value: unknown): string {
    const wasLiteral = 'style' in node && node.style === 'literal';
    const staysLiteral = wasLiteral && typeof value === 'string' && fitsLiteralString(value);
    return this.splice(...node.range, staysLiteral ? `'${value}'` : formatValue(value));
  }

  /** Replaces the last part of a pair's key. */
  renameKey({ key }: AST.TOMLKeyValue, name: string): string {
    return this.splice(...(key.keys.at(-1) ?? key).range, formatKey(name));
  }

  /** Adds a key that does not exist yet, after its siblings and in their style. */
  addPair(keys: string[], value: unknown): string {
    const parent = keys.slice(0, -1);
    const container = this.containers
      .filter((it) => startsWith(parent, it.keys))
      .reduce((a, b) => (b.keys.length > a.keys.length ? b : a));
    const { node } = container;
    const pairFrom = (depth: number): string =>
      `${formatKeys(keys.slice(depth))} = ${formatValue(value)}`;
    const pair = pairFrom(container.keys.length);
    if (node.type === 'TOMLInlineTable') return this.addItem(node, pair);

    const sibling = this.pairs.findLast(
      (it) => it.node.parent === node && startsWith(it.keys, parent),
    );
    if (sibling) return this.addLineAfter(sibling.node, pair);
    const { text, newline } = this;
    if (parent.length === 0) return `${pair}${newline}${text && newline}${text}`;
    if (node.type === 'TOMLTable' && container.keys.length === parent.length)
      return this.addLineAfter(node.key, pair, '');
    const gap = text && (text.endsWith('\n') ? newline : newline + newline);
    return text + gap + [`[${formatKeys(parent)}]`, pairFrom(parent.length), ''].join(newline);
  }

  /** Appends to an array or an inline table, on a line of its own if the last item has one. */
  addItem(list: List, item: string): string {
    const last = itemsOf(list).at(-1);
    const [start, end] = list.range;
    if (!last)
      return this.splice(start + 1, start + 1, list.type === 'TOMLArray' ? item : ` ${item} `);
    const after = last.range[1];
    if (this.indentOf(last) === null || this.lineEnd(after) >= end)
      return this.splice(after, after, `, ${item}`);
    if (this.commaAfter(last)) return this.addLineAfter(last, `${item},`);
    const added = this.addLineAfter(last, item);
    return `${added.slice(0, after)},${added.slice(after)}`;
  }

  /** Removes one pair or header at or below these keys. Returns null if none is left. */
  removeOneBelow(keys: string[]): string | null {
    const pair = this.pairs.find((it) => startsWith(it.keys, keys))?.node;
    if (pair?.parent.type === 'TOMLInlineTable') return this.removeItem(pair.parent, pair);
    if (pair) return this.erase(...pair.range);
    const table = this.containers.find((it) => startsWith(it.keys, keys))?.node;
    return table?.type === 'TOMLTable' ? this.erase(...table.range) : null;
  }

  /** Removes an item of an array or an inline table, with one comma. */
  removeItem(list: List, item: AST.TOMLNode): string {
    const [start, end] = item.range;
    const comma = this.commaAfter(item);
    if (comma) return this.erase(start, comma.range[1]);
    const previous = itemsOf(list).at(-2);
    const before = previous && this.commaAfter(previous);
    if (!before) return this.erase(start, end);
    const [commaStart, commaEnd] = before.range;
    if (!this.text.slice(commaEnd, start).includes('\n')) return this.splice(commaStart, end, '');
    const erased = this.erase(start, end);
    return erased.slice(0, commaStart) + erased.slice(commaEnd);
  }

  private get newline(): string {
    return /\r?\n/.exec(this.text)?.[0] ?? '\n';
  }

  private splice(start: number, end: number, text: string): string {
    return this.text.slice(0, start) + text + this.text.slice(end);
  }

  private lineStart(offset: number): number {
    return this.text.slice(0, offset).lastIndexOf('\n') + 1;
  }

  private lineEnd(offset: number): number {
    return offset + this.text.slice(offset).search(/\r?\n|$/);
  }

  /** Returns the blanks before a node, or null if the node does not start its line. */
  private indentOf({ range: [start] }: AST.TOMLNode): string | null {
    const before = this.text.slice(this.lineStart(start), start);
    return before.trim() === '' ? before : null;
  }

  private commaAfter({ range: [, end] }: AST.TOMLNode): AST.Token | null {
    const next = this.program.tokens.find(({ range }) => range[0] >= end);
    return next?.type === 'Punctuator' && next.value === ',' ? next : null;
  }

  private addLineAfter(node: AST.TOMLNode, line: string, indent = this.indentOf(node)): string {
    const end = this.lineEnd(node.range[1]);
    const newline = /^\r?\n/.exec(this.text.slice(end))?.[0] ?? this.newline;
    return this.splice(end, end, `${newline}${indent ?? ''}${line}`);
  }

  /** Removes a range, and its line if that becomes empty. A comment beside the range stays. */
  private erase(start: number, end: number): string {
    const { text } = this;
    const [from, to] = [this.lineStart(start), this.lineEnd(end)];
    const rest = text.slice(end, to).trimStart();
    if (rest !== '') return this.splice(start, to, rest);
    const kept = text.slice(from, start).trimEnd();
    if (kept !== '') return this.splice(from, to, kept);

    const above = text.slice(0, from);
    if (to === text.length) return above.replace(/(\r?\n)+$/, '');
    const below = text.slice(to).replace(/^\r?\n/, '');
    // A paragraph that vanishes takes one of the blank lines around it along.
    if (!/(^|\n\r?\n)$/.test(above)) return above + below;
    return below === '' ? above.replace(/\r?\n$/, '') : above + below.replace(/^\r?\n/, '');
  }
}
