// Prints the workflow's build matrix as a line for $GITHUB_OUTPUT.
// Usage: release-matrix.mjs ["VERSION ..."]
import { readFileSync } from 'node:fs';
import semver from 'semver';
import { fail, inProject } from './release-support.mjs';

const OLDEST_CURRENT = '0.9.0';
// glibc 2.28 is the oldest that Node itself runs on.
const GLIBC = '2.28';
const manylinux = (arch) => `quay.io/pypa/manylinux_${GLIBC.replace('.', '_')}_${arch}`;
const PLATFORMS = [
  { name: 'linux-x64', runner: 'ubuntu-24.04', container: manylinux('x86_64'), glibc: GLIBC },
  {
    name: 'linux-arm64',
    runner: 'ubuntu-24.04-arm',
    container: manylinux('aarch64'),
    glibc: GLIBC,
  },
  { name: 'macos-arm64', runner: 'macos-15', container: '', glibc: '' },
  { name: 'macos-x64', runner: 'macos-15-intel', container: '', glibc: '' },
  { name: 'windows-x64', runner: 'windows-2022', container: '', glibc: '' },
];

const { releases } = JSON.parse(readFileSync(inProject('registry/releases.json'), 'utf8'));
const current = Object.keys(releases).filter((version) => semver.gte(version, OLDEST_CURRENT));
const named = process.argv.slice(2).flatMap((text) => text.split(/[\s,]+/).filter(Boolean));
const wrong = named.find((version) => semver.valid(version) !== version);
if (wrong) fail(`"${wrong}" is not a version`, `name releases such as ${current.join(' ')}`);

const versions = [...new Set(named.length > 0 ? named : current)];
const include = versions.flatMap((version) => PLATFORMS.map((it) => ({ version, ...it })));
console.log(`matrix=${JSON.stringify({ include })}`);
