// What `build --build-script` says to the cargo that runs the build script.
import { basename } from 'node:path';
import { type BuildResult, type ProgressEvent, RgpuError } from '../index';

const VARIABLES = [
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

export function directivesFor({ files, inputs, manifest }: BuildResult): string {
  return [
    ...inputs.map((path) => directive('rerun-if-changed', path)),
    ...VARIABLES.map((name) => directive('rerun-if-env-changed', name)),
    ...files
      .filter((path) => path !== manifest)
      .map((path) => directive('rustc-env', `${basename(path)}=${path}`)),
    ...(manifest ? [directive('rustc-env', `RGPU_MANIFEST=${manifest}`)] : []),
  ].join('');
}

/** cargo hides all else that a successful build script prints. */
export function warningsFor(event: ProgressEvent): string {
  const text = event.type === 'warning' ? event.message : event.type === 'output' ? event.text : '';
  return text
    .split(/[\r\n]+/)
    .filter(Boolean)
    .map((line) => directive('warning', line))
    .join('');
}
