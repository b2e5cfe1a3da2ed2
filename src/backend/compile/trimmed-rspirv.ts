// Three quarters of rspirv's compile time goes to generated code that Rust-GPU never calls. A copy
// of the crate leaves that out. No function's body changes, so whatever compiles behaves the same.
import { chmod, cp, readFile, readdir, stat, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type Context, detail } from '../../support/context';
import { listFolder } from '../../support/read';
import type { Cargo } from '../../toolchain/cargo';
import { packageFolder } from '../../toolchain/cargo-output';
import type { Shortcut } from './shortcut';
import type { BackendWorkspace } from './workspace';

/** The published crates on which the edits below are tested. */
export const TRIMMED_VERSIONS = ['0.12.0+sdk-1.3.268.0', '0.13.0+sdk-1.4.341.0'];
const UNUSED_MODULE = /^pub mod (lift|sr);/gm;
/** How a build fails if the copy is broken, or if some crate does use those modules. */
const NEEDS_WHOLE_RSPIRV = /^error.*(`(\w+::)?(lift|sr)\b|could not compile `rspirv`)/m;

/** A vendored crate may be made of links, which would lead edits to the user's files, or be read-only. */
async function copyToEdit(from: string, to: string): Promise<void> {
  await cp(from, to, { recursive: true, dereference: true, preserveTimestamps: true });
  for (const name of ['', ...(await readdir(to, { recursive: true }))])
    await chmod(join(to, name), 0o755);
}

/** Keeps the file's time, so that the next revision finds the compiled crate fresh. */
async function edit(path: string, change: (text: string) => string): Promise<void> {
  const { atime, mtime } = await stat(path);
  await writeFile(path, change(await readFile(path, 'utf8')));
  await utimes(path, atime, mtime);
}

async function trim(crate: string): Promise<void> {
  // cargo hides warnings only for crates that come straight from a registry.
  await edit(join(crate, 'lib.rs'), (it) => `#![allow(warnings)] ${it.replace(UNUSED_MODULE, '')}`);
  // The builder has two methods for each instruction. Inline ones are compiled only where called.
  const builder = join(crate, 'dr', 'build');
  for (const name of listFolder(builder).filter((it) => it.startsWith('autogen_')))
    await edit(join(builder, name), (it) => it.replace(/^ *(?=pub fn )/gm, '$&#[inline] '));
}

/** Null where rspirv is compiled whole. */
export async function trimRspirv(
  workspace: BackendWorkspace,
  host: string,
  cargo: Cargo,
  context: Context,
): Promise<Shortcut | null> {
  const [locked, another] = workspace.locked.filter(({ name }) => name === 'rspirv');
  if (!locked?.checksum || another || !TRIMMED_VERSIONS.includes(locked.version)) return null;

  const args = ['metadata', '--format-version=1', '--locked', '--filter-platform', host];
  const { ok, stdout, stderr } = await cargo.run(
    [...args, '--manifest-path', workspace.manifest],
    workspace.cwd,
  );
  // If the cause matters to the build, the build will report it.
  if (!ok) detail(context, `rspirv is compiled whole: ${stderr}`);
  const published = ok && packageFolder(stdout, 'rspirv');
  if (!published) return null;

  // cargo knows a package by its path from the workspace's root, which here is always the same.
  const copy = join(workspace.root, `rspirv-${locked.version}`);
  await copyToEdit(published, copy);
  await trim(copy);
  return {
    cargoArgs: ['--config', `paths=${JSON.stringify([copy])}`],
    lastCrate: [],
    failure: NEEDS_WHOLE_RSPIRV,
    instead: 'with all of rspirv',
  };
}
