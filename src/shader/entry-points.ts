// Reads the entry points of a SPIR-V module or of WGSL. Neither reader trusts its input.

export interface DeclaredEntryPoint {
  name: string;
  /** In WGSL's words where it has one: `vertex`, `fragment`, `compute` and so on. */
  stage: string;
}

interface Instruction {
  opcode: number;
  operands: Buffer;
}

const MAGIC = 0x07230203;
const WORD = 4;
const HEADER_BYTES = 5 * WORD;
const OP_ENTRY_POINT = 15;
/** By SPIR-V's execution model. */
const STAGES: Record<number, string> = {
  0: 'vertex',
  1: 'tessellation_control',
  2: 'tessellation_evaluation',
  3: 'geometry',
  4: 'fragment',
  5: 'compute',
  6: 'kernel',
  5267: 'task_nv',
  5268: 'mesh_nv',
  5313: 'ray_generation',
  5314: 'intersection',
  5315: 'any_hit',
  5316: 'closest_hit',
  5317: 'miss',
  5318: 'callable',
  5364: 'task',
  5365: 'mesh',
};

/** Little-endian only, as is every host that Rust-GPU runs on. */
export function isSpirv(bytes: Buffer): boolean {
  return bytes.length >= WORD && bytes.readUInt32LE(0) === MAGIC;
}

/** False when the module is cut short or malformed. */
function visitInstructions(module: Buffer, visit: (it: Instruction) => boolean): boolean {
  if (!isSpirv(module) || module.length < HEADER_BYTES || module.length % WORD !== 0) return false;
  for (let start = HEADER_BYTES; start < module.length;) {
    const end = start + module.readUInt16LE(start + 2) * WORD;
    if (end === start || end > module.length) return false;
    const operands = module.subarray(start + WORD, end);
    if (!visit({ opcode: module.readUInt16LE(start), operands })) return false;
    start = end;
  }
  return true;
}

/** In the module's order; null when it is malformed. */
export function spirvEntryPoints(module: Buffer): DeclaredEntryPoint[] | null {
  const found: DeclaredEntryPoint[] = [];
  const isWhole = visitInstructions(module, ({ opcode, operands }) => {
    if (opcode !== OP_ENTRY_POINT) return true;
    // The name follows the execution model and the function's id.
    const nameEnd = operands.indexOf(0, 2 * WORD);
    if (nameEnd < 0) return false;
    const model = operands.readUInt32LE(0);
    const name = operands.toString('utf8', 2 * WORD, nameEnd);
    found.push({ name, stage: STAGES[model] ?? `model${model}` });
    return true;
  });
  return isWhole ? found : null;
}

/** Words and single signs, without comments. Block comments nest. */
function* wgslTokens(text: string): Generator<string> {
  const token = /\/\/|\/\*|\*\/|\p{XID_Continue}+|\S/gu;
  let commentDepth = 0;
  for (let match = token.exec(text); match; match = token.exec(text)) {
    const [word] = match;
    if (word === '/*') commentDepth++;
    else if (commentDepth > 0) commentDepth -= word === '*/' ? 1 : 0;
    else if (word === '//') token.lastIndex = text.indexOf('\n', match.index) + 1 || text.length;
    else yield word;
  }
}

/** In the text's order; null when it is cut short. */
export function wgslEntryPoints(text: string): DeclaredEntryPoint[] | null {
  const stages = new Set(Object.values(STAGES));
  const found: DeclaredEntryPoint[] = [];
  let stage: string | null = null;
  let previous = '';
  let depth = 0;
  for (const token of wgslTokens(text)) {
    if (token === '{') depth++;
    else if (token === '}') depth--;
    else if (previous === '@' && stages.has(token)) stage = token;
    else if (previous === 'fn' && stage !== null) {
      found.push({ name: token, stage });
      stage = null;
    }
    previous = token;
  }
  return depth === 0 && stage === null ? found : null;
}

/** naga's spelling of a name, before it adds `_` or `_NUMBER` to avoid a keyword or a clash. */
function nagaStem(name: string): string {
  const escape = (sign: string, at: number): string =>
    `${at > 0 ? '_' : ''}u${sign.codePointAt(0)?.toString(16).padStart(4, '0')}_`;
  return name
    .replace(/^\d+/, '')
    .replace(/[:<>,]/g, '_')
    .replace(/\W/gu, escape)
    .replace(/_+/g, '_')
    .replace(/_$/, '');
}

export function isWgslNameOf(wgslName: string, name: string): boolean {
  return wgslName.replace(/_\d*$/, '') === nagaStem(name);
}

/**
 * The WGSL entry point for each of `names`; null when their numbers differ. naga keeps the order,
 * which decides between names that it spells alike, and for those that it spells in another way.
 */
export function pairWithWgsl(
  names: string[],
  declared: DeclaredEntryPoint[],
): DeclaredEntryPoint[] | null {
  if (names.length !== declared.length) return null;
  const left = [...declared];
  const bySpelling = names.map((name) => {
    const index = left.findIndex((it) => isWgslNameOf(it.name, name));
    return index < 0 ? undefined : left.splice(index, 1)[0];
  });
  return bySpelling.flatMap((it) => it ?? left.splice(0, 1));
}
