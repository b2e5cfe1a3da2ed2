// Makes one executable of the Node that runs this, the bundles in dist/ and the data in registry/.
// Usage: build-executable.mjs [FOLDER], after build.mjs. The default is target/executable.
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve, sep } from 'node:path';
import { inject } from 'postject';
import { compileStages } from './bytecode.mjs';
import { fail, inProject, ownPackage, run } from './release-support.mjs';

/** Node looks for this text in its own file, to learn whether a program has been put into it. */
const FUSE = 'NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2';

const dist = inProject('dist');
const main = join(dist, 'build', 'executable.js');
const [folder = inProject('target/executable'), ...more] = process.argv.slice(2);
if (more.length > 0 || folder.startsWith('-')) fail('wrong arguments', 'pass at most a FOLDER');
if (!fs.existsSync(main)) fail(`${main} is missing`, 'run `npm run build` first');

/**
 * Lists the files below `root` as [asset name, path]. A name is `prefix` plus the relative path.
 */
function filesIn(root, prefix) {
  return fs
    .readdirSync(root, { recursive: true })
    .sort()
    .map((name) => [prefix + name.replaceAll(sep, '/'), join(root, name)])
    .filter(([, file]) => fs.statSync(file).isFile());
}

function prepareBlob(scratch) {
  const bytecode = compileStages(dist).map(({ stage, bytecode }) => {
    fs.writeFileSync(join(scratch, `${stage}.bin`), bytecode);
    return [`${stage}.bin`, `${stage}.bin`];
  });
  const bundles = filesIn(dist, './').filter(([name]) => /^\.\/(?!build\/).*\.js$/.test(name));
  const data = filesIn(inProject('registry'), 'registry/');
  // The blob records the entry script's path, so a copy is used whose path is relative.
  fs.copyFileSync(main, join(scratch, 'executable.js'));
  const config = {
    main: 'executable.js',
    output: 'blob',
    assets: Object.fromEntries([...bundles, ...bytecode, ...data]),
    disableExperimentalSEAWarning: true,
    // NODE_OPTIONS is meant for other programs. Node 20 has no such setting, and obeys it.
    execArgvExtension: 'none',
  };
  fs.writeFileSync(join(scratch, 'config.json'), JSON.stringify(config));
  run(process.execPath, ['--experimental-sea-config', 'config.json'], { cwd: scratch });
  return fs.readFileSync(join(scratch, 'blob'));
}

async function assemble(file, blob) {
  const isMacOs = process.platform === 'darwin';
  fs.copyFileSync(process.execPath, file);
  fs.chmodSync(file, 0o755);
  if (isMacOs) run('codesign', ['--remove-signature', file]);
  try {
    await inject(file, 'NODE_SEA_BLOB', blob, { sentinelFuse: FUSE, machoSegmentName: 'NODE_SEA' });
  } catch (error) {
    const remedy = "use Node's own build; a distribution's may keep its code in a shared library";
    fail(`cannot put the program into ${process.execPath}: ${error.message}`, remedy);
  }
  if (isMacOs) run('codesign', ['--sign', '-', file]);
}

const scratch = fs.mkdtempSync(join(tmpdir(), 'rgpu-executable-'));
process.on('exit', () => fs.rmSync(scratch, { recursive: true, force: true, maxRetries: 5 }));
const name = ownPackage.name + (process.platform === 'win32' ? '.exe' : '');
const staged = join(scratch, name);
await assemble(staged, prepareBlob(scratch));
const answer = run(staged, ['--version']).trim();
if (answer !== ownPackage.version)
  fail(`the executable calls itself ${answer}`, 'run `npm run build`, then this again');

const executable = resolve(folder, name);
fs.mkdirSync(folder, { recursive: true });
// The old executable is removed first, because a running program cannot be overwritten.
fs.rmSync(executable, { force: true });
fs.copyFileSync(staged, executable);
console.log(executable);
