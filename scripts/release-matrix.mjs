// Prints the workflow's matrices, of backends and of executables, as lines for $GITHUB_OUTPUT.
// Usage: release-matrix.mjs ["VERSION ..."]
import { readFileSync } from 'node:fs';
import semver from 'semver';
import { PLATFORMS, fail, inProject, ownPackage } from './release-support.mjs';

const OLDEST_CURRENT = '0.9.0';

const { GITHUB_EVENT_NAME: event, GITHUB_REF_NAME: tag } = process.env;
if (event === 'push' && tag !== `v${ownPackage.version}`)
  fail(
    `the tag ${tag} is on version ${ownPackage.version}`,
    'tag a commit whose package.json agrees',
  );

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
console.log(`platforms=${JSON.stringify({ include: PLATFORMS })}`);
