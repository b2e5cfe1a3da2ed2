import type { Request } from '../model/request';
import type { RunOptions } from '../model/run-options';
import type { ShaderSettings } from '../model/shader-settings';
import type { BindingsPlace } from './output/bindings';

/** What was asked of `build`, `check`, `clippy` or `watch`. */
export interface ShaderRequest extends Request, RunOptions {
  mode: 'build' | 'check' | 'clippy';
  /** The settings that flags or options gave. They override each crate's own. */
  settings: Partial<ShaderSettings>;
  writesOutputs: boolean;
  bindings: BindingsPlace | null;
  clippyArgs: string[];
  /** The cache keeps at most this many bytes of compiled dependencies. With 0 it is not used. */
  dependencyCacheSize: number;
  /** The absolute paths of inputs that cargo does not know, such as a file that a macro reads. */
  watchPaths: string[];
  /** When a copy of the crate is compiled, this maps a folder of the copy to the original's. */
  originalOf?: (dir: string) => string;
  /** How cargo's output is to be shown. */
  display: {
    colour: boolean;
    quiet: boolean;
    isShort: boolean;
    onMessage: ((line: string) => void) | undefined;
  };
}
