// Takes a fresh clone to the SPIR-V of examples/hello. Arguments are passed on to `build`.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
const cli = join(root, 'dist', 'cli.cjs');
const backend = ['examples/hello', '--tools', 'auto', '--yes'];

function run(program, args, { capture = false } = {}) {
  const stdio = ['inherit', capture ? 'pipe' : 'inherit', 'inherit'];
  return spawnSync(program, args, { cwd: root, stdio, encoding: 'utf8' });
}

function must(result) {
  if (result.status !== 0) process.exit(result.status ?? 1);
  return result;
}

console.error(`The first run installs a Rust nightly with rustup and compiles Rust-GPU's backend.
On 2 cores that takes about 10 minutes.
Later runs take seconds.
`);
await import('./set-up.mjs');
must(run(process.execPath, ['scripts/build.mjs', '--no-types']));

const install = run(process.execPath, [cli, 'install', ...backend, '--json'], { capture: true });
if (install.status !== 0) {
  const code = install.stdout ? JSON.parse(install.stdout).error.code : null;
  if (!['rustup-failed', 'toolchain-missing'].includes(code) || process.platform !== 'linux')
    must(install);
  console.error(
    '\nrustup could not supply the nightly, so taking Rust 1.99 from scripts/toolchain.sh.',
  );
  const { stdout } = must(run('bash', ['scripts/toolchain.sh'], { capture: true }));
  backend.push('--toolchain', stdout.trim());
}
const output = ['--output-dir', 'examples/hello/shaders', ...process.argv.slice(2)];
must(run(process.execPath, [cli, 'build', ...backend, ...output]));
