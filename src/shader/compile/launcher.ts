// cargo's fingerprints cover rustc's flags, so flags that name the cache would make every compiled
// dependency useless once the cache has moved. Hence the flags hold a mere name, and a small program
// in rustc's place puts the paths in. A shell script would lose variables with a dot in their name.
import { writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Backend } from '../../backend/find';
import type { Core } from '../../cache/core';
import { type Context, type Environment, detail, throwIfCancelled } from '../../support/context';
import { shortHash } from '../../support/hash';
import { platform } from '../../support/platform';
import { run } from '../../support/process';
import { isFile } from '../../support/read';
import {
  renamePatiently,
  sweepTemporaries,
  withScratch,
  writeAtomically,
} from '../../support/write';
import { toolchainEnvironment } from '../../toolchain/environment';

const PLACEHOLDER = '-Zcodegen-backend=rgpu-';

const SOURCE = `
use std::{env, ffi::OsString, os::unix::process::CommandExt, process};

fn setting(flag: &str, variable: &str) -> OsString {
    let mut text = OsString::from(flag);
    text.push(env::var_os(variable).expect(variable));
    text
}

fn main() {
    let mut rustc = process::Command::new(setting("", "RGPU_RUSTC"));
    for argument in env::args_os().skip(1) {
        if argument.to_string_lossy().starts_with("${PLACEHOLDER}") {
            rustc.arg(setting("-Zcodegen-backend=", "RGPU_BACKEND"));
            rustc.arg(setting("--sysroot=", "RGPU_CORE"));
            // One thread does the work, and glibc grows a thread's own heap in small steps.
            rustc.env("MALLOC_ARENA_MAX", env::var_os("MALLOC_ARENA_MAX").unwrap_or("1".into()));
        } else {
            rustc.arg(argument);
        }
    }
    eprintln!("error: cannot start rustc: {}", rustc.exec());
    process::exit(127);
}
`;

export interface Launcher {
  /** In place of the flags that name the backend and `core`. It changes when they do. */
  flag: string;
  variables: Environment;
}

async function compileLauncher(
  program: string,
  { toolchain }: Backend,
  context: Context,
): Promise<void> {
  await sweepTemporaries(dirname(program));
  await withScratch(dirname(program), async (cwd) => {
    await writeFile(join(cwd, 'launcher.rs'), SOURCE);
    const env = toolchainEnvironment(toolchain, context);
    const args = ['--edition=2021', 'launcher.rs'];
    const { ok, stderr } = await run({ program: toolchain.rustc, args, env, cwd }, context);
    throwIfCancelled(context);
    if (ok) return renamePatiently(join(cwd, 'launcher'), program);
    detail(context, `rustc gets the cache's paths as flags: ${stderr}`);
    await writeAtomically(`${program}.failed`, stderr);
  });
}

/** Null where rustc has to be given the paths. */
export async function launcherFor(
  backend: Backend,
  core: Core,
  targetFolder: string,
  context: Context,
): Promise<Launcher | null> {
  if (!platform.replacesProcesses) return null;
  const { toolchain, entry } = backend;
  // cargo remembers rustc's answers by this path.
  const program = join(
    targetFolder,
    'launchers',
    shortHash(SOURCE, toolchain.sysroot, JSON.stringify(toolchain.compiler)),
  );
  if (!isFile(program) && !isFile(`${program}.failed`))
    await compileLauncher(program, backend, context);
  if (!isFile(program)) return null;
  return {
    flag: PLACEHOLDER + shortHash(entry.digest.sha256, JSON.stringify(core.receipt.files)),
    variables: {
      RUSTC: program,
      RGPU_RUSTC: toolchain.rustc,
      RGPU_BACKEND: entry.path,
      RGPU_CORE: core.folder,
    },
  };
}
