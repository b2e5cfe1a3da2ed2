// Stands in for a cargo that compiles shaders, where a test is about what happens around cargo.
// Its module declares each `entry NAME [STAGE]` in the crate's sources, and holds their text.
// Other commands go to the real cargo.
/* eslint-disable @typescript-eslint/no-require-imports */
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const { basename, dirname, join } = require('node:path');

const [realCargo, log, ...args] = process.argv.slice(2);
const valueOf = (flag) => args[args.indexOf(flag) + 1];
const target = args.includes('--target') ? basename(valueOf('--target'), '.json') : '';
if (!target.startsWith('spirv-')) {
  process.exit(spawnSync(realCargo, args, { stdio: 'inherit' }).status);
}

const rustflags = process.env.CARGO_ENCODED_RUSTFLAGS.split('\x1f');
fs.appendFileSync(log, `${JSON.stringify({ args, rustflags, env: process.env })}\n`);
// Every build here compiles anew, so there is nothing to clean.
if (args[0] === 'clean') process.exit(0);
const manifest = valueOf('--manifest-path');
const packageName = /^name = "(.*)"/m.exec(fs.readFileSync(manifest, 'utf8'))[1];
const crate = packageName.replaceAll('-', '_');
const library = join(dirname(manifest), 'src', 'lib.rs');
const out = join(process.env.CARGO_TARGET_DIR, target);
const write = (name, content) => {
  fs.mkdirSync(dirname(join(out, name)), { recursive: true });
  fs.writeFileSync(join(out, name), content);
  return join(out, name);
};
const report = (name, ...filenames) =>
  console.log(
    JSON.stringify({
      reason: 'compiler-artifact',
      package_id: `path+file://${dirname(manifest)}#${packageName}@0.1.0`,
      manifest_path: manifest,
      target: { name, kind: ['lib'], src_path: library },
      filenames,
      fresh: false,
    }),
  );

const MODELS = { vertex: 0, fragment: 4, compute: 5 };
const words = (...values) => Buffer.from(new Uint32Array(values).buffer);
function instruction(opcode, numbers, text) {
  const padded = Buffer.alloc((Buffer.byteLength(text) & ~3) + 4);
  padded.write(text);
  const count = 1 + numbers.length + padded.length / 4;
  return Buffer.concat([words(count * 0x10000 + opcode, ...numbers), padded]);
}

const spirvOf = (entries, text) =>
  Buffer.concat([
    words(0x07230203, 0x10300, 0, 5, 0),
    ...entries.map(({ name, stage }) => instruction(15, [MODELS[stage], 1], name)),
    instruction(7, [2], text),
    // OpFunction and OpFunctionEnd.
    words(0x50036, 3, 1, 0, 4, 0x10038),
  ]);

/** The crate's code before linking: each entry point is a stub that calls a function with a name. */
const objectOf = (entries) =>
  Buffer.concat([
    words(0x07230203, 0x10300, 0, 1000, 0),
    ...entries.map(({ name, stage }, index) => instruction(15, [MODELS[stage], 100 + index], name)),
    ...entries.map((_, index) => instruction(5, [200 + index], `${crate}::function${index + 1}`)),
    // OpFunction, OpFunctionCall and OpFunctionEnd.
    ...entries.map((_, index) =>
      words(0x50036, 3, 100 + index, 0, 4, 0x40039, 3, 300 + index, 200 + index, 0x10038),
    ),
  ]);

function wgslOf(entries) {
  const uses = {};
  const declare = ({ name, stage }) => {
    const plain = name.replace(/\W+/g, '_');
    const count = (uses[plain] = (uses[plain] ?? -1) + 1);
    const suffix = count > 0 ? `_${count}` : /\d$|^filter$/.test(plain) ? '_' : '';
    return `@${stage} \nfn ${plain}${suffix}() {\n    function_();\n}\n`;
  };
  return `fn function_() {\n}\n${entries.map(declare).join('')}`;
}

const writesOnlyWgsl = (text) =>
  target.endsWith('wgsl') && (!rustflags[0].includes('/0.10.') || text.includes('ONLY_WGSL'));

function writeModule(file, entries, text) {
  if (writesOnlyWgsl(text)) return write(file, wgslOf(entries));
  if (target.endsWith('wgsl')) write(file.replace(/spv$/, 'wgsl'), wgslOf(entries));
  const module = spirvOf(entries, text);
  return write(file, text.includes('CUT_SHORT') ? module.subarray(0, -4) : module);
}

