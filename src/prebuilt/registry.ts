import type { Artifact } from './formats';
import type { PrebuiltId } from './identity';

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
