// Reads the entry points of a SPIR-V module, which may be truncated or malformed. The numeric
// constants come from the SPIR-V specification.
import { capabilities, capabilityNumbers } from '../../registry/spirv-names.json';
import { required, stringAt, unlessMalformed } from './instructions';
import {
  type EntryInterface,
  STAGES,
  type SpecConstant,
  type VertexInput,
  reachableFrom,
  sortBindings,
} from './interface';
import { TypeReader } from './layout';
import {
  DECORATION,
  type FunctionUses,
  MODE,
  type Outline,
  constantValue,
  declared,
  decorationOf,
  outlineOf,
  typeOfVariable,
} from './outline';
import { bindingOf } from './resources';
import { OP } from './opcodes';

const STORAGE_CLASS = { input: 1, pushConstant: 9 };
const WORKGROUP_STAGES = /^(compute|kernel|task|mesh)/;

/** Returns the workgroup size. A specialisation constant contributes its default value. */
function workgroupSizeOf(entry: number, outline: Outline): EntryInterface['workgroupSize'] {
  const valuesOf = (ids: Uint32Array): Uint32Array => ids.map((id) => constantValue(outline, id));
  const three = ([x, y, z]: Uint32Array): [number, number, number] => [
    required(x),
    required(y),
    required(z),
  ];
  const builtIn = outline.declarations.get(outline.builtInSize ?? -1);
  if (builtIn && builtIn.opcode !== OP.variable)
    return three(valuesOf(builtIn.operands.subarray(2)));
  const mode = outline.sizes.get(entry)?.operands;
  if (!mode) return null;
  return three(mode[1] === MODE.localSize ? mode.subarray(2) : valuesOf(mode.subarray(2)));
}

function specConstantsOf(constants: number[], outline: Outline): SpecConstant[] {
  const described = [...new Set(constants)].flatMap((constant) => {
    const id = decorationOf(outline, DECORATION.specId, constant);
    const name = outline.names.get(constant) ?? null;
    return id === undefined ? [] : { id, default: constantValue(outline, constant), name };
  });
  return described.sort((a, b) => a.id - b.id);
}

function vertexInputsOf(variables: number[], outline: Outline, types: TypeReader): VertexInput[] {
  const inputs = variables.flatMap((variable) => {
    // A built-in, such as the vertex index, has no location.
    const location = decorationOf(outline, DECORATION.location, variable);
    if (location === undefined) return [];
    const name = outline.names.get(variable) ?? null;
    return types.vertexInputs(typeOfVariable(outline, variable), name, location);
  });
  return inputs.sort((a, b) => a.location - b.location);
}

function capabilityName(number: number): string {
  return capabilities[capabilityNumbers.indexOf(number)] ?? `capability${number}`;
}

function interfaceOf(operands: Uint32Array, outline: Outline, types: TypeReader): EntryInterface {
  const [model, entry] = [required(operands[0]), required(operands[1])];
  const { text: name, rest: listed } = stringAt(operands, 2);
  const usesOf = (id: number): FunctionUses => required(outline.functions.get(id));
  const uses = [...reachableFrom(entry, (id) => usesOf(id).calls)].map(usesOf);
  // OpEntryPoint lists resources only from SPIR-V 1.4 on, so the functions are searched too.
  const variables = [...new Set([...listed, ...uses.flatMap((it) => [...it.variables])])];
  const inClass = (storageClass: number): number[] =>
    variables.filter((id) => declared(outline, id, OP.variable)[2] === storageClass);
  const [pushed] = inClass(STORAGE_CLASS.pushConstant);
  const constants = uses.flatMap((it) => [...it.specConstants]);
  const stage = STAGES[model] ?? `model${model}`;
  const attributes = stage === 'vertex' ? inClass(STORAGE_CLASS.input) : [];
  return {
    name,
    stage,
    workgroupSize: WORKGROUP_STAGES.test(stage) ? workgroupSizeOf(entry, outline) : null,
    bindings: sortBindings(variables.flatMap((id) => bindingOf(id, outline, types) ?? [])),
    capabilities: [...new Set(outline.capabilities.map(capabilityName))].sort(),
    extensions: [...new Set(outline.extensions)].sort(),
    pushConstants:
      pushed === undefined ? null : types.layoutOfBlock(typeOfVariable(outline, pushed)),
    specConstants: specConstantsOf(constants, outline),
    vertexInputs: vertexInputsOf(attributes, outline, types),
  };
}

/** Returns the entry points in module order, or null if the module is truncated or malformed. */
export function reflectSpirv(module: Buffer): EntryInterface[] | null {
  return unlessMalformed(() => {
    const outline = outlineOf(module);
    const types = new TypeReader(outline);
    return outline.entryPoints.map((operands) => interfaceOf(operands, outline, types));
  });
}
