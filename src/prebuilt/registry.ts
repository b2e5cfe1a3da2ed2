// Opens a registry of prebuilt backends, and chooses which of its archives to download. An `Offer`
// is one archive that the registry lists.
import { compareGlibc, runningGlibc } from '../dylib/system-libraries';
import type { Context } from '../support/context';
import { folderRegistry, siteRegistry } from './file-registry';
import type { HttpClient } from './http/client';
import { type PrebuiltId, describePart, difference } from './identity';
import type { Location } from './location';
import { ociRegistry } from './oci/pull';
import type { Offer, Registry } from './offer';

export function openRegistry(location: Location, http: HttpClient, context: Context): Registry {
  if (location.kind === 'folder') return folderRegistry(location.path, http, context);
  if (location.kind === 'site') return siteRegistry(location, http, context);
  return ociRegistry(location, http, context);
}

const NEAREST_FIRST = ['tools', 'compiler', 'host'] as const;

/**
 * Returns the offers that match one of `wanted` and whose glibc requirement this system meets, best
 * first, or else the reason why there are none. The backends in `wanted` are in order of
 * preference, and differ only in whether SPIRV-Tools are linked in or run from `PATH`.
 */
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
