// Implements `build --build-script`, which builds from a crate's build.rs and prints the directives
// that tell cargo about the shader's inputs, outputs and warnings.
import { basename } from 'node:path';
import {
  type BuildOptions,
  type BuildResult,
  type ProgressEvent,
  RgpuError,
  build,
} from '../index';
import type { Session } from './session';

/** The variables that can change any shader's build. */
const BUILD_VARIABLES = [
  'RUSTGPU_RUSTFLAGS',
  'RUSTGPU_CODEGEN_ARGS',
  'RUSTGPU_CARGOFLAGS',
  'RGPU_TOOLCHAIN',
  'RGPU_HOME',
  'RGPU_PLAIN_BUILD',
];

/** Directives are written with one colon, because cargo reads `cargo::` only from Rust 1.77 on. */
function directive(name: string, value: string): string {
  if (!/[\r\n]/.test(value)) return `cargo:${name}=${value}\n`;
  const message = `${JSON.stringify(value)} has a line break, which cargo's directives cannot hold`;
  throw new RgpuError('io', message, 'rename that file or folder');
}

/** Whether `name` can be set with `rustc-env`. cargo would cut it off at its first `=`. */
export function isVariableName(name: string): boolean {
  return !name.includes('=');
}

/**
 * The name and value of a variable for each output. It is named after the file, unless two packages
 * have a file of that name. With several packages, each file is also `PACKAGE/FILE`.
 */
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

function variableDirective([name, path]: [string, string]): string {
  if (isVariableName(name)) return directive('rustc-env', `${name}=${path}`);
  const remedy = 'take that module from the bindings, or rename it';
  return directive('warning', `env!("${name}") is not set, because of the \`=\`; ${remedy}`);
}

function directivesFor(result: BuildResult): string {
  const variables = new Set([...BUILD_VARIABLES, ...result.inputVariables]);
  return [
    ...result.inputs.map((path) => directive('rerun-if-changed', path)),
    ...[...variables].map((name) => directive('rerun-if-env-changed', name)),
    ...fileVariables(result).map(variableDirective),
  ].join('');
}

/** Turns warnings and compiler output into directives, since cargo hides a script's other output. */
function warningsFor(event: ProgressEvent): string {
  const text = event.type === 'warning' ? event.message : event.type === 'output' ? event.text : '';
  return text
    .split(/[\r\n]+/)
    .filter(Boolean)
    .map((line) => directive('warning', line))
    .join('');
}

export async function runAsBuildScript(options: BuildOptions, session: Session): Promise<void> {
  // When a shader crate's own build.rs runs us, the shader build runs that script once more, for the
  // SPIR-V target. Building again would repeat that without end.
  if (process.env.CARGO_CFG_TARGET_ARCH === 'spirv') {
    // cargo takes a script that declares no input to depend on every file of its package.
    process.stdout.write(directive('rerun-if-env-changed', 'CARGO_CFG_TARGET_ARCH'));
    return;
  }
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
