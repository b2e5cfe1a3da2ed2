// Merges the registry folders under PACKS into OUT and signs every archive. It runs apart from the
// builds, so that no crate's build script is ever on a machine with the key.
// Usage: release-sign.mjs PACKS OUT
import { existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { argumentsNamed, fail, readManifest, required, rgpu, run } from './release-support.mjs';

const [packs, out] = argumentsNamed('PACKS', 'OUT');
const secretKey = required('MINISIGN_SECRET_KEY');
const publicKey = required('MINISIGN_PUBLIC_KEY').trim().split('\n').at(-1);

const manifests = (existsSync(packs) ? readdirSync(packs, { recursive: true }) : []).filter(
  (path) => /(^|[\\/])manifest\.json$/.test(path),
);
if (manifests.length === 0) fail(`there is no pack under ${packs}`, 'see why the builds failed');
for (const manifest of manifests.sort()) rgpu(['publish', join(packs, dirname(manifest)), out]);

const vault = mkdtempSync(join(tmpdir(), 'rgpu-release-'));
process.on('exit', () => rmSync(vault, { recursive: true, force: true }));
const keyFile = join(vault, 'secret.key');
writeFileSync(keyFile, `${secretKey.trim()}\n`, { mode: 0o600 });

const input = `${process.env.MINISIGN_PASSWORD ?? ''}\n`;
for (const { url } of readManifest(out).artifacts) {
  run('minisign', ['-S', '-s', keyFile, '-m', url, '-t', `file:${url}`], { cwd: out, input });
  run('minisign', ['-V', '-P', publicKey, '-m', url], { cwd: out });
}
