// The commands that look inside a compiled shader or a backend.
import { DISASSEMBLE_OPTIONS } from '../../api/options';
import {
  type CommonOptions,
  type DisassembleOptions,
  type Disassembly,
  disassemble,
  inspect,
  inspectModule,
} from '../../index';
import { flag, option, string } from '../../model/option';
import { isModuleFile } from '../../shader/is-module-file';
import type { CommandDefinition } from '../command';
import { flagsOf } from '../flags';
import { moduleSummary } from '../format';
import { COMPILE_FLAGS, toBuildOptions } from '../shared-flags';

/** Of the flags under "Compiling:", `disassemble` takes those that do not concern output files. */
const COMPILING_OPTIONS = new Set<string | null>([
  ...['features', 'defaultFeatures', 'allFeatures', 'locked', 'frozen'],
  ...['targetDirPath', 'buildStd', 'dependencyCache', 'watchPaths'],
]);

function disassemblyText({ modules }: Disassembly): string {
  const titleOf = (it: Disassembly['modules'][number]): string =>
    modules.length > 1 ? `; ${it.name} of ${it.package}, for ${it.target}\n` : '';
  return modules.map((it) => titleOf(it) + it.text).join('\n');
}

export const disassembleCommand: CommandDefinition<DisassembleOptions> = {
  name: 'disassemble',
  description: 'Print the final SPIR-V with the Rust lines that produced it',
  flags: [
    ...flagsOf(DISASSEMBLE_OPTIONS),
    ...COMPILE_FLAGS.filter(
      (it) => it.heading !== 'Compiling:' || COMPILING_OPTIONS.has(it.optionName),
    ),
  ],
  examples: ['$0 disassemble shaders --entry main_fs', '$0 disassemble assets/sky.spv'],
  async run(flags, session) {
    const result = await disassemble(toBuildOptions(flags, session));
    session.answer(result, disassemblyText(result));
  },
};

export const inspectCommand: CommandDefinition<CommonOptions & { file: string }> = {
  name: 'inspect',
  description: "Print a module's entry points, or a Rust dylib's rustc version",
  flags: flagsOf({
    file: option(string, flag('<FILE>', 'SPIR-V, WGSL, or an ELF, Mach-O or PE dylib')),
  }),
  examples: ['$0 inspect assets/sky.spv', '$0 inspect librustc_codegen_spirv.so'],
  async run({ file, ...options }, session) {
    if (isModuleFile(file)) {
      const module = await inspectModule(file, options);
      return session.answer(module, moduleSummary(module, file));
    }
    const info = await inspect(file, options);
    session.answer(info, `${info.rustcVersion}\n`);
  },
};
