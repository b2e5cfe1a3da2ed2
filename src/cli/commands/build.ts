import { type Command, Option } from 'commander';
import { type BuildOptions, build } from '../../index';
import { directivesFor, warningsFor } from '../build-script';
import { examples } from '../flags';
import { builtSummary } from '../format';
import type { Session } from '../session';
import { type CompileFlags, compileOptions, withCompileFlags } from '../shader-flags';
import { runWatch } from './watch';

async function runAsBuildScript(options: BuildOptions, session: Session): Promise<void> {
  let warnings = '';
  const result = await build({
    ...options,
    outputDir: options.outputDir ?? process.env.OUT_DIR,
    quiet: true,
    onProgress(event) {
      warnings += warningsFor(event);
      session.terminal.report(event);
    },
  });
  process.stdout.write(warnings + directivesFor(result));
}

export function addBuild(program: Command, session: Session): void {
  const command = withCompileFlags(program.command('build'))
    .description('Compile a shader crate to SPIR-V, installing what is missing')
    .addOption(
      new Option('--build-script', "print cargo's directives; write to OUT_DIR").conflicts([
        'watch',
        'messageFormat',
      ]),
    )
    .action(async (dir: string | undefined, flags: CompileFlags & { buildScript?: boolean }) => {
      const options = compileOptions(dir, flags, session);
      if (flags.watch) return runWatch(options, session);
      if (flags.buildScript && !session.flags.json) return runAsBuildScript(options, session);
      const result = await build(options);
      if (!options.onMessage) session.summarise(result, builtSummary(result));
    });
  examples(
    command,
    '$0 build shaders --output-dir assets/shaders',
    '$0 build -p sky --multimodule --capabilities Int8',
    '$0 build --target spirv-unknown-naga-wgsl',
  );
}
