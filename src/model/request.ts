// What was asked, with options and variables merged and checked. Nothing below the API reads either.
import type { Tools } from './backend-id';
import type { NamedSource } from './source';

/** The packages that are meant. */
export interface ProjectQuery {
  /** Absolute. Any folder of the project. */
  dir: string;
  /** Names or patterns, as for cargo's `-p`. Without any, the folder decides. */
  packages?: string[];
  /** Every member, but for those that `exclude` names. */
  workspace?: boolean;
  exclude?: string[];
  /** The build's flags, over the package's settings. They decide between optional spirv-std. */
  features?: string[];
  defaultFeatures?: boolean;
  allFeatures?: boolean;
}

/** cargo-gpu's version: a git revision if the crate's settings name a repository, else a release. */
export interface VersionOrRevision {
  kind: 'version-or-revision';
  text: string;
}

/** The ways in which a backend may be got. */
export interface Policy {
  /** What takes the place of a cached backend: a new build, or a file that was built elsewhere. */
  replacement: 'rebuild' | { dylib: string } | null;
  /** When false, a cached backend that was not built here does not count either. */
  mayDownload: boolean;
  mayBuild: boolean;
  /** When true, only a backend that was compiled here by the `plain` recipe counts as installed. */
  plainBuild: boolean;
}

export interface Request {
  crate: ProjectQuery;
  /** False when a source is named and no folder, so that any crate here is there by chance. */
  isAboutCrate: boolean;
  /** In place of the crate's own. */
  source: NamedSource | VersionOrRevision | null;
  /** A rustup name or a folder, in place of the pinned nightly. */
  toolchain: { name: string; from: 'option' | 'variable' } | null;
  /** The kinds of backend that will do, best first. A new one is of the first kind. */
  tools: [Tools, ...Tools[]];
  policy: Policy;
  /** What to do about the sysroot slot. */
  sysrootCopy: 'fill' | 'fill-if-new' | 'leave';
  /** Whether `install` also puts the backend where cargo-gpu looks for it. */
  exportTo: 'cargo-gpu' | 'none' | 'if-used';
  /** Where to look for prebuilts, in order. */
  registries: string[];
  trustedKeys: string[];
  /** The registry to share the backend with, and the file of the key to sign it with. */
  push: { location: string; sign: string | undefined } | null;
}

export function dylibToAdopt({ replacement }: Policy): string | null {
  return replacement === 'rebuild' ? null : (replacement?.dylib ?? null);
}
