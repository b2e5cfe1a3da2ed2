// Shared by the release-*.mjs scripts, which .github/workflows/prebuilts.yml runs in turn.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export function inProject(path) {
  return fileURLToPath(new URL(`../${path}`, import.meta.url));
}

export function fail(problem, remedy) {
  console.error(`error: ${problem}\nhint: ${remedy}`);
  process.exit(1);
}

export function required(variable) {
  return process.env[variable] || fail(`${variable} is not set`, 'see docs/registries.md');
}

/** The command line's arguments, one for each of `names`. */
export function argumentsNamed(...names) {
  const given = process.argv.slice(2);
  return given.length === names.length ? given : fail('wrong arguments', `pass ${names.join(' ')}`);
}

/** Gives the program's stdout, or ends the script. */
export function run(program, args, options = {}) {
  const stdio = ['pipe', 'pipe', 'inherit'];
  const { status, error, stdout } = spawnSync(program, args, {
    stdio,
    encoding: 'utf8',
    ...options,
  });
  if (status === 0) return stdout;
  const remedy = error ? `check that it is installed (${error.message})` : 'see its output above';
  return fail(`${program} ${args.join(' ')} failed`, remedy);
}

export function rgpu(args, options) {
  return run(process.execPath, [inProject('dist/cli.cjs'), ...args], options);
}

export function readManifest(folder) {
  return JSON.parse(readFileSync(join(folder, 'manifest.json'), 'utf8'));
}
