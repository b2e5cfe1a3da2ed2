// Builds the single executable, packs it as a release does, and runs the shell installer on the
// result.
import * as fs from 'node:fs';
import { basename, delimiter, join } from 'node:path';
import { executableArchive } from '../../scripts/release-support.mjs';
import { sha256 } from './packed';
import { machineRust } from './rust';
import { type Env, ROOT, type Sandbox } from './sandbox';
import { writeScript } from './scenes';

export const INSTALLER = join(ROOT, 'scripts', 'install.sh');

function script(box: Sandbox, name: string, ...args: string[]) {
  return box.program(process.execPath, [join(ROOT, 'scripts', name), ...args]);
}

export async function buildExecutable(box: Sandbox) {
  return (await script(box, 'build-executable.mjs', 'built')).trim();
}

/** Returns a folder with a shell script that the installer accepts as our executable. */
export function standInExecutable(box: Sandbox, body: string) {
  const folder = fs.mkdtempSync(box.path('stand-in-'));
  for (const name of ['rgpu-toolchain', 'rgpu-toolchain.exe'])
    writeScript(join(folder, name), `# rgpu-toolchain as one executable\n${body}`);
  return folder;
}

/** Packs the executable in `folder` for `host`, beside its checksum, and returns their folder. */
export async function releaseOf(box: Sandbox, folder: string, host = machineRust.host) {
  const out = fs.mkdtempSync(box.path('release-'));
  await script(box, 'release-archive.mjs', folder, host, out);
  const name = executableArchive(host);
  fs.writeFileSync(
    join(out, 'SHA256SUMS'),
    `${sha256(fs.readFileSync(join(out, name)))}  ${name}\n`,
  );
  return out;
}

/**
 * Returns a folder to use as PATH, with a link to every program whose name does not match
 * `unwanted`.
 */
export function pathWithout(box: Sandbox, unwanted: RegExp) {
  const links = fs.mkdtempSync(box.path('path-'));
  const programs = process.env
    .PATH!.split(delimiter)
    .filter((folder) => fs.existsSync(folder))
    .flatMap((folder) => fs.readdirSync(folder).map((name) => join(folder, name)));
  for (const [name, program] of new Map(programs.reverse().map((it) => [basename(it), it])))
    if (!unwanted.test(name)) fs.symlinkSync(program, join(links, name));
  return links;
}

export const NODE_PROGRAMS = /^(node|nodejs|npm|npx|corepack)$/;

export function runInstaller(box: Sandbox, args: string[], env: Env = {}, installer = INSTALLER) {
  return box.run([installer, ...args], { executable: '/bin/sh', env });
}
