// Shared by the release-*.mjs scripts, which .github/workflows/release.yml runs in turn.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

// glibc 2.28 is the oldest that Node itself runs on.
const GLIBC = '2.28';
const manylinux = (arch) => `quay.io/pypa/manylinux_${GLIBC.replace('.', '_')}_${arch}`;
const linux = (name, runner, arch) => ({
  name,
  host: `${arch}-unknown-linux-gnu`,
  runner,
  container: manylinux(arch),
  glibc: GLIBC,
});
const other = (name, runner, host) => ({ name, host, runner, container: '', glibc: '' });
export const PLATFORMS = [
  linux('linux-x64', 'ubuntu-24.04', 'x86_64'),
  linux('linux-arm64', 'ubuntu-24.04-arm', 'aarch64'),
  other('macos-arm64', 'macos-15', 'aarch64-apple-darwin'),
  // Node does not support single executables on this platform, so a release may go without one.
  { ...other('macos-x64', 'macos-15-intel', 'x86_64-apple-darwin'), executableIsOptional: true },
  other('windows-x64', 'windows-2022', 'x86_64-pc-windows-msvc'),
];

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

/** Runs a program and returns its stdout. If the program fails, so does this script. */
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

/** The names of the files that a signed registry folder must hold. */
export function prebuiltFiles(folder) {
  const archives = readManifest(folder).artifacts.flatMap(({ url }) => [url, `${url}.minisig`]);
  return [...archives, 'manifest.json'];
}

/** The archive's name has no version in it, so that the newest release always has the same URL. */
export function executableArchive(host) {
  return `${ownPackage.name}-${host}${host.includes('-windows') ? '.zip' : '.tar.gz'}`;
}

/** The URL under which GitHub serves the files of that release of the workflow's repository. */
export function releaseSite(tag) {
  const repository = `${required('GITHUB_SERVER_URL')}/${required('GITHUB_REPOSITORY')}`;
  return `${repository}/releases/download/${encodeURIComponent(tag)}`;
}

/** Reads the workflow's keys, and writes the secret one into `folder`, which is removed at exit. */
export function signingKeys() {
  const secretKey = required('MINISIGN_SECRET_KEY');
  const publicKey = required('MINISIGN_PUBLIC_KEY').trim().split('\n').at(-1);
  const folder = mkdtempSync(join(tmpdir(), 'rgpu-release-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  const keyFile = join(folder, 'secret.key');
  writeFileSync(keyFile, `${secretKey.trim()}\n`, { mode: 0o600 });
  return { folder, keyFile, publicKey, password: process.env.MINISIGN_PASSWORD ?? '' };
}
