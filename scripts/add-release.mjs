// Adds a Rust-GPU release to the list, with the pin from its published crate. Needs a built dist/.
// Usage: add-release.mjs VERSION [LIST]
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as prettier from 'prettier';
import semver from 'semver';
import { fail, inProject, rgpu } from './release-support.mjs';

const SHIPPED_LIST = inProject('registry/releases.json');
const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));

function fetchPin(version) {
  const home = mkdtempSync(join(tmpdir(), 'rgpu-release-'));
  // The folder is removed on exit, because `fail` exits without running a `finally`.
  process.on('exit', () => rmSync(home, { recursive: true, force: true }));
  const env = { ...process.env, RGPU_HOME: home, RGPU_OFFLINE: '' };
  const report = JSON.parse(rgpu(['resolve', '--rust-gpu', version, '--json'], { env, cwd: home }));
  if (report.pin.from === 'the list of releases') {
    fail(`dist/ was built from a list that has ${version}`, 'run `npm run build` first');
  }
  const { channel, commit, components } = report.pin;
  return { channel, commit, components };
}

const [version, path = SHIPPED_LIST] = process.argv.slice(2);
if (semver.valid(version) !== version) {
  fail(`"${version ?? ''}" is not a version`, 'name a release of spirv-std, such as 0.11.0');
}
const list = readJson(path);
if (list.releases[version]) {
  fail(`${version} is listed already`, 'to read its pin again, remove it and run `npm run build`');
}

const pin = fetchPin(version);
const releases = [...Object.entries(list.releases), [version, pin]];
list.releases = Object.fromEntries(releases.sort(([a], [b]) => semver.compare(a, b)));
const style = await prettier.resolveConfig(SHIPPED_LIST);
writeFileSync(
  path,
  await prettier.format(JSON.stringify(list, null, 2), { ...style, parser: 'json' }),
);
console.log(`added ${version}, which pins ${pin.channel}`);
