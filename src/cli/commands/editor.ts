// The command that rust-analyzer runs on each save. It has room for only one, so this does two jobs.
import { basename, join, resolve } from 'node:path';
import type { Command } from 'commander';
import { type BuildOptions, RgpuError, build, toRgpuError } from '../../index';
import { isFile, isFolder, listFolder } from '../../support/read';
import { type RustcDiagnostic, errorAtStartOf, placeMessage } from '../editor-diagnostics';
import { examples, repeatable } from '../flags';
import type { Session } from '../session';
import { type CodegenFlags, codegenOptions, withCodegenFlags } from '../shader-flags';
import { runAttached } from './other-tools';

interface EditorFlags extends CodegenFlags {
  features?: string[];
  defaultFeatures: boolean;
}

/** What rust-analyzer runs by default. */
const HOST_CHECK = [
  ...['cargo', 'check', '--workspace', '--all-targets'],
  ...['--keep-going', '--message-format=json'],
];

/** A whole build, since the backend finds most of its errors only while it generates code. */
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
    if (!errors.some(({ spans }) => spans.length > 0)) {
      const lines = [error.message, ...errors.map((it) => it.message), `hint: ${error.hint}`];
      const manifest = resolve(options.dir ?? '.', 'Cargo.toml');
      const file = isFile(manifest) ? manifest : resolve('Cargo.toml');
      process.stdout.write(`${errorAtStartOf(file, lines.join('\n'))}\n`);
    }
    return false;
  }
}

/**
 * cargo checks no crate whose build script has failed. So that the host's diagnostics outlast a
 * broken shader, under `editor-check` the script succeeds with what it wrote last.
 */
export function keepLastBuildForEditor(error: unknown): void {
  const { OUT_DIR: folder = '', RGPU_EDITOR_CHECK: isForEditor } = process.env;
  if (isForEditor !== '1' || folder === '' || toRgpuError(error).code === 'cancelled') throw error;
  // Several packages have a folder each.
  const outputs = listFolder(folder)
    .flatMap((name) =>
      isFolder(join(folder, name))
        ? listFolder(join(folder, name)).map((it) => `${name}/${it}`)
        : name,
    )
    .filter((name) => /\.(spv|wgsl|json|bindings\.rs)$/.test(name));
  if (!outputs.some((name) => /\.(spv|wgsl|rust-gpu\.json)$/.test(name))) throw error;
  const directives = [
    // A missing input has cargo run the script again each time, so no program gets the old shader.
    `rerun-if-changed=${join(folder, 'the shader did not compile')}`,
    ...outputs.flatMap((name) =>
      [...new Set([name, basename(name)])].map((it) => `rustc-env=${it}=${join(folder, name)}`),
    ),
    `rustc-env=RGPU_MANIFEST=${join(folder, 'manifest.json')}`,
  ];
  if (directives.some((it) => /[\r\n]/.test(it))) throw error;
  process.stdout.write(directives.map((it) => `cargo:${it}\n`).join(''));
}

export function addEditorCheck(program: Command, session: Session): void {
  const command = withCodegenFlags(program.command('editor-check'))
    .description("Print the shaders' and the host's diagnostics for rust-analyzer")
    .usage('[options] [DIR] [-- CMD...]')
    .option('--features <FEATURES>', "the shaders' cargo features; repeatable", repeatable)
    .option('--no-default-features', "without the shaders' default features")
    .action(async (dir: string | undefined, flags: EditorFlags) => {
      if (session.flags.json)
        throw new RgpuError('usage', "editor-check prints cargo's JSON lines", 'leave out --json');
      const options = {
        ...codegenOptions(dir, flags, session),
        features: flags.features,
        defaultFeatures: flags.defaultFeatures ? undefined : false,
      };
      const isSound = await diagnoseShaders(options, session);
      // The host's check writes to the same pipe.
      await new Promise((done) => process.stdout.write('', done));
      process.env.RGPU_EDITOR_CHECK = '1';
      const [name = '', ...args] = session.trailing.length > 0 ? session.trailing : HOST_CHECK;
      process.exitCode = (await runAttached(name, args)) || (isSound ? 0 : 1);
    });
  examples(
    command,
    '$0 editor-check shader',
    '$0 editor-check shader -- cargo clippy --message-format=json',
  );
}
