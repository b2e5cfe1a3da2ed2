import type { Tools } from '../model/backend-id';
import type { Compiler } from '../model/compiler';
import type { Source } from '../model/source';

/** A backend on disk with its label: what goes into an archive, and what comes out of one. */
export interface BackendFiles {
  source: Source;
  compiler: Compiler;
  host: string;
  tools: Tools;
  /** It was adopted with `--from-file`, so its source is somebody's word. */
  sourceIsClaimed: boolean;
  dylib: string;
  /** SPIR-V sysroots. Archives carry each folder's regular files as they are. */
  cores: { name: string; folder: string }[];
}
