// Lists everything that we keep in a project's target folder. All of it can be deleted at any time.
//
//   target/
//     rgpu-crates/HASH/       a copy of a shader crate that cargo downloaded
//     rgpu/                   our target folder, which the setting `target-dir-path` can move
//       .rgpu-lock            held while a build compiles here
//       built/HASH.json       a workspace member's last build (compile/last-build.ts)
//       surveys/HASH.json     which crates test `cfg(target_feature)` (compile/feature-usage.ts)
//       configs/HASH.toml     copies of cargo's config files (compile/project-config.ts)
//       PACKAGE.log           compiler errors that were too many to show
//       TARGET.json           the target spec, when cargo compiles `core` with the crate
//       checkouts/HASH/       takes this folder's place for one checkout, with an older cargo
//       laneN/                takes this folder's place for the Nth cargo that runs in parallel
//       rgpu-inputs.json      what cargo's units here were compiled from (compile/freshness.ts)
//       supplied/HASH         marks that cached dependencies were restored for one lockfile
//       …                     cargo's own files
import { isAbsolute, join, resolve } from 'node:path';
import { cargoConfigsAt } from '../project/cargo-config';
import { tableAt, textOf } from '../project/toml';
import type { Context } from '../support/context';

const NAMES = {
  crateCopies: 'rgpu-crates',
  lock: '.rgpu-lock',
  lastBuilds: 'built',
  featureUsage: 'surveys',
  configs: 'configs',
  checkouts: 'checkouts',
  unitInputs: 'rgpu-inputs.json',
  restored: 'supplied',
};

/** Returns the path of one of the things listed above, inside `folder`. */
export function ownPath(folder: string, what: keyof typeof NAMES, ...rest: string[]): string {
  return join(folder, NAMES[what], ...rest);
}

/** Whether an entry of our target folder is one of the things listed above, and so not cargo's. */
export function isOwnName(name: string): boolean {
  return Object.values(NAMES).includes(name) || /^lane\d+$/.test(name);
}

/** Whether a build may have made this entry of a target folder that also holds the user's own files. */
export function isBuildName(name: string): boolean {
  return isOwnName(name) || /^(release|debug|CACHEDIR\.TAG|spirv-unknown-.*|.*\.log)$/.test(name);
}

export function laneFolder(folder: string, lane: number): string {
  return lane === 0 ? folder : join(folder, `lane${lane}`);
}

export function errorLog(folder: string, packageName: string): string {
  return join(folder, `${packageName}.log`);
}

/** Returns what `cargo metadata` would call the target directory, for a cargo started in `dir`. */
export function workspaceTargetFolder(
  workspaceRoot: string,
  dir: string,
  context: Context,
): string {
  const variable = context.env.CARGO_TARGET_DIR || context.env.CARGO_BUILD_TARGET_DIR;
  // In a build script, a relative path started from the outer cargo's folder, which we cannot know.
  if (variable && (!context.env.OUT_DIR || isAbsolute(variable)))
    return resolve(context.cwd, variable);
  for (const config of cargoConfigsAt(dir, context)) {
    const configured = textOf(tableAt(config.toml, 'build')['target-dir']);
    if (configured !== null) return resolve(config.dir, configured);
  }
  return join(workspaceRoot, 'target');
}
