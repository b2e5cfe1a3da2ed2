// Builds one release for this machine, packs it, and installs the pack into an empty cache.
// Usage: [MAX_GLIBC=2.28] release-build.mjs VERSION OUT
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import semver from 'semver';
import { argumentsNamed, fail, readManifest, rgpu } from './release-support.mjs';

const [version, out] = argumentsNamed('VERSION', 'OUT');
const backend = ['--rust-gpu', version, '--tools', 'compiled'];
rgpu(['install', ...backend, '--from-source', '--no-sysroot', '--yes']);
rgpu(['pack', ...backend, '--out', out]);

const allowed = process.env.MAX_GLIBC;
for (const { url, glibc } of readManifest(out).artifacts) {
  if (allowed && glibc && semver.gt(semver.coerce(glibc), semver.coerce(allowed))) {
    fail(`${url} needs glibc ${glibc}, which is newer than ${allowed}`, 'build on an older system');
  }
}

const home = mkdtempSync(join(tmpdir(), 'rgpu-release-'));
process.on('exit', () => rmSync(home, { recursive: true, force: true }));
rgpu(['install', ...backend, '--no-build', '--no-sysroot', '--registry', out], {
  env: { ...process.env, RGPU_HOME: home, RGPU_TRUSTED_KEYS: undefined },
});
