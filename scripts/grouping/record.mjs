// Learns what spirv-tools-sys compiles by running its build script with a compiler that only logs.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parse } from 'smol-toml';
import { fail, run } from '../release-support.mjs';

const CRATE = 'spirv-tools-sys';
/** These flags are not recorded, because an install adds the right ones for its own host. */
const HOST_FLAG = /^(-fPIC|-m.*|--target=.*|-DSPIRV_LINUX)$/;
/**
 * Warning flags are dropped: g++ spends a fifteenth of its time on them, even when -w hides the
 * result.
 */
const WARNING_FLAG = /^-W(?!no-)[\w-]+$/;
/**
 * This script only logs a compile. It passes probes on to the real compiler, since the flags depend
 * on them.
 */
const LOGGING_COMPILER = `#!/bin/sh
case " $* " in *" -c "*".cpp "*) ;; *) exec "$REAL_CXX" "$@" ;; esac
echo "$*" >>"$CXX_LOG"
while [ "$1" != -o ]; do shift; done
: >"$2"
`;

/** Has cargo fetch the crate for a new package in `folder`. */
export function fetchCrate(version, folder) {
  mkdirSync(join(folder, 'src'), { recursive: true });
  writeFileSync(join(folder, 'src', 'lib.rs'), '');
  writeFileSync(
    join(folder, 'Cargo.toml'),
    `[package]\nname = "probe"\nversion = "0.0.0"\nedition = "2021"\n[workspace]\n[dependencies]
${CRATE} = { version = "=${version}", default-features = false, features = ["use-compiled-tools"] }\n`,
  );
  const options = { cwd: folder, maxBuffer: 2 ** 26 };
  const { packages } = JSON.parse(run('cargo', ['metadata', '-q', '--format-version=1'], options));
  const locked = parse(readFileSync(join(folder, 'Cargo.lock'), 'utf8')).package;
  const [{ manifest_path, links }, { checksum }] = [packages, locked].map((list) =>
    list.find(({ name }) => name === CRATE),
  );
  if (links !== 'spirv-tools') {
    fail(`${CRATE} ${version} lacks links = "spirv-tools"`, 'leave it to the ordinary build');
  }
  return { crate: dirname(manifest_path), checksum };
}

/**
 * Runs a release build of the package in `folder`, and returns the commands that it gives
 * `compiler`.
 */
export function recordBuild(folder, compiler) {
  const [fake, log] = [join(folder, `logging-${compiler}`), join(folder, `${compiler}.log`)];
  writeFileSync(fake, LOGGING_COMPILER, { mode: 0o755 });
  writeFileSync(log, '');
  const isSetting = /(^|_)(CC|CXX|CFLAGS|CXXFLAGS|RUSTFLAGS|PROFILE)(_|$)/;
  const env = Object.fromEntries(Object.entries(process.env).filter(([it]) => !isSetting.test(it)));
  // Some versions choose their flags by the C compiler.
  Object.assign(env, { CC: fake, CXX: fake, REAL_CXX: compiler, CXX_LOG: log });
  run('cargo', ['build', '-q', '--release'], { cwd: folder, env });

  const calls = readFileSync(log, 'utf8').trim().split('\n');
  const commands = new Set(calls.map((call) => call.replace(/ -o .*/, '')));
  if (commands.size !== 1) fail('the sources get different flags', 'leave this version unlisted');
  const all = [...commands][0].replaceAll('-I ', '-I').split(' ');
  const flags = [...new Set(all)].filter((flag) => !HOST_FLAG.test(flag));
  const valuesOf = (prefix) => flags.flatMap((it) => (it.startsWith(prefix) ? it.slice(2) : []));
  return {
    sources: calls.map((call) => call.split(' ').at(-1)).sort(),
    includes: valuesOf('-I').map((it) => it.replace(/\/$/, '')),
    defines: valuesOf('-D'),
    flags: flags.filter((flag) => !/^-[ID]/.test(flag) && !WARNING_FLAG.test(flag)),
  };
}
