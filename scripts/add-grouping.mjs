// Records the unity build of a version of spirv-tools-sys: which C++ files are compiled together as
// one unit. Needs Linux, g++ and clang++.
// Usage: add-grouping.mjs VERSION                adds that version, or regroups it
//        add-grouping.mjs --check [VERSION...]   compiles, links and runs what is listed, with $CXX
// Both compile with -O0, unless CXXFLAGS is set.
import { mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import * as prettier from 'prettier';
import semver from 'semver';
import { analyse, group } from './grouping/names.mjs';
import { fetchCrate, recordBuild } from './grouping/record.mjs';
import { fail, inProject, run } from './release-support.mjs';

const LIST = inProject('registry/spirv-tools.json');
/**
 * At this size the largest unit is about an eighth of the work. More units would parse the headers
 * more often.
 */
const TOKENS_PER_UNIT = 70_000;

const scratch = mkdtempSync(join(tmpdir(), 'rgpu-grouping-'));
// The folder is removed on exit, because `fail` exits without running a `finally`.
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

/** The product's own code does the compiling, so that it is what gets checked. */
function load(name) {
  const outfile = join(scratch, `${name}.cjs`);
  const entryPoints = [inProject(`src/backend/spirv-tools/${name}.ts`)];
  buildSync({ entryPoints, outfile, bundle: true, platform: 'node', target: 'node20' });
  return createRequire(import.meta.url)(outfile);
}
const { unityBuildFor, wordsOf } = load('unity-build');
const { compileLibrary } = load('compile-units');
const context = { env: { CXXFLAGS: '-O0', ...process.env }, cwd: process.cwd(), report() {} };

async function compile(grouping, crate) {
  const host = /^host: (.*)/m.exec(run('rustc', ['-vV']))[1];
  const unityBuild = await unityBuildFor(grouping, host, context);
  const build = {
    unityBuild,
    crate,
    folder: join(scratch, 'library'),
    jobs: availableParallelism(),
  };
  return { unityBuild, library: await compileLibrary(build, context) };
}

/** Packs words into lines that keep the list short and its diffs small. */
const lines = (list) => list.join(' ').match(/\S.{0,82}(?= |$)/g);
const sourcesOf = ({ folder, sources }) => wordsOf(sources).map((name) => `${folder}/${name}.cpp`);
/**
 * SPIRV-Tools' `util` folder is small, so its files are grouped with those of its parent folder.
 */
const folderOf = (source) => source.replace(/(\/util)?\/[^/]+$/, '');

/** Compiles the sources as one unit, or in halves if that fails. Object size estimates the work. */
async function weigh(sources, settings, crate) {
  const folder = folderOf(sources[0]);
  const names = sources.map((source) => source.slice(folder.length + 1, -'.cpp'.length));
  const unit = { weight: 1, folder, sources: lines(names) };
  try {
    const { library } = await compile({ ...settings, units: [unit] }, crate);
    console.log(`grouped ${names.length} in ${folder}`);
    return [{ ...unit, weight: statSync(library).size }];
  } catch (error) {
    if (error.code !== 'build-failed' || sources.length === 1) throw error;
    console.log(`halving ${names.length} in ${folder}: ${error.message}`);
    const half = Math.ceil(sources.length / 2);
    const first = await weigh(sources.slice(0, half), settings, crate);
    return [...first, ...(await weigh(sources.slice(half), settings, crate))];
  }
}

async function add(list, version) {
  const { crate, checksum } = fetchCrate(version, scratch);
  const { sources, includes, defines, flags } = recordBuild(scratch, 'g++');
  const clang = lines(recordBuild(scratch, 'clang++').flags);
  const settings = { checksum, includes, defines, flags: { gcc: lines(flags), clang } };

  const analysis = analyse(crate, includes, sources);
  const units = [];
  for (const folder of new Set(sources.map(folderOf))) {
    const inFolder = sources.filter((source) => folderOf(source) === folder);
    for (const together of group(inFolder, analysis, TOKENS_PER_UNIT)) {
      units.push(...(await weigh(together, settings, crate)));
    }
  }
  const total = units.reduce((sum, { weight }) => sum + weight, 0);
  units.sort((a, b) => b.weight - a.weight);
  for (const unit of units) unit.weight = Math.max(1, Math.round((100 * unit.weight) / total));

  const versions = Object.entries({ ...list.versions, [version]: { ...settings, units } });
  list.versions = Object.fromEntries(versions.sort(([a], [b]) => semver.rcompare(a, b)));
  const style = { ...(await prettier.resolveConfig(LIST)), parser: 'json' };
  writeFileSync(LIST, await prettier.format(JSON.stringify(list, null, 2), style));
  console.log(`added ${version} as ${units.length} units; now run --check with g++ and clang++`);
}

async function check(list, version) {
  const remedy = `run add-grouping.mjs ${version}`;
  const grouping = list.versions[version] ?? fail(`${version} is not listed`, remedy);
  const { crate, checksum } = fetchCrate(version, scratch);
  if (checksum !== grouping.checksum) fail(`${version} has the checksum ${checksum}`, remedy);
  const units = grouping.units.map(sourcesOf);
  const { meeting, mustBeLast } = analyse(crate, grouping.includes, units.flat());
  for (const unit of units) {
    for (const [at, source] of unit.entries()) {
      for (const later of unit.slice(at + 1)) {
        if (mustBeLast(source)) fail(`${source} must be the last of its unit`, remedy);
        const name = meeting(source, later);
        if (name) fail(`${source} and ${later} meet in \`${name}\``, remedy);
      }
    }
  }

  const { unityBuild, library } = await compile(grouping, crate);
  const [cxx, ...args] = [
    ...unityBuild.cxx,
    ...unityBuild.flags,
    inProject('scripts/grouping/check.cpp'),
  ];
  const program = join(scratch, 'check');
  // Every object is linked, so that an undefined symbol shows even in code that the check never
  // calls.
  const whole = ['-Wl,--whole-archive', library, '-Wl,--no-whole-archive'];
  run(cxx, [...args, ...whole, '-o', program], { cwd: crate });
  run(program, []);
  console.log(`${version} compiles, links and runs with ${unityBuild.cxx.join(' ')}`);
}

const [first, ...rest] = process.argv.slice(2);
const list = JSON.parse(readFileSync(LIST, 'utf8'));
try {
  if (first === '--check') {
    for (const version of rest.length > 0 ? rest : Object.keys(list.versions)) {
      await check(list, version);
    }
  } else if (semver.valid(first) === first && rest.length === 0) await add(list, first);
  else fail('wrong arguments', 'pass a version of spirv-tools-sys, such as 0.13.3, or --check');
} catch (error) {
  if (!error.hint) throw error;
  fail(error.message, error.hint);
}
