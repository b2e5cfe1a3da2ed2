// Writes registry/spirv-grammar.json, the names and operands that `disassemble` needs, from the
// machine-readable grammar in Khronos' SPIRV-Headers. src/spirv/grammar.ts describes the result.
// Usage: write-spirv-grammar.mjs FOLDER
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fail, inProject } from './release-support.mjs';

const CORE = 'spirv.core.grammar.json';
/** The extended instruction sets whose instructions spirv-as knows by name, with their grammars. */
const EXTENDED = { 'GLSL.std.450': 'extinst.glsl.std.450.grammar.json' };
const SHORT_KINDS = {
  IdResultType: 'type',
  IdResult: 'result',
  IdRef: 'id',
  IdScope: 'id',
  IdMemorySemantics: 'id',
  LiteralInteger: 'integer',
  LiteralFloat: 'float',
  LiteralString: 'string',
  LiteralContextDependentNumber: 'number',
  LiteralExtInstInteger: 'extended',
  LiteralSpecConstantOpInteger: 'opcode',
  PairLiteralIntegerIdRef: 'case,id',
  PairIdRefLiteralInteger: 'id,integer',
  PairIdRefIdRef: 'id,id',
};

const [folder = ''] = process.argv.slice(2);
if (!existsSync(join(folder, CORE)))
  fail(`"${folder}" has no ${CORE}`, 'name the folder include/spirv/unified1 of SPIRV-Headers');
const read = (name) => JSON.parse(readFileSync(join(folder, name), 'utf8'));
const core = read(CORE);

const row = (name, operands = []) =>
  [name, ...operands.map((it) => (SHORT_KINDS[it.kind] ?? it.kind) + (it.quantifier ?? ''))].join(
    ' ',
  );
const tableOf = (items, entry) => Object.fromEntries(items.map(entry));
const enumerations = (category) =>
  tableOf(
    core.operand_kinds.filter((it) => it.category === category),
    ({ kind, enumerants }) => [
      kind,
      tableOf(enumerants, (it) => [Number(it.value), row(it.enumerant, it.parameters)]),
    ],
  );

const grammar = {
  source: `SPIR-V ${core.major_version}.${core.minor_version} revision ${core.revision}`,
  notice: core.copyright.slice(0, 2).join(' '),
  instructions: tableOf(core.instructions, (it) => [it.opcode, row(it.opname, it.operands)]),
  values: enumerations('ValueEnum'),
  masks: enumerations('BitEnum'),
  extended: tableOf(Object.entries(EXTENDED), ([set, file]) => [
    set,
    tableOf(read(file).instructions, (it) => [it.opcode, it.opname]),
  ]),
};
writeFileSync(inProject('registry/spirv-grammar.json'), `${JSON.stringify(grammar, null, 2)}\n`);
