// Explains why a uniform, storage buffer or push constant was refused for its layout. spirv-val and
// naga name only ids and member numbers, so the types in the module are checked again here, where
// their Rust names are known. The rules applied are wgpu's. They include Vulkan's, so a type that is
// changed as advised works in both.
import { writesWgsl } from '../../toolchain/target';
import type { ModuleCode } from '../../spirv/code';
import { type BufferType, type BufferVariable, buffersOf } from './buffer-types';
import type { RustPlaces } from './rust-places';
import { type Explanation, pointingAt } from './wording';

const UNIFORM_ALIGNMENT = 16;
const MOST_FIELDS = 4;
const FILL_GAPS = 'WGSL loses gaps, so fill those with fields, and check with `--validate layout`';
const NOUNS = {
  Uniform: 'uniform',
  StorageBuffer: 'storage buffer',
  PushConstant: 'push constant',
};

interface Misfit {
  /** The field, such as `Filter::weights`, or the parameter if its whole type is at fault. */
  field: string;
  fact: string;
  /** Returns the remedy, in which the field is called `name`. */
  remedy: (name: string) => string;
}

type Field = { name: string; offset: number; type: BufferType };

const roundUp = (value: number, step: number): number => Math.ceil(value / step) * step;
const withArticle = (type: string): string => `${/^[AEIO]/.test(type) ? 'an' : 'a'} ${type}`;

function alignmentOf(type: BufferType, isUniform: boolean): number {
  if (type.kind === 'scalar') return type.size;
  if (type.kind === 'vector') return type.element.size * (type.count === 2 ? 2 : 4);
  const parts = type.kind === 'array' ? [type.element] : type.fields.map((it) => it.type);
  const least = isUniform ? UNIFORM_ALIGNMENT : 1;
  return Math.max(least, ...parts.map((it) => alignmentOf(it, isUniform)));
}

function sizeOf(type: BufferType): number {
  if (type.kind === 'scalar') return type.size;
  if (type.kind === 'vector') return type.element.size * type.count;
  if (type.kind === 'array') return type.stride * type.length;
  return Math.max(0, ...type.fields.map((it) => it.offset + sizeOf(it.type)));
}

/** The name of glam's vector with `count` components of the scalar or vector `type`. */
function vectorName(type: BufferType, count: number): string {
  if (type.kind === 'vector') return vectorName(type.element, count);
  const scalar = type.kind === 'scalar' ? type.name : '';
  const prefix = { f32: '', f64: 'D', u32: 'U', i32: 'I' }[scalar] ?? scalar.toUpperCase();
  return `${prefix}Vec${count}`;
}

/** glam has a padded twin of each type that is made of `Vec3`s, such as `Mat3A` for `Mat3`. */
function paddedTwin(type: BufferType): string | null {
  const name = type.kind === 'vector' ? vectorName(type, type.count) : type.name;
  const isOfGlam = type.kind === 'vector' || (type.kind === 'struct' && type.isOfGlam);
  return isOfGlam && /^(Vec|Mat|Affine)3$/.test(name) ? `${name}A` : null;
}

function alignThis(type: BufferType, alignment: number): Misfit['remedy'] | null {
  if (type.kind !== 'struct' || type.isOfGlam) return null;
  return () => `put \`#[repr(C, align(${alignment}))]\` on \`${type.name}\``;
}

/** Returns the remedy for an array whose elements are too close together. */
function widenElements(array: BufferType & { kind: 'array' }, alignment: number): Misfit['remedy'] {
  const { element, length, stride } = array;
  const twin = paddedTwin(element);
  if (twin) return (name) => `change the elements in ${name} to ${twin}`;
  if (element.kind === 'array') return widenElements(element, alignment);
  if (element.kind === 'vector' && element.count === 3)
    return (name) => `change the elements in ${name} to ${vectorName(element, 4)}`;
  if (element.kind === 'struct')
    return alignThis(element, alignment) ?? ((name) => `store the columns in ${name} as Vec4s`);
  const vector = vectorName(element, 4);
  const scalarSize = element.kind === 'vector' ? element.element.size : element.size;
  const count = Math.ceil((length * stride) / (4 * scalarSize));
  return (name) => `make ${name} ${withArticle(count === 1 ? vector : `[${vector}; ${count}]`)}`;
}

