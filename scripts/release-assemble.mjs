// Adds the executables, the npm tarball and the installer to the signed prebuilts in FOLDER, then
// the signed checksums of them all. PROGRAMS has the tarball, and a folder from each executable's
// job.
// Usage: release-assemble.mjs PROGRAMS FOLDER TAG
import { createHash } from 'node:crypto';
import { copyFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import {
  PLATFORMS,
  argumentsNamed,
  executableArchive,
  fail,
  inProject,
  ownPackage,
  prebuiltFiles,
  releaseSite,
  run,
  signingKeys,
} from './release-support.mjs';

const [programs, folder, tag] = argumentsNamed('PROGRAMS', 'FOLDER', 'TAG');
const { keyFile, publicKey, password } = signingKeys();

// Files are taken by their exact paths, because the jobs that compile a backend run other people's
// code, which may have uploaded more.
const archives = PLATFORMS.flatMap(({ name, host, executableIsOptional }) => {
  const archive = join(programs, `executable-${name}`, executableArchive(host));
  if (existsSync(archive) || !executableIsOptional) return archive;
  console.error(`warning: this release has no executable for ${name}`);
  return [];
});
const added = [...archives, join(programs, `${ownPackage.name}-${ownPackage.version}.tgz`)];
const missing = added.find((file) => !existsSync(file));
if (missing) fail(`${missing} is missing`, 'see why the step that makes it failed');
for (const file of added) copyFileSync(file, join(folder, basename(file)));

const site = releaseSite(tag).replaceAll("'", '%27');
const installer = readFileSync(inProject('scripts/install.sh'), 'utf8');
writeFileSync(
  join(folder, 'install.sh'),
  installer.replace(/^from=''$/m, () => `from='${site}'`),
);

const names = [...added.map((file) => basename(file)), 'install.sh', ...prebuiltFiles(folder)];
const digestOf = (name) =>
  createHash('sha256')
    .update(readFileSync(join(folder, name)))
    .digest('hex');
const sums = join(folder, 'SHA256SUMS');
writeFileSync(sums, names.map((name) => `${digestOf(name)}  ${name}\n`).join(''));
run('minisign', ['-S', '-s', keyFile, '-m', sums], { input: `${password}\n` });
run('minisign', ['-V', '-P', publicKey, '-m', sums]);
