// The shape of registry/spirv-grammar.json, which scripts/write-spirv-grammar.mjs derives from
// Khronos' grammar of SPIR-V.
//
// A table maps a number to a row. A row is a name followed by the kinds of its operands, separated
// by spaces, as in `OpLoad type result id MemoryAccess?`. A kind that starts with a capital is an
// enumeration. `?` marks an optional operand, `*` a repeated one, and a comma joins a pair.
import * as v from 'valibot';

const table = v.record(v.string(), v.string());
const tablesByName = v.record(v.string(), table);

export const grammarSchema = v.object({
  instructions: table,
  /** The enumerations of which an operand holds one value. */
  values: tablesByName,
  /** The enumerations of which an operand holds a set of bits. */
  masks: tablesByName,
  /** The instructions of each set that `OpExtInstImport` can name. */
  extended: tablesByName,
});

export type Grammar = v.InferOutput<typeof grammarSchema>;
