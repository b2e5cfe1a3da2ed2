import type { Source } from '../source/source';
import type { CompilerIdentity } from '../toolchain/toolchain';

/** Where a backend's SPIRV-Tools come from. */
export type Tools = 'compiled' | 'installed';

/** A backend on disk with its label: what goes into an archive, and what comes out of one. */
export interface BackendFiles {
  source: Source;
  compiler: CompilerIdentity;
  host: string;
  tools: Tools;
  /** It was adopted with `--from-file`, so its source is somebody's word. */
  sourceIsClaimed: boolean;
  dylib: string;
  /** SPIR-V sysroots. Archives carry each folder's regular files as they are. */
  cores: { name: string; folder: string }[];
}
