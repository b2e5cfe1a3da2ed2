// The commands that compile shaders.
import { type Command, Option } from 'commander';
import { type BuildFailure, build, check, clippy } from '../../index';
import { runAsBuildScript } from '../build-script';
import { examples } from '../flags';
import { builtSummary } from '../format';
import type { Session } from '../session';
import { type CompileFlags, compileOptions, withCompileFlags } from '../shader-flags';
import { runWatch } from '../watch';
import { keepLastBuildForEditor } from './editor';

export function addWatch(program: Command, session: Session): void {
  const command = withCompileFlags(program.command('watch'))
    .description('Build, and build again on every change')
    .action((dir: string | undefined, flags: CompileFlags) =>
      runWatch(compileOptions(dir, flags, session), session),
    );
  examples(
    command,
    '$0 watch shaders -o assets/shaders',
    '$0 watch --format bevy --watch-path ../tables',
  );
}

/** One package's failure does not hide what became of the others. */
function showPackages(error: unknown, session: Session, describe?: typeof builtSummary): never {
  const { packages } = error as Partial<BuildFailure>;
  if (packages) session.failureDetails = { packages };
  const built = packages?.filter((it) => 'files' in it) ?? [];
  if (describe && built[0] && !session.flags.json && !session.flags.quiet)
    process.stdout.write(describe({ ...built[0], packages: built }));
  throw error;
}

export function addBuild(program: Command, session: Session): void {
  const command = withCompileFlags(program.command('build'))
    .description('Compile shader crates to SPIR-V, installing what is missing')
    .addOption(
      new Option('--build-script', "print cargo's directives; write to OUT_DIR").conflicts([
        'watch',
        'messageFormat',
      ]),
    )
    .action(async (dir: string | undefined, flags: CompileFlags & { buildScript?: boolean }) => {
      const options = compileOptions(dir, flags, session);
      if (flags.watch) return runWatch(options, session);
      if (flags.buildScript && !session.flags.json)
        return runAsBuildScript(options, session).catch(keepLastBuildForEditor);
      const result = await build(options).catch((error) =>
        showPackages(error, session, options.onMessage ? undefined : builtSummary),
      );
      if (!options.onMessage) session.summarise(result, builtSummary(result));
    });
  examples(
    command,
    '$0 build shaders --output-dir assets/shaders',
    '$0 build --workspace --exclude sea',
    '$0 build -p sky --multimodule --capabilities Int8',
    '$0 build --target spirv-unknown-naga-wgsl',
  );
}

function addChecker(command: Command, mode: 'check' | 'clippy', session: Session): Command {
  return withCompileFlags(command).action(async (dir: string | undefined, flags: CompileFlags) => {
    const options = { ...compileOptions(dir, flags, session), clippyArgs: session.trailing };
    if (flags.watch) return runWatch({ ...options, mode }, session);
    const result = await (mode === 'check' ? check : clippy)(options).catch((error) =>
      showPackages(error, session),
    );
    if (!options.onMessage) session.summarise(result, '');
  });
}

export function addCheck(program: Command, session: Session): void {
  const command = program.command('check').description('Run `cargo check` for the SPIR-V target');
  examples(addChecker(command, 'check', session), '$0 check shaders --message-format json');
}

export function addClippy(program: Command, session: Session): void {
  const command = program
    .command('clippy')
    .description('Run `cargo clippy` for the SPIR-V target')
    .usage('[options] [DIR] [-- ARGS...]');
  examples(addChecker(command, 'clippy', session), '$0 clippy shaders -- -D warnings');
}
