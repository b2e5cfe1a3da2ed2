// Which build wrote which files into an output folder. The record is kept in the cache, so that the
// folder holds nothing but outputs. Without it, nothing there is removed.
import { isRecord, isFolder, readRecord } from '../support/read';
import { shortHash } from '../support/hash';
import { writeAtomically } from '../support/write';
import { area, listArea, lockPath, prepareCache } from './layout';

const CLAIMS_FORMAT = 1;

export interface Claim {
  package: string;
  manifestPath: string;
  /** Tells apart builds of one package whose outputs may lie side by side, such as for two targets. */
  variant: string;
  /** A hash of each module's content, by file name. */
  files: Record<string, string>;
}

function claimsPath(home: string, folder: string): string {
  return area(home, 'outputs', `${shortHash(folder)}.json`);
}

export function claimsLock(home: string, folder: string): string {
  return lockPath(home, `outputs-${shortHash(folder)}`);
}

export function readClaims(home: string, folder: string): Claim[] {
  const record = readRecord(claimsPath(home, folder));
  const isIt = record?.format === CLAIMS_FORMAT && record.folder === folder;
  const claims: unknown[] = isIt && Array.isArray(record.claims) ? record.claims : [];
  return claims.filter((it): it is Claim => isRecord(it) && isRecord(it.files));
}

export async function writeClaims(home: string, folder: string, claims: Claim[]): Promise<void> {
  await prepareCache(home);
  const record = JSON.stringify({ format: CLAIMS_FORMAT, folder, claims });
  await writeAtomically(claimsPath(home, folder), record);
}

export function claimsOfLostFolders(home: string): string[] {
  return listArea(home, 'outputs')
    .map((name) => area(home, 'outputs', name))
    .filter((path) => !isFolder(String(readRecord(path)?.folder)));
}
