// Adds a signed folder's archives to the default registry of the current checkout, under the URLs
// that they will have in the release. Programs built afterwards then find them without --registry.
// Usage: release-pin.mjs FOLDER TAG
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { argumentsNamed, readManifest, releaseSite, rgpu } from './release-support.mjs';

const [folder, tag] = argumentsNamed('FOLDER', 'TAG');
const manifest = readManifest(folder);
const artifacts = manifest.artifacts.map((it) => ({ ...it, url: `${releaseSite(tag)}/${it.url}` }));

const pinned = mkdtempSync(join(tmpdir(), 'rgpu-release-'));
process.on('exit', () => rmSync(pinned, { recursive: true, force: true }));
writeFileSync(join(pinned, 'manifest.json'), JSON.stringify({ ...manifest, artifacts }));
rgpu(['publish', pinned, 'registry']);
