// Shared by the release-*.mjs scripts, which .github/workflows/prebuilts.yml runs in turn.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export function inProject(path) {
  return fileURLToPath(new URL(`../${path}`, import.meta.url));
}

export const ownPackage = JSON.parse(readFileSync(inProject('package.json'), 'utf8'));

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

/** The workflow's keys. The secret one is a file in `vault`, a folder that ends with the script. */
export function signingKeys() {
  const secretKey = required('MINISIGN_SECRET_KEY');
  const publicKey = required('MINISIGN_PUBLIC_KEY').trim().split('\n').at(-1);
  const vault = mkdtempSync(join(tmpdir(), 'rgpu-release-'));
  process.on('exit', () => rmSync(vault, { recursive: true, force: true }));
  const keyFile = join(vault, 'secret.key');
  writeFileSync(keyFile, `${secretKey.trim()}\n`, { mode: 0o600 });
  return { vault, keyFile, publicKey, password: process.env.MINISIGN_PASSWORD ?? '' };
}