/** Checks one field, but not the fields of a struct of the user's that it holds. */
function misfitOf(
  { name: field, offset, type }: Field,
  previous: Field | undefined,
  hasMoved: boolean,
  isUniform: boolean,
): Misfit | null {
  const alignment = alignmentOf(type, isUniform);
  const where = isUniform && type.kind !== 'vector' ? ' in a uniform' : '';
  const noun = type.kind === 'vector' ? vectorName(type, type.count) : type.kind;
  const kind = type.kind === 'array' ? 'an array' : withArticle(noun);
  const misplaced =
    offset % alignment !== 0 &&
    `is at offset ${offset}, but ${kind}${where} must start at a multiple of ${alignment}`;

  if (type.kind === 'array' && type.stride % alignment !== 0) {
    const crowded = `has elements ${type.stride} bytes apart, but they must be a multiple of ${alignment} apart${where}`;
    return { field, fact: misplaced || crowded, remedy: widenElements(type, alignment) };
  }
  const twin = paddedTwin(type);
  if (twin && (misplaced || type.kind === 'struct')) {
    const fact =
      type.kind === 'struct'
        ? `at offset ${offset} is ${withArticle(type.name)}, whose columns are 12 bytes apart, but each must start at a multiple of 16`
        : misplaced || '';
    return { field, fact, remedy: (name) => `make ${name} ${withArticle(twin)}` };
  }
  if (misplaced) {
    const remedy = alignThis(type.kind === 'array' ? type.element : type, alignment);
    if (remedy) return { field, fact: misplaced, remedy };
  }
  // The remaining remedies count bytes, and that count changes once an earlier field is fixed.
  if (hasMoved) return null;
  const padTo = (start: number): Misfit['remedy'] => {
    return (name) => `put a field of ${start - offset} bytes of padding before ${name}`;
  };
  if (misplaced) return { field, fact: misplaced, remedy: padTo(roundUp(offset, alignment)) };
  if (previous?.type.kind !== 'struct') return null;
  const step = alignmentOf(previous.type, isUniform);
  const end = previous.offset + roundUp(sizeOf(previous.type), step);
  if (offset >= end) return null;
  const fact = `is at offset ${offset}, but the struct before it counts as padded up to offset ${end}`;
  return { field, fact, remedy: alignThis(previous.type, step) ?? padTo(end) };
}

function misfitsAmong(fields: Field[], isUniform: boolean): Misfit[] {
  const misfits: Misfit[] = [];
  for (const [index, field] of fields.entries()) {
    const own = misfitOf(field, fields[index - 1], misfits.length > 0, isUniform);
    if (own) misfits.push(own);
    let inner = field.type;
    while (inner.kind === 'array') inner = inner.element;
    if (inner.kind !== 'struct' || inner.isOfGlam) continue;
    const prefix = `${inner.name}::`;
    const named = inner.fields.map((it) => ({ ...it, name: prefix + it.name }));
    misfits.push(...misfitsAmong(named, isUniform));
  }
  return [...new Map(misfits.map((it) => [it.field, it])).values()];
}

function misfitsIn({ name, type }: BufferVariable, isUniform: boolean): Misfit[] {
  return misfitsAmong([{ name: `\`${name}\``, offset: 0, type }], isUniform);
}

/**
 * Explains the first buffer of `linked` that `isSuspect` accepts and that breaks a rule. Returns null
 * if there is none. `rules` says whose rules they are.
 */
export function explainLayout(
  linked: ModuleCode,
  rules: 'Vulkan' | 'wgpu' | 'WGSL',
  isSuspect: (buffer: BufferVariable) => boolean,
  places: RustPlaces,
): Explanation | null {
  for (const buffer of buffersOf(linked).filter(isSuspect)) {
    const isUniform = buffer.storageClass === 'Uniform';
    const misfits = misfitsIn(buffer, isUniform).slice(0, MOST_FIELDS);
    if (misfits.length === 0) continue;
    const title = `the ${NOUNS[buffer.storageClass]} \`${buffer.name}\` breaks ${rules}'s layout rules`;
    const notes = misfits.map(({ field, fact }) => `${field} ${fact}`);
    const remedies = misfits.map(({ field, remedy }) => remedy(misfits.length > 1 ? field : 'it'));
    const fitsStorage = isUniform && misfitsIn(buffer, false).length === 0;
    const remedy = [...new Set(remedies)].join(', and ');
    // naga writes WGSL without offsets, so a gap that only an alignment makes would be closed again.
    const losesGaps =
      writesWgsl(places.checked.subject.settings.target) && /\b\w+3A\b|align\(/.test(remedy);
    return {
      diagnosis: 'buffer-layout',
      message: pointingAt(title, places.ofParameter(buffer.id, linked), notes, places),
      hint:
        remedy +
        (fitsStorage ? `, or make \`${buffer.name}\` a storage_buffer` : '') +
        (losesGaps ? `\n${FILL_GAPS}` : ''),
    };
  }
  return null;
}
