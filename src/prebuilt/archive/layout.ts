import type { Tools } from '../../model/backend-id';
import type { Compiler } from '../../model/compiler';
import { BACKEND_CRATE, type Source } from '../../model/source';
import { dylibName, platformOfHost } from '../../support/platform';

export const LABEL_FILE = 'backend.json';
export const CORES_FOLDER = 'cores';

/** A backend on disk with its label: what goes into an archive, and what comes out of one. */
export interface BackendFiles {
  source: Source;
  compiler: Compiler;
  host: string;
  tools: Tools;
  /** It was adopted with `--from-file`, so its source is somebody's word. */
  sourceIsClaimed: boolean;
  dylib: string;
  /** SPIR-V sysroots. Archives carry each folder's regular files as they are. */
  cores: { name: string; folder: string }[];
}

/** A file on its way into an archive. */
export interface Member {
  name: string;
  path: string;
  size: number;
}

export function dylibMember(host: string): string {
  return dylibName(BACKEND_CRATE, platformOfHost(host));
}

export function archiveSuffix(host: string): '.zip' | '.tar.gz' {
  return platformOfHost(host).name === 'windows' ? '.zip' : '.tar.gz';
}

/** Whether the name stays inside its folder and means a plain file on every platform. */
export function isSafeName(name: string): boolean {
  const isSafePart = (part: string): boolean =>
    /^[^\p{Cc}\\:*?"<>|]{1,200}$/u.test(part) &&
    !/[. ]$/.test(part) &&
    !/^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i.test(part);
  return name.length <= 400 && name.split('/').every(isSafePart);
}
