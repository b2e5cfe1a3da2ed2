import { BACKEND_CRATE } from '../../model/source';
import { dylibName, platformOfHost } from '../../support/platform';

export const LABEL_FILE = 'backend.json';
export const CORES_FOLDER = 'cores';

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
