// What cargo's config files say for a shader build, without the cost of starting cargo.
import { isAbsolute, join, resolve } from 'node:path';
import { CargoConfigs, type ConfigFile } from '../project/cargo-config';
import type { Project, ShaderPackage } from '../project/project';
import { tableAt, textOf } from '../project/toml';
import type { Context, Environment } from '../support/context';
import { cargoHome } from '../toolchain/locate';

function configsFor(shader: ShaderPackage, context: Context): ConfigFile[] {
  return new CargoConfigs(cargoHome(context)).seenFrom(shader.dir);
}

/** Any wrapper variable, even an empty one, makes cargo ask rustc six questions anew on each run. */
export function needlessWrappers(shader: ShaderPackage, context: Context): Environment {
  const keys = configsFor(shader, context).flatMap(({ toml }) =>
    Object.keys(tableAt(toml, 'build')),
  );
  if (keys.some((key) => key.endsWith('wrapper'))) return {};
  return { RUSTC_WRAPPER: undefined, RUSTC_WORKSPACE_WRAPPER: undefined };
}

/** What `cargo metadata` would call the target directory. */
export function workspaceTargetFolder(
  project: Project,
  shader: ShaderPackage,
  context: Context,
): string {
  const variable = context.env.CARGO_TARGET_DIR || context.env.CARGO_BUILD_TARGET_DIR;
  // In a build script, a relative one started from a folder that we cannot know.
  if (variable && (!context.env.OUT_DIR || isAbsolute(variable)))
    return resolve(context.cwd, variable);
  for (const config of configsFor(shader, context)) {
    const configured = textOf(tableAt(config.toml, 'build')['target-dir']);
    if (configured !== null) return resolve(config.dir, configured);
  }
  return join(project.workspaceRoot, 'target');
}
