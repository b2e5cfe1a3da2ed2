import { compareGlibc, runningGlibc } from '../dylib/system-libraries';
import { type PrebuiltId, describePart, difference } from './identity';
import type { Offer } from './registry';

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
