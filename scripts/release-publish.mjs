// Attaches a signed folder to a new release of the repository that the workflow runs in, and opens
// a pull request with what release-pin.mjs has added to the default registry. Run it in a checkout.
// Usage: release-publish.mjs FOLDER TAG
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import semver from 'semver';
import {
  argumentsNamed,
  fail,
  prebuiltFiles,
  readManifest,
  releaseSite,
  required,
  run,
} from './release-support.mjs';

const [folder, tag] = argumentsNamed('FOLDER', 'TAG');
const site = releaseSite(tag);
const base = required('BASE_BRANCH');
const commit = required('GITHUB_SHA');
const publicKey = required('MINISIGN_PUBLIC_KEY').trim().split('\n').at(-1);

function summedFiles() {
  const sums = join(folder, 'SHA256SUMS');
  if (!existsSync(sums)) fail(`${sums} is missing`, 'run release-assemble.mjs first');
  return [...readFileSync(sums, 'utf8').match(/(?<= {2}).+/g), 'SHA256SUMS', 'SHA256SUMS.minisig'];
}

// A tag that is not a version names a release that has only prebuilt backends.
const isVersion = semver.valid(tag) !== null;
const files = (isVersion ? summedFiles() : prebuiltFiles(folder)).map((name) => join(folder, name));
const missing = files.find((file) => !existsSync(file));
if (missing) fail(`${missing} is missing`, 'run release-sign.mjs first');

const notes = [
  ...(isVersion ? [`    curl -fsSL ${site}/install.sh | sh`, ''] : []),
  'Prebuilt backends:',
  '',
  ...readManifest(folder).artifacts.map((it) => `- Rust-GPU ${it.source.version} for ${it.host}`),
  '',
  'To have their signatures checked:',
  '',
  `    rgpu-toolchain install --registry ${site} --trusted-key ${publicKey}`,
].join('\n');
const kind = isVersion
  ? ['--verify-tag', ...(semver.prerelease(tag) ? ['--prerelease'] : [])]
  : ['--target', commit, '--latest=false'];
run('gh', ['release', 'create', tag, '--title', tag, '--notes', notes, ...kind, ...files]);

// No pull request is needed if the default registry already listed all of these backends.
if (run('git', ['status', '--porcelain', '--', 'registry/manifest.json']) === '') process.exit(0);
const branch = `pin-${tag}`;
const title = `Pin the backends of ${tag}`;
const author = [
  ['-c', 'user.name=github-actions[bot]'],
  ['-c', 'user.email=41898282+github-actions[bot]@users.noreply.github.com'],
].flat();
run('git', ['switch', '--create', branch]);
run('git', [...author, 'commit', '-m', title, '-m', notes, '--', 'registry/manifest.json']);
run('git', ['push', 'origin', branch]);
run('gh', ['pr', 'create', '--base', base, '--head', branch, '--title', title, '--body', notes]);
