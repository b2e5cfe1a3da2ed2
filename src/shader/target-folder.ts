import { isAbsolute, join, resolve } from 'node:path';
import { CargoConfigs } from '../project/cargo-config';
import type { Project, ShaderPackage } from '../project/project';
import { tableAt, textOf } from '../project/toml';
import type { Context } from '../support/context';
import { cargoHome } from '../toolchain/locate';

/** What `cargo metadata` would call the target directory, without the cost of starting it. */
export function workspaceTargetFolder(
  project: Project,
  shader: ShaderPackage,
  context: Context,
): string {
  const variable = context.env.CARGO_TARGET_DIR || context.env.CARGO_BUILD_TARGET_DIR;
  // In a build script, a relative one started from a folder that we cannot know.
  if (variable && (!context.env.OUT_DIR || isAbsolute(variable)))
    return resolve(context.cwd, variable);
  for (const config of new CargoConfigs(cargoHome(context)).seenFrom(shader.dir)) {
    const configured = textOf(tableAt(config.toml, 'build')['target-dir']);
    if (configured !== null) return resolve(config.dir, configured);
  }
  return join(project.workspaceRoot, 'target');
}
