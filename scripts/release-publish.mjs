// Attaches a signed registry folder to a new release of the repository that the workflow runs in,
// and opens a pull request that adds its archives to the default registry. Run it in a checkout.
// Usage: release-publish.mjs FOLDER TAG
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { argumentsNamed, fail, readManifest, required, rgpu, run } from './release-support.mjs';

const [folder, tag] = argumentsNamed('FOLDER', 'TAG');
const repository = `${required('GITHUB_SERVER_URL')}/${required('GITHUB_REPOSITORY')}`;
const site = `${repository}/releases/download/${encodeURIComponent(tag)}`;
const base = required('GITHUB_REF_NAME');
const commit = required('GITHUB_SHA');
const publicKey = required('MINISIGN_PUBLIC_KEY').trim().split('\n').at(-1);

const manifest = readManifest(folder);
const names = manifest.artifacts.flatMap(({ url }) => [url, `${url}.minisig`]);
const files = [...names, 'manifest.json'].map((name) => join(folder, name));
const missing = files.find((file) => !existsSync(file));
if (missing) fail(`${missing} is missing`, 'run release-sign.mjs first');

const notes = [
  ...manifest.artifacts.map(({ source, host }) => `- Rust-GPU ${source.version} for ${host}`),
  '',
  `    rgpu-toolchain install --registry ${site} --trusted-key ${publicKey}`,
].join('\n');
const release = ['--title', tag, '--notes', notes, '--target', commit, '--latest=false'];
run('gh', ['release', 'create', tag, ...release, ...files]);

const pinned = mkdtempSync(join(tmpdir(), 'rgpu-release-'));
process.on('exit', () => rmSync(pinned, { recursive: true, force: true }));
const artifacts = manifest.artifacts.map((it) => ({ ...it, url: `${site}/${it.url}` }));
writeFileSync(join(pinned, 'manifest.json'), JSON.stringify({ ...manifest, artifacts }));
rgpu(['publish', pinned, 'registry']);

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
