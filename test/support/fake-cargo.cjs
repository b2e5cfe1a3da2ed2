// Stands in for a cargo that compiles shaders, where a test is about what happens around cargo.
// Its "module" is the text of the crate's sources. Other commands go to the real cargo.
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
const manifest = valueOf('--manifest-path');
const out = join(process.env.CARGO_TARGET_DIR, target);
const write = (name, content) => {
  fs.mkdirSync(out, { recursive: true });
  fs.writeFileSync(join(out, name), content);
  return join(out, name);
};
const report = (name, ...filenames) =>
  console.log(
    JSON.stringify({
      reason: 'compiler-artifact',
      package_id: 'path+file:///x',
      manifest_path: manifest,
      target: { name },
      filenames,
    }),
  );

function buildShader() {
  const library = join(dirname(manifest), 'src', 'lib.rs');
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
  if (args[0] !== 'rustc') return report('shader');
  const names = [...text.matchAll(/entry (\S+)/g)].map((match) => match[1]);
  const moduleFor = (name) => (
    write(`${name}.wgsl`, `wgsl of ${name}`),
    write(`${name}.spv`, text)
  );
  const module = rustflags.join().includes('--module-output=multiple')
    ? Object.fromEntries(names.map((name) => [name, moduleFor(name.replaceAll('::', '-'))]))
    : moduleFor('shader');
  const result = write('shader.spv.json', JSON.stringify({ entry_points: names, module }));
  write(
    'shader.spv.d',
    `${result}: ${sources.map((file) => file.replaceAll(' ', '\\ ')).join(' ')}\n`,
  );
  report('shader', result);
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
