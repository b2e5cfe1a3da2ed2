// Brings the capabilities and extensions in registry/spirv-names.json up to a version of rspirv,
// the crate with which the backend reads them. Names that it has dropped stay accepted.
// Usage: write-spirv-names.mjs VERSION
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import * as prettier from 'prettier';
import semver from 'semver';
import { fail, inProject } from './release-support.mjs';

const LIST = inProject('registry/spirv-names.json');

/** Fetches rspirv, and returns a function that reads all the Rust code of it or of a dependency. */
function fetchCrates(version) {
  const cwd = mkdtempSync(join(tmpdir(), 'rgpu-names-'));
  process.on('exit', () => rmSync(cwd, { recursive: true, force: true }));
  const manifest = `package.name = "names"\nlib.path = "lib.rs"\ndependencies.rspirv = "=${version}"`;
  writeFileSync(join(cwd, 'Cargo.toml'), manifest);
  const metadata = execFileSync('cargo', ['metadata', '--format-version=1', '--quiet'], { cwd });
  return (crate) => {
    const folder = dirname(
      JSON.parse(metadata).packages.find((it) => it.name === crate).manifest_path,
    );
    return readdirSync(folder, { recursive: true })
      .filter((name) => name.endsWith('.rs'))
      .map((name) => readFileSync(join(folder, name), 'utf8'))
      .join('\n');
  };
}

const [version] = process.argv.slice(2);
if (!semver.valid(version)) {
  fail(`"${version ?? ''}" is not a version`, "name the rspirv in the backend's Cargo.lock");
}
const codeOf = fetchCrates(version);
const blockOf = (start) => codeOf('spirv').split(start)[1].split('\n}')[0];
const capabilities = blockOf('pub enum Capability {').match(/\w+(?= = )/g);
const numbers = blockOf('pub enum Capability {')
  .match(/(?<= = )\d+/g)
  .map(Number);
const parsed = blockOf('FromStr for Capability {').match(/(?<=")\w+(?=")/g);
const extensions = [...new Set(codeOf('rspirv').match(/(?<=")SPV_\w+(?=")/g))];
const matchArms = codeOf('rspirv')
  .split('pub fn required_extensions')[1]
  .split('Self::Capability(v)')[1]
  .split('Self::')[0]
  .split(']');
const capabilitiesOf = (extension) =>
  matchArms.flatMap((arm) =>
    arm.includes(`"${extension}"`) ? arm.match(/(?<=Capability::)\w+/g) : [],
  );

const list = JSON.parse(readFileSync(LIST, 'utf8'));
const others = new Set([...list.otherSpellings, ...list.capabilities, ...parsed]);
Object.assign(list, {
  capabilities,
  // A module declares a capability by its number. These are in the order of `capabilities`.
  capabilityNumbers: numbers,
  // Each extension is listed with the capabilities that it adds.
  extensions: Object.fromEntries(
    [...Object.keys(list.extensions), ...extensions].sort().map((it) => [it, capabilitiesOf(it)]),
  ),
  otherSpellings: [...others].filter((name) => !capabilities.includes(name)).sort(),
});
const style = await prettier.resolveConfig(LIST);
writeFileSync(LIST, await prettier.format(JSON.stringify(list), { ...style, parser: 'json' }));
