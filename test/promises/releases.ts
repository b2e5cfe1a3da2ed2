// The released commits, each built from this repository's history, and today's build beside them.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/sandbox';

/** Add each release's commit here, and remove none. */
export const RELEASES = ['45bf783', 'd776f52'];

/** Returns `commit` and all later releases, to test a feature that the earlier ones lack. */
export function releasesSince(commit: string) {
  return RELEASES.slice(RELEASES.indexOf(commit));
}

/** The built releases are kept here between runs. */
const BUILDS = join(ROOT, 'target', 'releases');

const readJson = (...path: string[]) => JSON.parse(readFileSync(join(...path), 'utf8'));

/** The entry points of a built package, as its package.json names them. */
function buildIn(root: string) {
  const manifest = readJson(root, 'package.json');
  return {
    root,
    manifest,
    cli: join(root, manifest.bin['rgpu-toolchain']),
    library: join(root, manifest.exports['.'].default),
    declarations: join(root, manifest.exports['.'].types),
  };
}

export type Build = ReturnType<typeof buildIn>;

export const today = buildIn(ROOT);

/**
 * Whether the release in `folder` locks the versions in today's node_modules, which Node would
 * find.
 */
function canShareModules(folder: string) {
  const locked = readJson(folder, 'package-lock.json').packages;
  const installed = readJson(ROOT, 'node_modules', '.package-lock.json').packages;
  return Object.keys(locked).every((path) =>
    path in installed
      ? installed[path].version === locked[path].version
      : path === '' || locked[path].optional,
  );
}

function sourceOf(commit: string) {
  try {
    return execFileSync('git', ['archive', commit], { cwd: ROOT, maxBuffer: 1 << 28 });
  } catch (cause) {
    const message = `cannot read the release ${commit}; in a shallow clone, run \`git fetch --unshallow\``;
    throw new Error(message, { cause });
  }
}

export function released(commit: string): Build {
  const folder = join(BUILDS, commit);
  if (existsSync(folder)) return buildIn(folder);
  mkdirSync(BUILDS, { recursive: true });
  const cwd = mkdtempSync(`${folder}.`);
  try {
    execFileSync('tar', ['-x'], { cwd, input: sourceOf(commit) });
    if (!canShareModules(cwd)) {
      execFileSync('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit'], { cwd });
    }
    execFileSync('npm', ['run', 'build'], { cwd });
    renameSync(cwd, folder);
  } catch (error) {
    // Test files run side by side, and another may have finished first.
    if (!existsSync(folder)) throw error;
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
  return buildIn(folder);
}
