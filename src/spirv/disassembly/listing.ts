// Prints a SPIR-V module in the assembly syntax of spirv-as. The debug instructions become names and
// comments, so what is left is the code of a build without debug information.
//
// Rust-GPU's own `--disassemble` cannot serve here: it prints the module before spirv-opt has run.
import { type SourceLine, debugInfoOf } from '../debug-info';
import { instructionsOf } from '../instructions';
import { type DecodedInstruction, type Operand, decode, stringOf } from './decode';
import { entryPointName, isEntryPoint, neededBy } from './entry-point';
import type { Grammar } from './grammar';
import { nameIds } from './id-names';

const DEBUG_INSTRUCTION = /^Op(Source\w*|Name|MemberName|Line|NoLine|ModuleProcessed)$/;
/**
 * These instructions give a function its structure. Most are made by the linker and have no source
 * line, and saying so each time would bury the code.
 */
const STRUCTURAL = /^Op(Function(Parameter|End)?|Label|Phi|\w+Merge|Branch\w*|Switch|Return)$/;
/** Opcodes start in this column, unless the result's name is too long for that. */
const OPCODE_COLUMN = 12;

/** Returns the lines of each source file whose text Rust-GPU has embedded, by the file's path. */
function embeddedSources(instructions: DecodedInstruction[]): Map<string, string[]> {
  const paths = new Map<Operand | null | undefined, string>();
  const texts = new Map<string, string>();
  let path = '';
  for (const { name, result, operands } of instructions) {
    if (name === 'OpString') paths.set(result, stringOf(operands[0]));
    else if (name === 'OpSourceContinued') texts.set(path, texts.get(path) + stringOf(operands[0]));
    else if (name === 'OpSource') {
      path = paths.get(operands[2]) ?? '';
      texts.set(path, stringOf(operands[3]));
    }
  }
  return new Map([...texts].map(([file, text]) => [file, text.split('\n')]));
}

/** Shortens the path of a file in Rust's library or a downloaded crate to start at that crate. */
function shortPath(path: string): string {
  return path
    .replaceAll('\\', '/')
    .replace(/^.*\/(rustlib\/src\/rust|rustc\/\w+)\/library\//, '')
    .replace(/^.*\/(registry\/src\/[^/]+|git\/checkouts)\//, '');
}

/** Replaces the characters that would end a comment early or act on the terminal. */
function comment(text: string): string {
  return `; ${text.replace(/\p{Cc}/gu, ' ').trim()}`;
}

function withoutDebugInstructions(instructions: DecodedInstruction[]): DecodedInstruction[] {
  const code = instructions.filter(({ name }) => !DEBUG_INSTRUCTION.test(name));
  // An OpString stays if the code uses it, as debug printf does for its format.
  const used = new Set(code.flatMap(({ operands }) => operands));
  return code.filter(({ name, result }) => name !== 'OpString' || used.has(result ?? -1));
}

function instructionText(
  { name, result, operands }: DecodedInstruction,
  spellId: (id: number) => string,
): string {
  const spell = (operand: Operand): string => {
    if (typeof operand === 'object') return `"${operand.string.replace(/["\\]/g, '\\$&')}"`;
    return typeof operand === 'number' ? spellId(operand) : operand;
  };
  const assignment = result === null ? '' : `${spellId(result)} = `;
  return assignment.padStart(OPCODE_COLUMN) + [name, ...operands.map(spell)].join(' ');
}

/**
 * Returns the module's text. With `entry`, it has only the entry points of that name and what they
 * use. This throws `Malformed` if the module is.
 */
export function listingOf(module: Buffer, entry: string | null, grammar: Grammar): string {
  const raw = [...instructionsOf(module)];
  const all = decode(raw, grammar);
  const { lines, memberNames } = debugInfoOf(raw);
  const sources = embeddedSources(all);
  const spellId = nameIds(all);
  const code = withoutDebugInstructions(all);
  const chosen = code.filter((it) => isEntryPoint(it) && entryPointName(it) === entry);

  const originOf = (place: SourceLine | undefined): string => {
    if (!place) return comment('no source line');
    const text = sources.get(place.file)?.[place.line - 1]?.trim() ?? '';
    return comment(`${shortPath(place.file)}:${place.line}  ${text}`);
  };
  const version = module.readUInt32LE(4);
  const output = [comment(`SPIR-V ${(version >> 16) & 0xff}.${(version >> 8) & 0xff}`)];
  let lastOrigin = originOf(undefined);
  for (const instruction of entry === null ? code : neededBy(chosen, code)) {
    const { name, result } = instruction;
    if (name === 'OpFunction') {
      output.push('');
      lastOrigin = originOf(undefined);
    }
    const place = lines.get(instruction.raw);
    const origin = !place && STRUCTURAL.test(name) ? lastOrigin : originOf(place);
    if (origin !== lastOrigin) output.push(origin);
    lastOrigin = origin;
    const text = instructionText(instruction, spellId);
    const members = memberNames.get(result ?? -1);
    output.push(members ? `${text}  ${comment(Object.values(members).join(', '))}` : text);
  }
  return `${output.join('\n')}\n`;
}
