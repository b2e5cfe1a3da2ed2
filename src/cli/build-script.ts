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

/** The environment variables whose value can affect the build of any shader. */
const BUILD_VARIABLES = [
  'RUSTGPU_RUSTFLAGS',
  'RUSTGPU_CODEGEN_ARGS',
  'RUSTGPU_CARGOFLAGS',
  'RGPU_TOOLCHAIN',
  'RGPU_HOME',
  'RGPU_PLAIN_BUILD',
  'RGPU_PANIC',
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
 * Returns the environment variables through which the crate's code finds the files that the build
 * wrote, as pairs of name and path. A variable has its file's name, and is left out if two files
 * share that name. If several packages were built, each file also gets a variable named
 * `PACKAGE/FILE`. RGPU_MANIFEST is the JSON file that lists the entry points.
 */
function fileVariables({ files, manifest, packages = [] }: BuildResult): [string, string][] {
  // One package may have two copies of its bindings under one name. The later is in OUT_DIR.
  const named = (packages.length > 0 ? packages : [{ files }]).flatMap((it) => [
    ...new Map(it.files.filter((path) => path !== manifest).map((path) => [basename(path), path])),
  ]);
  return [
    ...named.filter(([name, path]) => named.every((it) => it[0] !== name || it[1] === path)),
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

/**
 * Turns our warnings and the compiler's output into `cargo:warning` directives, since cargo hides
 * everything else that a successful build script prints.
 */
function warningsFor(event: ProgressEvent): string {
  const text = event.type === 'warning' ? event.message : event.type === 'output' ? event.text : '';
  return text
    .split(/[\r\n]+/)
    .filter(Boolean)
    .map((line) => directive('warning', line))
    .join('');
}

export async function runAsBuildScript(options: BuildOptions, session: Session): Promise<void> {
  // When a shader crate's own build.rs runs this command, the shader build runs that build.rs once
  // more, for the SPIR-V target. That inner run builds nothing, to avoid endless recursion.
  if (process.env.CARGO_CFG_TARGET_ARCH === 'spirv') {
    // If a build script declares no input, cargo reruns it whenever any file of its package
    // changes. This directive is printed only to prevent that.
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
