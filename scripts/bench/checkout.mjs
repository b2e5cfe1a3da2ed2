// Makes a git repository that is laid out like Rust-GPU's, from the backend's published crate.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { RELEASE } from './cargo-gpu.mjs';

const CRATE = 'rustc_codegen_spirv';

/** Has cargo download the backend's crate for a new package in `scratch`, and returns the crate's folder. */
export function publishedBackend(scratch) {
  fs.mkdirSync(join(scratch, 'src'), { recursive: true });
  fs.writeFileSync(join(scratch, 'src', 'lib.rs'), '');
  fs.writeFileSync(
    join(scratch, 'Cargo.toml'),
    `[package]\nname = "fetch"\n[dependencies]\n${CRATE} = "=${RELEASE}"\n[workspace]\n`,
  );
  const options = { cwd: scratch, maxBuffer: 1 << 28, stdio: 'pipe' };
  const { packages } = JSON.parse(
    execFileSync('cargo', ['metadata', '--format-version=1'], options),
  );
  return dirname(packages.find(({ name }) => name === CRATE).manifest_path);
}

/** Commits the crate in `source` to a new repository, and returns a commit that is always the same. */
export function commitAsRepository(source, folder) {
  const crate = join(folder, 'crates', CRATE);
  fs.rmSync(folder, { recursive: true, force: true });
  fs.cpSync(source, crate, { recursive: true });
  fs.renameSync(join(crate, 'Cargo.lock'), join(folder, 'Cargo.lock'));
  fs.writeFileSync(
    join(folder, 'Cargo.toml'),
    '[workspace]\nresolver = "3"\nmembers = ["crates/*"]\n',
  );
  // In a repository, the backend's build.rs requires a rust-toolchain.toml equal to its own copy.
  const [, pin] = /r#"(\[toolchain\][^]*?)"#/.exec(
    fs.readFileSync(join(crate, 'build.rs'), 'utf8'),
  );
  fs.writeFileSync(join(folder, 'rust-toolchain.toml'), `${pin}\n`);

  const env = { PATH: process.env.PATH, GIT_CONFIG_NOSYSTEM: '1' };
  for (const role of ['AUTHOR', 'COMMITTER']) {
    env[`GIT_${role}_NAME`] = 'test';
    env[`GIT_${role}_EMAIL`] = 'test@example.invalid';
    env[`GIT_${role}_DATE`] = '2026-01-01T00:00:00Z';
  }
  const git = (...args) => execFileSync('git', args, { cwd: folder, env, encoding: 'utf8' });
  git('init', '--quiet', '--initial-branch=main');
  git('add', '--all');
  git('commit', '--quiet', '--message=backend');
  return git('rev-parse', 'HEAD').trim();
}
