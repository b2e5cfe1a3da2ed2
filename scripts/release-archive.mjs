// Packs the executable in FOLDER, with the licences of its contents, into OUT.
// Usage: release-archive.mjs FOLDER HOST OUT
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { create } from 'tar';
import { ZipFile } from 'yazl';
import { argumentsNamed, executableArchive, fail, inProject } from './release-support.mjs';

const [folder, host, out] = argumentsNamed('FOLDER', 'HOST', 'OUT');
const archive = join(out, executableArchive(host));
const isZip = archive.endsWith('.zip');
const program = isZip ? 'rgpu-toolchain.exe' : 'rgpu-toolchain';
if (!fs.existsSync(join(folder, program)))
  fail(`there is no ${program} in ${folder}`, 'run `npm run build:executable` first');

const nodeLicence = ['.', '..', '../share/doc/node', '../share/doc/nodejs']
  .map((place) => join(dirname(process.execPath), place, 'LICENSE'))
  .find((file) => fs.existsSync(file));
if (!nodeLicence) fail("Node's licence is not beside Node", "use a whole copy of Node's own build");

const members = {
  [program]: join(folder, program),
  'LICENSE-APACHE': inProject('LICENSE-APACHE'),
  'LICENSE-MIT': inProject('LICENSE-MIT'),
  'LICENSE-BUNDLED': inProject('dist/LICENSE-BUNDLED'),
  'LICENSE-NODE': nodeLicence,
};

fs.mkdirSync(out, { recursive: true });
if (isZip) {
  const zip = new ZipFile();
  for (const [name, file] of Object.entries(members)) zip.addFile(file, name);
  zip.end();
  await pipeline(zip.outputStream, fs.createWriteStream(archive));
} else {
  const cwd = fs.mkdtempSync(join(tmpdir(), 'rgpu-release-'));
  process.on('exit', () => fs.rmSync(cwd, { recursive: true, force: true }));
  for (const [name, file] of Object.entries(members)) fs.copyFileSync(file, join(cwd, name));
  await create({ cwd, file: archive, gzip: true, portable: true }, Object.keys(members));
}
