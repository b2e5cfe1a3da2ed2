// Implements the `pack` command, which writes a backend's archive into a registry folder. That is a
// folder of archives with a manifest.json that lists them, and the new archive is added to the
// list.

import { readdirSync, statSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { requiredGlibc } from '../dylib/system-libraries';
import { type Source, describeSource } from '../model/source';
import { type Context, step } from '../support/context';
import { RgpuError, toRgpuError } from '../support/errors';
import { digestFile } from '../support/hash';
import { renamePatiently, withScratch } from '../support/write';
import {
  type BackendFiles,
  CORES_FOLDER,
  LABEL_FILE,
  type Member,
  archiveSuffix,
  dylibMember,
  isSafeName,
} from './archive/layout';
import { writeTar } from './archive/tar';
import { writeZip } from './archive/zip';
import { type Description, FORMAT_VERSION, LabelSchema, parseDocument, toJson } from './formats';
import { type Revision, sharedRevision } from './identity';
import { LIMITS, tooLarge } from './integrity';
import { MANIFEST_FILE, parseDestination } from './location';
import { archiveName, mergeManifest, placeArchive, prepareFolder } from './registry-folder';
import { findSigner, signFile } from './sign';

export interface PackDestination {
  /** The registry folder to write to. */
  out: string;
  /** The path of the minisign secret key to sign with. */
  sign?: string | undefined;
}

export interface Packed {
  archive: string;
  manifest: string;
  size: number;
  sha256: string;
}

function cannotPack(message: string): RgpuError {
  return new RgpuError('publish-failed', message, 'install the backend again, then pack it');
}

export function requireRevision(source: Source): Revision {
  const revision = sharedRevision(source);
  if (revision) return revision;
  const message = `${describeSource(source)} is a local checkout, which other machines cannot refer to`;
  const hint = 'commit it, and install and pack it with --git URL --rev REV';
  throw new RgpuError('publish-failed', message, hint);
}

export function describeBackend(files: BackendFiles): Description {
  const source = requireRevision(files.source);
  const { version, driver, machine } = files.compiler;
  const { sourceIsClaimed, host, tools } = files;
  const compiler = { version, driver, machine };
  return { source, sourceIsClaimed, compiler, host, tools, glibc: requiredGlibc(files.dylib) };
}

function member(name: string, path: string): Member {
  if (!isSafeName(name)) throw cannotPack(`${path} has a name that not every platform allows`);
  return { name, path, size: statSync(path).size };
}

function membersUnder(name: string, folder: string): Member[] {
  return readdirSync(folder, { withFileTypes: true })
    .sort((a, b) => (a.name < b.name ? -1 : 1))
    .flatMap((entry) => {
      const inner = [`${name}/${entry.name}`, join(folder, entry.name)] as const;
      if (entry.isDirectory()) return membersUnder(...inner);
      return entry.isFile() ? member(...inner) : [];
    });
}

async function gather(
  files: BackendFiles,
  description: Description,
  scratch: string,
): Promise<Member[]> {
  const cores = files.cores.toSorted((a, b) => (a.name < b.name ? -1 : 1));
  const names = cores.map(({ name }) => name);
  const label = toJson({ formatVersion: FORMAT_VERSION, ...description, cores: names });
  parseDocument(LabelSchema, label, "the backend's label", cannotPack);
  await writeFile(join(scratch, LABEL_FILE), label);
  const members = [
    member(LABEL_FILE, join(scratch, LABEL_FILE)),
    member(dylibMember(files.host), files.dylib),
    ...cores.flatMap(({ name, folder }) => membersUnder(`${CORES_FOLDER}/${name}`, folder)),
  ];
  if (members.length <= LIMITS.entries) return members;
  const message = `the backend has ${members.length} files, past the limit of ${LIMITS.entries}`;
  throw new RgpuError('too-large', message, 'uninstall it and install it again, then pack it');
}

async function pack(
  files: BackendFiles,
  options: PackDestination,
  context: Context,
): Promise<Packed> {
  const description = describeBackend(files);
  const out = parseDestination(options.out, context);
  if (out.kind !== 'folder') {
    const hint = 'pack into a folder, then push that with `rgpu-toolchain publish`';
    throw new RgpuError('usage', `${out.name} is not a folder`, hint);
  }
  const signer = options.sign === undefined ? null : findSigner(options.sign, context);
  await prepareFolder(out.path);
  step(context, `packing ${describeSource(files.source)} for ${files.host}`);

  return withScratch(out.path, async (scratch) => {
    const members = await gather(files, description, scratch);
    const unpackedSize = members.reduce((sum, { size }) => sum + size, 0);
    if (unpackedSize > LIMITS.unpacked) throw tooLarge('the backend', LIMITS.unpacked);
    const unnamed = join(scratch, 'archive');
    await (archiveSuffix(files.host) === '.zip' ? writeZip : writeTar)(members, unnamed, context);
    const { size, sha256 } = await digestFile(unnamed);
    if (size > LIMITS.archive) throw tooLarge("the backend's archive", LIMITS.archive);

    const url = archiveName({ ...description, sha256 });
    const staged = join(scratch, url);
    await renamePatiently(unnamed, staged);
    if (signer) await signFile(signer, staged, context);
    const archive = join(out.path, url);
    await placeArchive(staged, archive);
    const cores = files.cores.map(({ name }) => name).sort();
    await mergeManifest(
      out.path,
      [{ ...description, url, size, sha256, unpackedSize, cores }],
      context,
    );
    return { archive, manifest: join(out.path, MANIFEST_FILE), size, sha256 };
  });
}

/** Writes the backend into a registry folder. The same files always give the same archive. */
export async function packBackend(
  files: BackendFiles,
  options: PackDestination,
  context: Context,
): Promise<Packed> {
  try {
    return await pack(files, options, context);
  } catch (error) {
    throw toRgpuError(error);
  }
}
