// `build --build-script` tells cargo about a shader build, in the directives that a build script prints.
import { basename } from 'node:path';
import {
  type BuildOptions,
  type BuildResult,
  type ProgressEvent,
  RgpuError,
  build,
} from '../index';
import type { Session } from './session';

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

export async function runAsBuildScript(options: BuildOptions, session: Session): Promise<void> {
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
