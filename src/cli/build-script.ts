// Implements `build --build-script`, which builds from a crate's build.rs and prints the directives
// that tell cargo about the shader's inputs, outputs and warnings.
import { basename, join } from 'node:path';
import {
  type BuildOptions,
  type BuildResult,
  type ProgressEvent,
  RgpuError,
  build,
} from '../index';
import { groupBy } from '../support/group';
import { lintShader, shouldLint } from './build-script-lint';
import { hasOtherTargets } from './format';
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
 * wrote, as pairs of name and path. A variable has its file's name. If several packages or targets
 * were built, there are also `PACKAGE/FILE`, `TARGET/FILE` and `PACKAGE/TARGET/FILE`. A name that
 * would fit two files is left out. RGPU_MANIFEST is the JSON file that lists the entry points.
 */
function fileVariables(result: BuildResult): [string, string][] {
  const { manifest, packages } = result;
  const variablesOf = (built: BuildResult): [string, string][] => {
    const ofPackage = packages ? ['', `${built.package}/`] : [''];
    const ofTarget = hasOtherTargets(built, packages ?? []) ? ['', `${built.target}/`] : [''];
    const prefixes = ofPackage.flatMap((first) => ofTarget.map((second) => first + second));
    // One build may write two copies of its bindings under one name. The later is in OUT_DIR.
    const files = new Map(
      built.files.filter((it) => it !== manifest).map((it) => [basename(it), it]),
    );
    return prefixes.flatMap((prefix) =>
      [...files].map(([name, path]): [string, string] => [prefix + name, path]),
    );
  };
  const byName = groupBy((packages ?? [result]).flatMap(variablesOf), ([name]) => name);
  return [
    ...[...byName.values()].flatMap((all) =>
      new Set(all.map(([, path]) => path)).size === 1 ? all.slice(0, 1) : [],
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

/** Returns what else makes cargo run the script again when the shader was to be linted too. */
function lintDirectives(built: BuildResult, linted: BuildResult | null): string {
  // While clippy is missing, a file that does not exist makes cargo run the script every time, so
  // that the shader is linted as soon as clippy has been installed.
  const inputs = linted?.inputs ?? [join(built.toolchain.sysroot, 'clippy is missing')];
  return [
    ...inputs
      .filter((it) => !built.inputs.includes(it))
      .map((it) => directive('rerun-if-changed', it)),
    directive('rerun-if-env-changed', 'CLIPPY_ARGS'),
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
  let events: ProgressEvent[] = [];
  const scriptOptions: BuildOptions = {
    ...options,
    outputDir: options.outputDir ?? process.env.OUT_DIR,
    bindingsDir: options.bindings ? undefined : process.env.OUT_DIR,
    quiet: true,
    onProgress(event) {
      events.push(event);
      session.terminal.report(event);
    },
  };
  const built = await build(scriptOptions);
  let directives = directivesFor(built);
  if (shouldLint(options)) {
    const ofBuild = events.splice(0);
    const linted = await lintShader(scriptOptions);
    // clippy repeats the compiler's warnings, so only the build's other warnings are kept.
    const repeated = new Set(events.map(warningsFor));
    const isNew = (it: ProgressEvent): boolean =>
      !linted || (it.type === 'warning' && !repeated.has(warningsFor(it)));
    events = [...ofBuild.filter(isNew), ...events];
    directives += lintDirectives(built, linted);
  }
  process.stdout.write(events.map(warningsFor).join('') + directives);
}
