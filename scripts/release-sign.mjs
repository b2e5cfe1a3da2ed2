// Merges the registry folders under PACKS into OUT and signs every archive. It runs apart from the
// builds, so that no crate's build script is ever on a machine with the key.
// Usage: MATRIX=JSON release-sign.mjs PACKS OUT
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import {
  argumentsNamed,
  fail,
  readManifest,
  required,
  rgpu,
  run,
  signingKeys,
} from './release-support.mjs';

const [packs, out] = argumentsNamed('PACKS', 'OUT');
const jobs = JSON.parse(required('MATRIX')).include;
const { keyFile, publicKey, password } = signingKeys();

const names = existsSync(packs) ? readdirSync(packs).sort() : [];
if (names.length === 0) fail(`there is no pack under ${packs}`, 'see why the builds failed');
// download-artifact unpacks a lone artifact without its folder, whose name tells us the job.
if (names.includes('manifest.json'))
  fail('only one build left a pack', 'see why the others failed');

// A build runs other people's code, so its upload may hold only its own release and host.
const DISTRUST = 'find out what that build ran before you release anything';
for (const name of names) {
  const job = jobs.find(({ pack }) => pack === name);
  if (!job) fail(`no build was to upload ${name}`, DISTRUST);
  const [artifact, ...more] = readManifest(join(packs, name)).artifacts;
  const { source, host } = artifact ?? {};
  const isOwn = source?.kind === 'registry' && source.version === job.version && host === job.host;
  if (!isOwn || more.length > 0) {
    fail(`${name} may hold only Rust-GPU ${job.version} for ${job.host}`, DISTRUST);
  }
}

// `publish --sign` refuses an archive whose label differs from the manifest checked above.
const env = { ...process.env, RGPU_SIGN_PASSWORD: password, RGPU_TRUSTED_KEYS: undefined };
for (const name of names) rgpu(['publish', join(packs, name), out, '--sign', keyFile], { env });
for (const { url } of readManifest(out).artifacts) {
  run('minisign', ['-V', '-P', publicKey, '-m', url], { cwd: out });
}
