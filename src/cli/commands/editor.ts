// The command that rust-analyzer runs on each save. It has room for only one, so this does two jobs.
import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Command } from 'commander';
import { type BuildOptions, RgpuError, build, toRgpuError } from '../../index';
import { isFile, listFolder } from '../../support/read';
import { examples, repeatable } from '../flags';
import type { Session } from '../session';
import { type CodegenFlags, codegenOptions, withCodegenFlags } from '../shader-flags';
import { runAttached } from './other-tools';

interface EditorFlags extends CodegenFlags {
  features?: string[];
  defaultFeatures: boolean;
}

/** The part of rustc's diagnostics that we read. */
interface RustcDiagnostic {
  level: string;
  message: string;
  spans: unknown[];
}

/** What rust-analyzer runs by default. */
const HOST_CHECK = [
  ...['cargo', 'check', '--workspace', '--all-targets'],
  ...['--keep-going', '--message-format=json'],
];

function errorIn(line: string): RustcDiagnostic[] {
  try {
    const { message } = JSON.parse(line) as { message?: RustcDiagnostic };
    return message?.level.startsWith('error') ? [message] : [];
  } catch {
    return [];
  }
}

/** A diagnostic in rustc's format, at the start of the crate's manifest. */
function diagnosticAt(dir: string, message: string): string {
  const manifest = resolve(dir, 'Cargo.toml');
  const span = {
    file_name: isFile(manifest) ? manifest : resolve('Cargo.toml'),
    ...{ byte_start: 0, byte_end: 0, line_start: 1, line_end: 1, column_start: 1, column_end: 1 },
    is_primary: true,
    text: [],
  };
  return JSON.stringify({
    message,
    level: 'error',
    spans: [span],
    children: [],
    rendered: message,
  });
}

/** A whole build, since the backend finds most of its errors only while it generates code. */
async function diagnoseShaders(options: BuildOptions, session: Session): Promise<boolean> {
  const outputDir = join(tmpdir(), `rgpu-editor-${randomUUID()}`);
  const errors: RustcDiagnostic[] = [];
  const onMessage = (line: string): void => {
    errors.push(...errorIn(line));
    process.stdout.write(`${line}\n`);
  };
  try {
    await build({ ...options, outputDir, manifestFile: 'manifest.json', quiet: true, onMessage });
    return true;
  } catch (thrown) {
    const error = toRgpuError(thrown);
    if (error.code === 'cancelled') throw error;
    session.terminal.error(error);
    // An editor shows only what has a place in a file.
    if (!errors.some(({ spans }) => spans.length > 0)) {
      const lines = [error.message, ...errors.map((it) => it.message), `hint: ${error.hint}`];
      process.stdout.write(`${diagnosticAt(options.dir ?? '.', lines.join('\n'))}\n`);
    }
    return false;
  } finally {
    await rm(outputDir, { recursive: true, force: true });
  }
}

/**
 * cargo checks no crate whose build script has failed. So that the host's diagnostics outlast a
 * broken shader, under `editor-check` the script succeeds with what it wrote last.
 */
export function keepLastBuildForEditor(error: unknown): void {
  const { OUT_DIR: folder = '', RGPU_EDITOR_CHECK: isForEditor } = process.env;
  const names = isForEditor === '1' && folder ? listFolder(folder) : [];
  const modules = names.filter((it) => /\.(spv|wgsl|rust-gpu\.json)$/.test(it));
  if (modules.length === 0 || toRgpuError(error).code === 'cancelled') throw error;
  const directives = [
    // A missing input has cargo run the script again each time, so no program gets the old shader.
    `rerun-if-changed=${join(folder, 'the shader did not compile')}`,
    ...[...modules, ...names.filter((it) => it.endsWith('.bindings.rs'))].map(
      (name) => `rustc-env=${name}=${join(folder, name)}`,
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
