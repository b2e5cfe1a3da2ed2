import { open, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type Context, throwIfCancelled } from '../../support/context';
import { RgpuError, messageOf } from '../../support/errors';
import { isFile, statOf } from '../../support/read';
import { makeFolder } from '../../support/write';
import { type Artifact, LabelSchema, parseDocument } from '../formats';
import { describePart, difference } from '../identity';
import { LIMITS } from '../integrity';
import { Defect, Extraction } from './extraction';
import { type BackendFiles, CORES_FOLDER, LABEL_FILE, dylibMember, isSafeName } from './layout';
import { readTar } from './tar';
import { readZip } from './zip';

/**
 * An archive on disk whose digest, and signature if one is required, have been verified. `name` is
 * for messages, and `artifact` is the archive's entry in the registry's manifest.json.
 */
export interface CheckedArchive {
  path: string;
  name: string;
  artifact: Artifact;
}

function invalid(message: string): RgpuError {
  const hint = "have the registry's owner pack it again, or build with --from-source";
  return new RgpuError('archive-invalid', message, hint);
}

async function magicOf(path: string): Promise<number> {
  const file = await open(path);
  try {
    return (await file.read(Buffer.alloc(2), 0, 2)).buffer.readUInt16BE();
  } finally {
    await file.close();
  }
}

async function extract(archive: CheckedArchive, folder: string, context: Context): Promise<void> {
  const extraction = new Extraction(folder, archive.artifact.unpackedSize);
  try {
    const magic = await magicOf(archive.path);
    if (magic === 0x1f8b) await readTar(archive.path, extraction, context);
    else if (magic === 0x504b) await readZip(archive.path, extraction, context);
    else throw new Defect('is neither a .tar.gz nor a .zip archive');
    extraction.checkComplete();
  } catch (error) {
    throwIfCancelled(context);
    if (error instanceof Defect) throw invalid(`${archive.name} ${error.message}`);
    // A system error, such as a full disk, does not mean that the archive is damaged.
    if (error instanceof Error && 'syscall' in error) throw error;
    const cause = messageOf(error)
      .replace(/\p{Cc}/gu, '?')
      .slice(0, 200);
    throw invalid(`${archive.name} is damaged or cut short (${cause})`);
  } finally {
    extraction.close();
  }
}

/**
 * Unpacks a backend's archive into `folder`. It checks that the backend.json in the archive
 * describes the same backend as the archive's entry in the registry's manifest.json.
 */
export async function unpackBackend(
  archive: CheckedArchive,
  folder: string,
  context: Context,
): Promise<Omit<BackendFiles, 'source'>> {
  await extract(archive, folder, context);
  const { name, artifact } = archive;
  const labelFile = join(folder, LABEL_FILE);
  const stats = statOf(labelFile);
  if (!stats?.isFile() || stats.size > LIMITS.smallFile) {
    throw invalid(`${name} has no ${LABEL_FILE} of a sensible size to say what it is`);
  }
  const text = await readFile(labelFile, 'utf8');
  const label = parseDocument(LabelSchema, text, `${LABEL_FILE} in ${name}`, invalid);
  const part = difference(label, artifact);
  if (part) {
    throw invalid(
      `${name} is labelled as another backend\n` +
        `  the manifest says: ${describePart(artifact, part)}\n` +
        `  the archive says:  ${describePart(label, part)}`,
    );
  }
  const dylib = join(folder, dylibMember(label.host));
  if (!isFile(dylib)) throw invalid(`${name} has no ${dylibMember(label.host)}`);

  const cores = label.cores.map((core) => ({
    name: core,
    folder: join(folder, CORES_FOLDER, core),
  }));
  for (const core of cores) {
    if (!isSafeName(core.name) || isFile(core.folder) || isFile(join(folder, CORES_FOLDER))) {
      throw invalid(`${name} has no folder for its core "${core.name}"`);
    }
    makeFolder(core.folder);
  }
  const { version, driver, machine } = label.compiler;
  const { host, tools, sourceIsClaimed } = label;
  return { compiler: { version, driver, machine }, host, tools, sourceIsClaimed, dylib, cores };
}
