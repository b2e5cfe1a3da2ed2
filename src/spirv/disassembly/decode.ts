// Gives each instruction of a SPIR-V module its name, and splits its words into operands as the
// grammar says. Words that the grammar does not explain, as in an instruction from a newer SPIR-V,
// are kept in spirv-as's notation for raw words: `!123`.
import { type Instruction, stringAt } from '../instructions';
import type { Grammar } from './grammar';
import { type NumberType, numberText } from './numbers';

/** An id, the spelling of a number or an enumerant, or the content of a literal string. */
export type Operand = number | string | { string: string };

export interface DecodedInstruction {
  /** The opcode's name, such as `OpLoad`. */
  name: string;
  result: number | null;
  /** The operands other than the result id. A result type comes first. */
  operands: Operand[];
  raw: Instruction;
}

/** What earlier instructions have declared, on which the meaning of later words depends. */
interface Declarations {
  numberTypes: Map<number, NumberType>;
  typeOfValue: Map<number, number>;
  /** The names of the extended instruction sets, by id. */
  imports: Map<number, string>;
}

const F32: NumberType = { kind: 'f', width: 32 };
const U32: NumberType = { kind: 'u', width: 32 };

export function stringOf(operand: Operand | undefined): string {
  return typeof operand === 'object' ? operand.string : '';
}

class OperandReader {
  result: number | null = null;
  readonly operands: Operand[] = [];
  private position = 0;

  constructor(
    private readonly words: Uint32Array,
    private readonly grammar: Grammar,
    private readonly declared: Declarations,
  ) {}

  readAll(kinds: string[]): void {
    this.readKinds(kinds);
    for (const word of this.take(Infinity)) this.operands.push(`!${word}`);
  }

  private readKinds(kinds: string[]): void {
    for (const kind of kinds) {
      const parts = kind.replace(/[?*]$/, '').split(',');
      do for (const part of parts) if (this.hasMore()) this.read(part);
      while (kind.endsWith('*') && this.hasMore());
    }
  }

  private hasMore(): boolean {
    return this.position < this.words.length;
  }

  private take(count: number): Uint32Array {
    const taken = this.words.subarray(this.position, this.position + count);
    this.position += taken.length;
    return taken;
  }

  private read(kind: string): void {
    const { numberTypes, typeOfValue } = this.declared;
    // The first word of a constant is its type, and that of an OpSwitch is its selector.
    const first = this.words[0] ?? 0;
    if (kind === 'string') this.readString();
    else if (kind === 'float') this.readNumber(F32);
    else if (kind === 'number') this.readNumber(numberTypes.get(first));
    else if (kind === 'case') this.readNumber(numberTypes.get(typeOfValue.get(first) ?? 0));
    else this.readWord(kind, this.take(1)[0] ?? 0);
  }

  private readString(): void {
    const { text, rest } = stringAt(this.words, this.position);
    this.position = this.words.length - rest.length;
    this.operands.push({ string: text });
  }

  private readNumber(type = U32): void {
    this.operands.push(numberText(this.take(type.width > 32 ? 2 : 1), type));
  }

  private readWord(kind: string, word: number): void {
    const { instructions, values, masks, extended } = this.grammar;
    if (kind === 'result') this.result = word;
    else if (kind === 'id' || kind === 'type') this.operands.push(word);
    else if (kind === 'integer') this.operands.push(String(word));
    else if (kind === 'extended') {
      const set = this.declared.imports.get(this.words[2] ?? 0) ?? '';
      this.operands.push(extended[set]?.[word] ?? String(word));
    } else if (kind === 'opcode') {
      // OpSpecConstantOp names another instruction, whose type and result it has already given.
      const row = instructions[word]?.replace(/^Op(\w+)( type result)?/, '$1');
      this.readEnumerants(word, [row]);
    } else if (kind in masks) {
      const bits = Array.from({ length: 32 }, (_, bit) => 2 ** bit).filter((it) => word & it);
      const rows = (word === 0 ? [0] : bits).map((bit) => masks[kind]?.[bit]);
      this.readEnumerants(word, rows);
    } else this.readEnumerants(word, [values[kind]?.[word]]);
  }

  /** Spells `word` by the names in its `rows` of the grammar, and reads the operands they add. */
  private readEnumerants(word: number, rows: (string | undefined)[]): void {
    const known = rows.flatMap((row) => (row === undefined ? [] : [row.split(' ')]));
    if (known.length < rows.length) {
      this.operands.push(`!${word}`);
      return this.readAll([]);
    }
    this.operands.push(known.map(([name]) => name).join('|'));
    this.readKinds(known.flatMap((row) => row.slice(1)));
  }
}

function noteDeclaration(
  { name, result, operands: [first, second] }: DecodedInstruction,
  { numberTypes, typeOfValue, imports }: Declarations,
): void {
  if (result === null) return;
  if (name === 'OpExtInstImport') imports.set(result, stringOf(first));
  else if (name === 'OpTypeInt')
    numberTypes.set(result, { kind: second === '1' ? 'i' : 'u', width: Number(first) });
  else if (name === 'OpTypeFloat') numberTypes.set(result, { kind: 'f', width: Number(first) });
  else if (typeof first === 'number') typeOfValue.set(result, first);
}

export function decode(instructions: Instruction[], grammar: Grammar): DecodedInstruction[] {
  const declared = { numberTypes: new Map(), typeOfValue: new Map(), imports: new Map() };
  return instructions.map((raw) => {
    const { opcode, operands: words } = raw;
    const firstWord = (words.length + 1) * 0x10000 + opcode;
    const [name = '', ...kinds] = (grammar.instructions[opcode] ?? `!${firstWord}`).split(' ');
    const reader = new OperandReader(words, grammar, declared);
    reader.readAll(kinds);
    const decoded = { name, result: reader.result, operands: reader.operands, raw };
    noteDeclaration(decoded, declared);
    return decoded;
  });
}
