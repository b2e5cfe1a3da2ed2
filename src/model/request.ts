// What the user asked for, after api/request.ts has merged and checked the options and environment
// variables. The code below api/ reads a Request instead of those.
import type { Tools } from './backend-id';
import type { NamedSource } from './source';

/** Selects the packages that a command is about. */
export interface ProjectQuery {
  /** The absolute path of any folder in the project. */
  dir: string;
  /** Names or patterns, as for cargo's `-p`. Without any, `dir` selects the packages. */
  packages?: string[];
  /** Selects every workspace member, except those that `exclude` names. */
  workspace?: boolean;
  exclude?: string[];
  /**
   * These three override the package's settings. They can decide which optional spirv-std is used.
   */
  features?: string[];
  defaultFeatures?: boolean;
  allFeatures?: boolean;
}

/**
 * The value of `--spirv-builder-version`. As in cargo-gpu, it is a git revision if the crate's
 * settings name a repository, and otherwise a release.
 */
export interface VersionOrRevision {
  kind: 'version-or-revision';
  text: string;
}

/** Says how a backend may be obtained, and which cached backends are acceptable. */
export interface Policy {
  /** Replaces even a cached backend, with a new build or with a file that was built elsewhere. */
  replacement: 'rebuild' | { dylib: string } | null;
  /** When false, a cached backend is also rejected unless it was compiled on this machine. */
  mayDownload: boolean;
  mayBuild: boolean;
  /** When true, only a backend that was compiled here by the `plain` recipe counts as installed. */
  plainBuild: boolean;
}

export interface Request {
  crate: ProjectQuery;
  /**
   * False when the user named a source but no folder. A crate in the working folder is then
   * unrelated.
   */
  isAboutCrate: boolean;
  /** A Rust-GPU to use in place of the one that the crate depends on. */
  source: NamedSource | VersionOrRevision | null;
  /** A rustup name or a folder, in place of the pinned nightly. */
  toolchain: { name: string; from: 'option' | 'variable' } | null;
  /** The acceptable kinds of SPIRV-Tools, best first. A new backend gets the first kind. */
  tools: [Tools, ...Tools[]];
  policy: Policy;
  /**
   * Whether to copy the backend into the toolchain's sysroot: always, only when this run has just
   * installed it, or never.
   */
  sysrootCopy: 'fill' | 'fill-if-new' | 'leave';
  /** Whether `install` also puts the backend where cargo-gpu looks for it. */
  exportTo: 'cargo-gpu' | 'none' | 'if-used';
  /** Where to look for prebuilt backends, in order. */
  registries: string[];
  trustedKeys: string[];
  /** The registry to upload the backend to, and the secret key file to sign it with. */
  push: { location: string; sign: string | undefined } | null;
}

export function dylibToAdopt({ replacement }: Policy): string | null {
  return replacement === 'rebuild' ? null : (replacement?.dylib ?? null);
}
