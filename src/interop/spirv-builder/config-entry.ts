// Reads and edits our entry in a project's cargo config: one element of the list `paths`. Everything
// else in that file is the user's, and keeps its exact text.
import { chmod, rm, rmdir, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { unlessDenied } from '../../backend/cargo-gpu-cache';
import { editToml } from '../../project/edit/toml-editor';
import { ancestorsOf, childOf } from '../../project/manifests';
import { BUILDER_OVERRIDE_NAME, isBuilderOverride } from '../../project/overrides';
import { readToml, textsOf } from '../../project/toml';
import type { Context } from '../../support/context';
import { RgpuError, hasCode } from '../../support/errors';
import { run } from '../../support/process';
import { isFile, readText, realPath, statOf } from '../../support/read';
import { replaceFile, sweepTemporaries } from '../../support/write';
import { cleanEnvironment } from '../../toolchain/environment';

/** Starts a config file that we created, and so tells us that we may delete it once it is empty. */
const HEADER = '# `rgpu-toolchain install --for spirv-builder` created this file for this machine.';

export interface ConfigEntry {
  /** The folder in and below which cargo reads the config. */
  root: string;
  config: string;
  /** The folder that the entry names. */
  path: string;
}

/** The config file that cargo reads in `root`, if it exists. cargo prefers the older name. */
export function configIn(root: string): string {
  const older = childOf(childOf(root, '.cargo'), 'config');
  return isFile(older) ? older : `${older}.toml`;
}

export function entryIn(root: string): ConfigEntry | null {
  const config = configIn(root);
  // The text is searched first, so that a mistake in a file without our entry is not our error.
  const text = isFile(config) ? unlessDenied(() => readText(config)) : null;
  if (!text?.includes(BUILDER_OVERRIDE_NAME)) return null;
  const path = textsOf(readToml(config, 'manifest-invalid')?.paths).find(isBuilderOverride);
  return path === undefined ? null : { root, config, path };
}

/** Our entries that cargo sees when it is started in `dir`, nearest first. */
export function entriesSeenFrom(dir: string): ConfigEntry[] {
  return ancestorsOf(realPath(dir)).flatMap((root) => entryIn(root) ?? []);
}

/** The text that `config` would have with `path` as our only entry, or with none. Null means no file. */
export async function configWith(config: string, path: string | null): Promise<string | null> {
  const old = readToml(config, 'manifest-invalid')?.paths ?? [];
  if (!Array.isArray(old))
    throw new RgpuError(
      'manifest-invalid',
      `\`paths\` in ${config} is not a list`,
      'write it as paths = ["FOLDER"], as cargo needs',
    );
  const theirs = (old as unknown[]).filter(
    (it) => typeof it !== 'string' || !isBuilderOverride(it),
  );
  const paths = path === null ? theirs : [...theirs, path];
  const edit = { keys: ['paths'], value: paths.length > 0 ? paths : undefined };
  const original = readText(config);
  const text = await editToml(original ?? '', config, [edit]);
  if (original === null) return `${HEADER}\n${text}`;
  return original.includes(HEADER) && text.replace(HEADER, '').trim() === '' ? null : text;
}

/** Replaces the file in one step, through a symlink and with its permissions. Null removes it. */
export async function writeConfig(config: string, text: string | null): Promise<void> {
  const path = realPath(config);
  await sweepTemporaries(dirname(path));
  if (text === null && path === config) {
    await rm(path, { force: true });
    // This fails, as it should, if the folder holds anything else.
    return rmdir(dirname(path)).catch(() => undefined);
  }
  const mode = statOf(path)?.mode;
  await replaceFile(path, async (temporary) => {
    await writeFile(temporary, text ?? '', { mode });
    if (mode !== undefined) await chmod(temporary, mode);
  });
}

/** Whether git tracks the file. False without git, and outside a repository. */
export async function isTracked(config: string, context: Context): Promise<boolean> {
  const path = realPath(config);
  if (!ancestorsOf(dirname(path)).some((folder) => statOf(join(folder, '.git')))) return false;
  const args = ['-c', 'core.fsmonitor=false', 'ls-files', '--error-unmatch', '--', basename(path)];
  try {
    const env = cleanEnvironment(context);
    return (await run({ program: 'git', args, env, cwd: dirname(path) }, context)).ok;
  } catch (error) {
    if (hasCode(error, 'program-missing')) return false;
    throw error;
  }
}
