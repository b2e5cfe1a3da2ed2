// The interface that every kind of registry of prebuilt backends implements: a folder, a web site
// or an OCI repository. A folder or a site lists its archives in a manifest.json.
import type { Artifact } from './formats';
import type { PrebuiltId } from './identity';

/** One archive that a registry lists: its description (`artifact`), and functions to fetch it. */
export interface Offer {
  artifact: Artifact;
  /** The archive's location without credentials, for messages. */
  name: string;
  /** Returns false if the archive is missing or damaged. A remote archive is assumed intact. */
  isIntact: () => Promise<boolean>;
  /** Returns the signature, decoded as Latin-1 to keep every byte, or null if there is none. */
  readSignature: () => Promise<string | null>;
  /** Writes the archive to `path`, and checks its digest. */
  save: (path: string) => Promise<void>;
}

export interface Registry {
  /**
   * Returns the archives that match any of `wanted`, and possibly others, which the caller must
   * filter out. Returns null if the folder or site has no manifest.json.
   */
  offers: (wanted: PrebuiltId[]) => Promise<Offer[] | null>;
  /** Returns the number of backends, or null if there is no manifest or repository yet. */
  count: () => Promise<number | null>;
}