/** As the backend does: a taken stem gets the entry's index, and a name's last file is listed. */
function writeSplit(entries, text) {
  const byStem = new Map();
  entries.forEach((entry, index) => {
    const stem = entry.name.replaceAll('::', '-');
    byStem.set(byStem.has(stem) ? `${stem}.${index}` : stem, entry);
  });
  const written = [...byStem.keys()].sort().map((stem) => {
    const entry = byStem.get(stem);
    return [entry.name, writeModule(`${crate}.spvs/${stem}.spv`, [entry], text)];
  });
  return Object.fromEntries(written);
}

/** As cargo does, repeats a failure of rustc that it has kept. */
function replayProbes() {
  const kept = join(process.env.CARGO_TARGET_DIR, '.rustc_info.json');
  const { outputs = {} } = fs.existsSync(kept) ? JSON.parse(fs.readFileSync(kept, 'utf8')) : {};
  const failed = Object.values(outputs).find(({ success }) => !success);
  if (!failed) return;
  console.error(failed.stderr);
  process.exit(101);
}

/** So that real cargo compiles the dependencies, and checks those that it was supplied with. */
function compileForHost() {
  const build = ['build', '--manifest-path', manifest, '--message-format=json', '--color=never'];
  const env = { ...process.env, CARGO_ENCODED_RUSTFLAGS: '' };
  const { status } = spawnSync(realCargo, build, { env, stdio: 'inherit' });
  if (status !== 0) process.exit(status);
}

function isPlainBackend() {
  const receipt = join(dirname(rustflags[0].replace('-Zcodegen-backend=', '')), 'receipt.json');
  return JSON.parse(fs.readFileSync(receipt, 'utf8')).recipe === 'plain';
}

function buildShader() {
  replayProbes();
  const modules = [...fs.readFileSync(library, 'utf8').matchAll(/mod (\w+);/g)];
  const sources = [library, ...modules.map(([, name]) => join(dirname(library), `${name}.rs`))];
  const text = sources
    .map((file) => (fs.existsSync(file) ? fs.readFileSync(file, 'utf8') : 'BROKEN'))
    .join('');
  if (text.includes('SLOW')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 700);
  if (text.includes('BROKEN')) {
    console.error('error: the shader is broken');
    process.exit(101);
  }
  if (text.includes('COMPILE_FOR_HOST')) compileForHost();
  if (text.includes('CRASH') && !isPlainBackend()) {
    console.error("  process didn't exit successfully: `rustc` (signal: 11, SIGSEGV)");
    process.exit(101);
  }
  const times = args.includes('-Ztime-passes') ? text.matchAll(/PASS (\S+) TAKES (\S+)/g) : [];
  for (const [, pass, time] of times)
    console.error(`time: ${JSON.stringify({ pass, time: Number(time), rss_start: 1 })}`);
  const failure = /FAIL WITH (.*)/.exec(text)?.[1];
  if (failure) {
    console.error(failure);
    process.exit(101);
  }
  write(`${crate}.d`, sources.map((file) => `${file.replaceAll(' ', '\\ ')}:\n`).join(''));
  if (args[0] !== 'rustc') return report(crate, write(`lib${crate}.rmeta`, ''));
  const declared = [...text.matchAll(/entry (\S+)(?: (vertex|compute))?/g)].map(
    ([, name, stage = 'fragment']) => ({ name, stage }),
  );
  write(`${crate}.${crate}.0-cgu.0.rcgu.o`, objectOf(declared));
  // The backend's linker keeps one of the entry points with the same name, stage and parameters.
  const entries = [...new Map(declared.map((it) => [`${it.stage} ${it.name}`, it])).values()];
  const isMultimodule = rustflags.join().includes('--module-output=multiple');
  const module = isMultimodule
    ? writeSplit(entries, text)
    : writeModule(`${crate}.${writesOnlyWgsl(text) ? 'wgsl' : 'spv'}`, entries, text);
  const names = isMultimodule ? Object.keys(module).sort() : entries.map(({ name }) => name);
  const result = write(`${crate}.spv.json`, JSON.stringify({ entry_points: names, module }));
  report(crate, result);
}

function buildCore() {
  const code = `code for ${rustflags.slice(1).join(' ')}`;
  report(
    'core',
    write('libcore-0.rlib', `metadata, ${code}`),
    write('libcore-0.rmeta', 'metadata'),
  );
  report('builtins', write('libbuiltins-0.rlib', code), write('libbuiltins-0.rmeta', 'metadata'));
}

if (args[0] === 'build') buildCore();
else buildShader();
