// What every kind of registry can do, and which of its offers to take.
import { compareGlibc, runningGlibc } from '../dylib/system-libraries';
import type { Context } from '../support/context';
import { folderRegistry, siteRegistry } from './file-registry';
import type { Artifact } from './formats';
import type { HttpClient } from './http/client';
import { type PrebuiltId, describePart, difference } from './identity';
import type { Location } from './location';
import { ociRegistry } from './oci/pull';

/** An artifact, with the means to get it. */
export interface Offer {
  artifact: Artifact;
  /** The archive, without credentials, for messages. */
  name: string;
  /** False when the archive is lost or damaged, as far as that shows without a download. */
  isIntact: () => Promise<boolean>;
  /** As Latin-1, which keeps every byte; null when there is none. */
  readSignature: () => Promise<string | null>;
  /** Writes the archive there, and checks its digest. */
  save: (path: string) => Promise<void>;
}

export interface Registry {
  /** Those that may be among `wanted`; null when there is no manifest. */
  offers: (wanted: PrebuiltId[]) => Promise<Offer[] | null>;
  /** How many backends it has; null when there is no manifest or repository yet. */
  count: () => Promise<number | null>;
}

export function openRegistry(location: Location, http: HttpClient, context: Context): Registry {
  if (location.kind === 'folder') return folderRegistry(location.path, http, context);
  if (location.kind === 'site') return siteRegistry(location, http, context);
  return ociRegistry(location, http, context);
}

const NEAREST_FIRST = ['tools', 'compiler', 'host'] as const;

/** The offers worth downloading, best first, or why there are none. `wanted` differ only in tools. */
export function chooseOffers(offers: Offer[], wanted: PrebuiltId[]): Offer[] | { reason: string } {
  const matching = wanted.flatMap((identity) =>
    offers
      .filter(({ artifact }) => difference(artifact, identity) === null)
      .sort((a, b) => compareGlibc(a.artifact.glibc, b.artifact.glibc)),
  );
  const [first] = matching;
  if (!first) return { reason: nearestMiss(offers, wanted) };
  const glibc = runningGlibc();
  const loadable = matching.filter(
    ({ artifact }) => glibc === null || compareGlibc(artifact.glibc, glibc) <= 0,
  );
  if (loadable.length > 0) return loadable;
  return {
    reason: `its backend needs glibc ${first.artifact.glibc}, and this system has ${glibc}`,
  };
}

function nearestMiss(offers: Offer[], [wanted]: PrebuiltId[]): string {
  if (!wanted) return 'no kind of SPIRV-Tools is acceptable';
  const source = describePart(wanted, 'source');
  for (const part of NEAREST_FIRST) {
    const near = offers.filter(({ artifact }) => difference(artifact, wanted) === part);
    const offered = [...new Set(near.map(({ artifact }) => describePart(artifact, part)))];
    if (offered.length === 0) continue;
    const some = offered.slice(0, 5).join(', ') + (offered.length > 5 ? ' and others' : '');
    return `it has ${source} for ${some}, but not for ${describePart(wanted, part)}`;
  }
  return `it has no backend of ${source} for this compiler on ${wanted.host}`;
}
