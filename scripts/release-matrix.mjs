// Prints the workflow's build matrix as a line for $GITHUB_OUTPUT.
// Usage: release-matrix.mjs ["VERSION ..."]
import { readFileSync } from 'node:fs';
import semver from 'semver';
import { fail, inProject } from './release-support.mjs';

const OLDEST_CURRENT = '0.9.0';
// glibc 2.28 is the oldest that Node itself runs on.
const GLIBC = '2.28';
const manylinux = (arch) => `quay.io/pypa/manylinux_${GLIBC.replace('.', '_')}_${arch}`;
const linux = (name, runner, arch) => ({
  name,
  host: `${arch}-unknown-linux-gnu`,
  runner,
  container: manylinux(arch),
  glibc: GLIBC,
});
const other = (name, runner, host) => ({ name, host, runner, container: '', glibc: '' });
const PLATFORMS = [
  linux('linux-x64', 'ubuntu-24.04', 'x86_64'),
  linux('linux-arm64', 'ubuntu-24.04-arm', 'aarch64'),
  other('macos-arm64', 'macos-15', 'aarch64-apple-darwin'),
  other('macos-x64', 'macos-15-intel', 'x86_64-apple-darwin'),
  other('windows-x64', 'windows-2022', 'x86_64-pc-windows-msvc'),
];

const { releases } = JSON.parse(readFileSync(inProject('registry/releases.json'), 'utf8'));
const current = Object.keys(releases).filter((version) => semver.gte(version, OLDEST_CURRENT));
const named = process.argv.slice(2).flatMap((text) => text.split(/[\s,]+/).filter(Boolean));
const wrong = named.find((version) => semver.valid(version) !== version);
if (wrong) fail(`"${wrong}" is not a version`, `name releases such as ${current.join(' ')}`);

const versions = [...new Set(named.length > 0 ? named : current)];
const include = versions.flatMap((version) =>
  PLATFORMS.map((it) => ({ version, ...it, pack: `pack-${version}-${it.name}` })),
);
console.log(`matrix=${JSON.stringify({ include })}`);
