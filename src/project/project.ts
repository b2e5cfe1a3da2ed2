import type { NamedSource, Source, SourceReport } from '../model/source';

/** A workspace member that reaches spirv-std. */
export interface ShaderPackage {
  name: string;
  dir: string;
  manifestPath: string;
  /** Its own when it stands alone. */
  workspaceManifestPath: string;
  edition: string;
  /** `metadata.rust-gpu`: the package's over the workspace's, with dashes in the keys. */
  settings: { build: Record<string, unknown>; install: Record<string, unknown> };
}

export interface Project {
  workspaceRoot: string;
  /** Several only in a workspace root without `-p`. Then they agree about the source. */
  packages: ShaderPackage[];
  /** Where the lockfile is or would be; `version` is null when there is none. */
  lockfile: { path: string; version: number | null };
  /** The manifests, cargo config files and lockfile that the answer was read from. */
  inputs: string[];
}

/** What is known about the spirv-std that cargo will compile for a project. */
export interface ProjectReading {
  project: Project;
  /** Null when the files do not settle it; `uncertainty` then says why. */
  source: Source | null;
  uncertainty: string | null;
  /** The part of the source that is certain. */
  known: SourceReport;
  /** From the package to spirv-std: `['shader 0.1.0', 'helpers 0.2.0', 'spirv-std 0.9.0']`. */
  chain: string[];
  /** The source that cargo-gpu's `install` settings name. */
  override: NamedSource | null;
  warnings: string[];
}
