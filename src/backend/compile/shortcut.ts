/** Work that a backend's build leaves out, until a failure shows that it was needed. */
export interface Shortcut {
  cargoArgs: string[];
  /** For the rustc of the backend's own crate. */
  lastCrate: string[];
  /** Matches cargo's output for a failure that this may have caused. */
  failure: RegExp;
  /** How the build goes on without it, as the end of a sentence. */
  instead: string;
  undo?: () => Promise<void>;
}
