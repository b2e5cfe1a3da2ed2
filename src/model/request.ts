// What the user asked for, after api/request.ts has merged and checked the options and environment
// variables. The modules that do the work read a Request, and never see the raw options.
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
   * `features`, `defaultFeatures` and `allFeatures` select cargo features, and override those set
   * under `metadata.rust-gpu.build` in Cargo.toml. Features matter here because they can decide
   * which of several optional dependencies on spirv-std is used.
   */
  features?: string[];
  defaultFeatures?: boolean;
  allFeatures?: boolean;
}

/**
 * The value of `--spirv-builder-version`. As in cargo-gpu, it is a git revision if the crate's
 * Cargo.toml names a repository in `spirv-builder-source`, and otherwise a Rust-GPU release.
 */
export interface VersionOrRevision {
  kind: 'version-or-revision';
  text: string;
}

/** Says how a backend may be obtained, and which cached backends are acceptable. */
export interface Policy {
  /** Replaces even a cached backend, with a new build or with a file that was built elsewhere. */
  replacement: 'rebuild' | { dylib: string } | null;
  /**
   * When false, no prebuilt backend is downloaded, and a cached backend is accepted only if it was
   * compiled on this machine.
   */
  mayDownload: boolean;
  mayBuild: boolean;
  /**
   * When true, the backend is compiled with an ordinary `cargo build --release`, without our
   * shortcuts, and a cached backend is accepted only if it was compiled in that way.
   */
  plainBuild: boolean;
}

export interface Request {
  crate: ProjectQuery;
  /**
   * False when the user named a Rust-GPU, as with `--rust-gpu`, but no folder. Any crate that
   * happens to be in the working folder is then not what the command is about, and is not checked.
   */
  isAboutCrate: boolean;
  /** A Rust-GPU to use in place of the one that the crate depends on. */
  source: NamedSource | VersionOrRevision | null;
  /** A toolchain's rustup name or folder, to use in place of the nightly that Rust-GPU requires. */
  toolchain: { name: string; from: 'option' | 'variable' } | null;
  /**
   * The acceptable ways for a backend to get SPIRV-Tools (compiled in, or installed on PATH), best
   * first. A backend that has to be compiled uses the first.
   */
  tools: [Tools, ...Tools[]];
  policy: Policy;
  /**
   * Whether to copy the backend into the toolchain's sysroot: always, only when this run has just
   * installed it, or never.
   */
  sysrootCopy: 'fill' | 'fill-if-new' | 'leave';
  /** The tool that `install` also gives the backend to. `if-used` is cargo-gpu, if the project uses it. */
  exportTo: 'cargo-gpu' | 'spirv-builder' | 'none' | 'if-used';
  /** Where to look for prebuilt backends, in order. */
  registries: string[];
  trustedKeys: string[];
  /** The folder or server to upload the backend to, and the secret key file to sign it with. */
  push: { location: string; sign: string | undefined } | null;
}

export function dylibToAdopt({ replacement }: Policy): string | null {
  return replacement === 'rebuild' ? null : (replacement?.dylib ?? null);
}
