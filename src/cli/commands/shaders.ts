// The commands that compile shaders.
import { basename } from 'node:path';
import { type Command, Option } from 'commander';
import {
  type BuildFailure,
  type BuildOptions,
  type BuildResult,
  type ProgressEvent,
  RgpuError,
  type WatchOptions,
  build,
  check,
  clippy,
  watch,
} from '../../index';
import { examples } from '../flags';
import { builtSummary } from '../format';
import type { Session } from '../session';
import { type CompileFlags, compileOptions, withCompileFlags } from '../shader-flags';
import { keepLastBuildForEditor } from './editor';

/** With `--json`, each build is one line. */
async function runWatch(options: WatchOptions, session: Session): Promise<void> {
  const finish = (value: unknown, text: string): void => {
    if (session.flags.json) process.stdout.write(`${JSON.stringify(value)}\n`);
    else if (!session.flags.quiet && !options.onMessage) process.stdout.write(text);
    session.terminal.report({ type: 'step', message: 'watching for changes; Ctrl-C ends' });
  };
  await watch({
    ...options,
    onBuild: (result) => finish(result, builtSummary(result)),
    onError(error) {
      session.terminal.error(error);
      const { code, message, hint, diagnosis } = error;
      finish({ error: { code, message, hint, diagnosis } }, '');
    },
  });
}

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

const BUILD_SCRIPT_VARIABLES = [
  'RUSTGPU_RUSTFLAGS',
  'RUSTGPU_CODEGEN_ARGS',
  'RUSTGPU_CARGOFLAGS',
  'RGPU_TOOLCHAIN',
  'RGPU_HOME',
];

/** With one colon, which every cargo reads. */
function directive(name: string, value: string): string {
  if (!/[\r\n]/.test(value)) return `cargo:${name}=${value}\n`;
  const message = `cargo cannot be told of ${JSON.stringify(value)}: it holds a line break`;
  throw new RgpuError('io', message, 'rename that file or folder');
}

/** The variables that name the files. Among several packages, each is also `PACKAGE/FILE`. */
function fileVariables({ files, manifest, packages = [] }: BuildResult): [string, string][] {
  const named = files
    .filter((path) => path !== manifest)
    .map((path): [string, string] => [basename(path), path]);
  return [
    ...named.filter(([name]) => named.filter(([other]) => other === name).length === 1),
    ...packages.flatMap((it) =>
      it.files.map((path): [string, string] => [`${it.package}/${basename(path)}`, path]),
    ),
    ...(manifest ? [['RGPU_MANIFEST', manifest] as [string, string]] : []),
  ];
}

function directivesFor(result: BuildResult): string {
  return [
    ...result.inputs.map((path) => directive('rerun-if-changed', path)),
    ...BUILD_SCRIPT_VARIABLES.map((name) => directive('rerun-if-env-changed', name)),
    ...fileVariables(result).map(([name, path]) => directive('rustc-env', `${name}=${path}`)),
  ].join('');
}

/** cargo hides all else that a successful build script prints. */
function warningsFor(event: ProgressEvent): string {
  const text = event.type === 'warning' ? event.message : event.type === 'output' ? event.text : '';
  return text
    .split(/[\r\n]+/)
    .filter(Boolean)
    .map((line) => directive('warning', line))
    .join('');
}

async function runAsBuildScript(options: BuildOptions, session: Session): Promise<void> {
  let warnings = '';
  const result = await build({
    ...options,
    outputDir: options.outputDir ?? process.env.OUT_DIR,
    bindingsDir: options.bindings ? undefined : process.env.OUT_DIR,
    quiet: true,
    onProgress(event) {
      warnings += warningsFor(event);
      session.terminal.report(event);
    },
  });
  process.stdout.write(warnings + directivesFor(result));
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
