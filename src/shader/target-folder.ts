// Lists everything that we keep in a project's target folder. All of it can be deleted at any time,
// which the command `clean` does by the rules in ../upkeep/clean/sort-files.ts.
//
//   target/
//     rgpu-crates/HASH/       a copy of a shader crate that cargo downloaded
//     rgpu/                   our target folder, which the setting `target-dir-path` can move
//       .rgpu-lock            held while a build compiles here
//       built/HASH.json       what a member's last build read and wrote (compile/last-build.ts)
//       surveys/HASH.json     which crates test `cfg(target_feature)` (compile/feature-usage.ts)
//       configs/HASH.toml     copies of cargo's config files (compile/project-config.ts)
//       PACKAGE.log           compiler errors that were too many to show
//       TARGET.json           the target spec, when cargo compiles `core` with the crate
//       checkouts/HASH/       cargo's target folder for one checkout, if several may share `rgpu/`
//                               and cargo compares sources by time and not by checksum
//       rgpu-host/            cargo's target folder for the host's side of `--validate layout`
//       .rgpu-host-lock       held while that check compiles there
//       laneN/                cargo's target folder for the Nth extra cargo that runs in parallel
//       rgpu-inputs.json      what the crates here were compiled from (compile/freshness.ts)
//       rgpu-linked/          modules before spirv-opt, during a build (compile/linked-modules.ts)
//       supplied/HASH         an empty file that says that our cache of compiled dependencies has
//                               been searched for one lockfile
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
  hostLock: '.rgpu-host-lock',
  hostBuild: 'rgpu-host',
  unitInputs: 'rgpu-inputs.json',
  linkedModules: 'rgpu-linked',
  restored: 'supplied',
};

export type OwnName = keyof typeof NAMES;

/** Returns which of the things listed above has this file name, if any. */
export function ownNameOf(name: string): OwnName | undefined {
  return (Object.keys(NAMES) as OwnName[]).find((key) => NAMES[key] === name);
}

export function isLaneName(name: string): boolean {
  return /^lane\d+$/.test(name);
}

/** Returns the path of one of the things listed above, inside `folder`. */
export function ownPath(folder: string, what: OwnName, ...rest: string[]): string {
  return join(folder, NAMES[what], ...rest);
}

/**
 * Whether a name in our target folder (`target/rgpu`) is one of `NAMES` or a `laneN` folder, and so
 * was not made by cargo.
 */
export function isOwnName(name: string): boolean {
  return ownNameOf(name) !== undefined || isLaneName(name);
}

/**
 * Whether we or cargo may have made the file or folder `name` at the top of a target folder. This
 * matters when the target folder also holds the user's own files.
 */
export function isBuildName(name: string): boolean {
  return isOwnName(name) || /^(release|debug|CACHEDIR\.TAG|spirv-unknown-.*|.*\.log)$/.test(name);
}

export function laneFolder(folder: string, lane: number): string {
  return lane === 0 ? folder : join(folder, `lane${lane}`);
}

/** The lock that is held while a downloaded crate is copied into `folder`, an `rgpu-crates/HASH`. */
export function crateCopyLock(folder: string): string {
  return join(folder, '.lock');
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
  // OUT_DIR is set when a build script runs us. A relative path in the variable then starts from
  // the working directory of the cargo that ran the script. We cannot know that, so we ignore the
  // path.
  if (variable && (!context.env.OUT_DIR || isAbsolute(variable)))
    return resolve(context.cwd, variable);
  for (const config of cargoConfigsAt(dir, context)) {
    const configured = textOf(tableAt(config.toml, 'build')['target-dir']);
    if (configured !== null) return resolve(config.dir, configured);
  }
  return join(workspaceRoot, 'target');
}
