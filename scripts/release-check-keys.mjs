// Fails unless the secret key, its password and the public key are all there and belong together.
// Usage: release-check-keys.mjs
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run, signingKeys } from './release-support.mjs';

const { folder, keyFile, publicKey, password } = signingKeys();
const trial = join(folder, 'trial');
writeFileSync(trial, 'trial');
run('minisign', ['-S', '-s', keyFile, '-m', trial], { input: `${password}\n` });
run('minisign', ['-V', '-P', publicKey, '-m', trial]);
