// Decides where a shader package's output files go: its compiled modules, the manifest (a JSON list
// of the entry points) and the bindings (a generated Rust file).
import { join, relative, resolve } from 'node:path';
import type { ShaderSettings } from '../../model/shader-settings';
import type { ShaderPackage } from '../../project/project';
import { textOf } from '../../project/toml';
import type { Context } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { isInside } from '../../support/read';
import { type BindingsPlace, bindingsInSubfolder } from '../output/bindings';
import type { OutputPlace } from '../output/outputs';
import type { ShaderRequest } from '../request';
import { type ShaderSelection, isPerPackage, selectedPackages } from './select';

interface Asked {
  request: ShaderRequest;
  selection: ShaderSelection;
  /** Whether the package is built for several targets. */
  isPerTarget: boolean;
}

/** Returns the path that the package's own Cargo.toml gives for `key`, and not its workspace's. */
function ownPathSetting(shader: ShaderPackage, key: 'output-dir' | 'bindings'): string | null {
  return shader.ownSettings.includes(key) ? textOf(shader.settings.build[key]) : null;
}

function refuseSharedBindings(
  shader: ShaderPackage,
  file: string,
  selection: ShaderSelection,
): void {
  const names = selectedPackages(selection)
    .filter((it) => ownPathSetting(it, 'bindings') === file)
    .map(({ name }) => name);
  if (names.length < 2) return;
  const message = `${names.join(' and ')} would write their bindings to the same file, ${file}`;
  const hint = `give the setting \`bindings\` another file in ${shader.manifestPath}`;
  throw new RgpuError('output-clash', message, hint);
}

/**
 * A build script's request has a folder for the bindings. The file that the `bindings` setting
 * names is then written too, so that no build leaves that file outdated.
 */
function bindingsOf(
  shader: ShaderPackage,
  { bindings }: ShaderSettings,
  { request, selection }: Asked,
  cwd: string,
): BindingsPlace[] {
  const ofPackage = (place: BindingsPlace): BindingsPlace =>
    isPerPackage(selection) ? bindingsInSubfolder(place, shader.name) : place;
  const inFolder = request.bindingsDir === null ? [] : [ofPackage({ folder: request.bindingsDir })];
  if (bindings === undefined) return inFolder;
  const file = resolve(cwd, bindings);
  const isOwn = request.settings.bindings === undefined && ownPathSetting(shader, 'bindings');
  if (isOwn && request.writesOutputs) refuseSharedBindings(shader, file, selection);
  return [isOwn ? { file } : ofPackage({ file }), ...inFolder];
}

/**
 * When several packages are built, each gets a subfolder with its name, unless its own Cargo.toml
 * names a place. When a package has several targets, each gets a subfolder within that.
 */
export function destinationOf(
  shader: ShaderPackage,
  settings: ShaderSettings,
  asked: Asked,
  { cwd }: Context,
): OutputPlace {
  const perPackage = isPerPackage(asked.selection);
  const ownFolder = ownPathSetting(shader, 'output-dir');
  const ofPackage = perPackage
    ? ownFolder || resolve(cwd, settings.outputDir, shader.name)
    : resolve(cwd, settings.outputDir);
  const folder = asked.isPerTarget ? join(ofPackage, settings.target) : ofPackage;
  const manifest = settings.format === 'bevy' ? null : resolve(folder, settings.manifestFile);
  const crateDir = asked.request.originalOf?.(shader.dir) ?? shader.dir;
  const sharers = perPackage && !ownFolder ? 'packages' : asked.isPerTarget && 'targets';
  if (sharers && manifest && !isInside(manifest, folder)) {
    const message = `several ${sharers} would write the manifest ${manifest}`;
    const hint = 'give --manifest-file a plain name, such as shaders.json';
    throw new RgpuError('usage', message, hint);
  }
  return {
    folder,
    manifest,
    bindings: bindingsOf(shader, settings, asked, cwd).map((it) =>
      asked.isPerTarget ? bindingsInSubfolder(it, settings.target) : it,
    ),
    crateDir,
    owner: {
      package: shader.name,
      manifestPath: join(crateDir, 'Cargo.toml'),
      variant: `${settings.target} ${manifest && relative(folder, manifest)}`,
    },
  };
}
