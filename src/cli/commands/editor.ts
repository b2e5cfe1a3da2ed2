// Implements `editor-check`, which rust-analyzer runs on each save. rust-analyzer can be given only
// one command, so this one builds the shaders and then checks the host program, which is the part
// of the project that runs on the CPU.
import { basename, join, resolve } from 'node:path';
import { type BuildFailure, type BuildOptions, RgpuError, build, toRgpuError } from '../../index';
import { COMPILE_SETTINGS } from '../../model/shader-settings';
import { readRows } from '../../shader/output/manifest';
import { isFile, isFolder, listFolder } from '../../support/read';
import { isVariableName } from '../build-script';
import type { CommandDefinition } from '../command';
import { type RustcDiagnostic, errorAt, placeMessage, placedError } from '../editor-diagnostics';
import { flagsOf } from '../flags';
import { runAttached } from '../run-attached';
import type { Session } from '../session';
import { CODEGEN_FLAGS } from '../shared-flags';

/** The command that rust-analyzer runs by default. */
const HOST_CHECK = [
  ...['cargo', 'check', '--workspace', '--all-targets'],
  ...['--keep-going', '--message-format=json'],
];

/**
 * Prints the shaders' diagnostics as JSON lines, and returns whether the shaders compile. It runs a
 * full build, since `cargo check` skips code generation, where the backend finds most errors.
 */
async function diagnoseShaders(options: BuildOptions, session: Session): Promise<boolean> {
  const errors: RustcDiagnostic[] = [];
  const onMessage = (original: string): void => {
    const { line, error } = placeMessage(original);
    if (error) errors.push(error);
    process.stdout.write(`${line}\n`);
  };
  try {
    await build({ ...options, noOutputs: true, quiet: true, onMessage });
    return true;
  } catch (thrown) {
    const error = toRgpuError(thrown);
    if (error.code === 'cancelled') throw error;
    session.terminal.error(error);
    const { packages } = error as Partial<BuildFailure>;
    const failures = packages?.flatMap((it) => ('error' in it ? it.error : [])) ?? [error];
    const placed = new Set(failures.flatMap((it) => placedError(it) ?? []));
    for (const line of placed) process.stdout.write(`${line}\n`);
    if (placed.size === 0 && !errors.some(({ spans }) => spans.length > 0)) {
      const lines = [error.message, ...errors.map((it) => it.message), `hint: ${error.hint}`];
      const manifest = resolve(options.dir ?? '.', 'Cargo.toml');
      const file = isFile(manifest) ? manifest : resolve('Cargo.toml');
      process.stdout.write(`${errorAt(file, lines.join('\n'))}\n`);
    }
    return false;
  }
}

/** Returns each name that a variable for `path` may have: FILE, PACKAGE/FILE, TARGET/FILE or all. */
function variableNamesOf(path: string): string[] {
  const file = basename(path);
  const folders = path.split('/').slice(0, -1);
  return [...new Set([path, file, ...folders.map((it) => `${it}/${file}`)])];
}

/**
 * Handles a failure of `build --build-script`, which the host program's build.rs runs. cargo does
 * not check a crate whose build script has failed, so a broken shader would hide the host program's
 * diagnostics. Under `editor-check`, this function therefore lets the script succeed with the files
 * that an earlier build left in OUT_DIR. In any other case it rethrows `error`.
 */
export function keepLastBuildForEditor(error: unknown): void {
  const { OUT_DIR: folder = '', RGPU_EDITOR_CHECK: isForEditor } = process.env;
  if (isForEditor !== '1' || folder === '' || toRgpuError(error).code === 'cancelled') throw error;
  // Each of several shader packages has its files in a subfolder of OUT_DIR, and each of several
  // targets in a subfolder of that.
  const expand = (name: string): string[] =>
    isFolder(join(folder, name))
      ? listFolder(join(folder, name)).map((it) => `${name}/${it}`)
      : [name];
  const outputs = listFolder(folder)
    .flatMap(expand)
    .flatMap(expand)
    .filter((name) => /\.(spv|wgsl|json|bindings\.rs)$/.test(name));
  if (!outputs.some((name) => /\.(spv|wgsl|rust-gpu\.json)$/.test(name))) throw error;
  // A flag or a setting may have given the manifest any name, so it is recognised by its content.
  const manifest = listFolder(folder)
    .map((name) => join(folder, name))
    .find((path) => readRows(path).length > 0);
  const directives = [
    // The file named here does not exist, which makes cargo rerun the build script next time. A
    // real build therefore never includes the outdated shader.
    `rerun-if-changed=${join(folder, 'the shader did not compile')}`,
    ...outputs.flatMap((name) =>
      variableNamesOf(name)
        .filter(isVariableName)
        .map((it) => `rustc-env=${it}=${join(folder, name)}`),
    ),
    ...(manifest ? [`rustc-env=RGPU_MANIFEST=${manifest}`] : []),
  ];
  if (directives.some((it) => /[\r\n]/.test(it))) throw error;
  process.stdout.write(directives.map((it) => `cargo:${it}\n`).join(''));
}

const { features, defaultFeatures, validate } = COMPILE_SETTINGS;

export const editorCheckCommand: CommandDefinition<BuildOptions> = {
  name: 'editor-check',
  description: "Print the shaders' and the host's diagnostics for rust-analyzer",
  usage: '[options] [DIR] [-- CMD...]',
  flags: [...CODEGEN_FLAGS, ...flagsOf({ features, defaultFeatures, validate })],
  examples: [
    '$0 editor-check shader',
    '$0 editor-check shader -- cargo clippy --message-format=json',
  ],
  async run(options, session) {
    if (session.flags.json)
      throw new RgpuError('usage', "editor-check prints cargo's JSON lines", 'leave out --json');
    const shadersCompile = await diagnoseShaders(options, session);
    // The host's check writes to the same pipe, so our own output has to be flushed first.
    await new Promise((done) => process.stdout.write('', done));
    process.env.RGPU_EDITOR_CHECK = '1';
    const [name = '', ...args] = session.trailing.length > 0 ? session.trailing : HOST_CHECK;
    process.exitCode = (await runAttached(name, args)) || (shadersCompile ? 0 : 1);
  },
};
