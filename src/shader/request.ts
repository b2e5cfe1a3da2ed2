import type { Request } from '../model/request';
import type { RunOptions } from '../model/run-options';
import type { GivenSettings } from '../model/shader-settings';

/** What was asked of `build`, `check`, `clippy` or `watch`. */
export interface ShaderRequest extends Request, RunOptions {
  mode: 'build' | 'check' | 'clippy';
  /**
   * The settings from command-line flags or API options. They override those in each Cargo.toml.
   */
  settings: GivenSettings;
  writesOutputs: boolean;
  /** With `--check`, the output files are compared with those on disk instead of being written. */
  onlyCompares: boolean;
  /** The absolute path of a folder that gets each crate's bindings, a generated Rust file. */
  bindingsDir: string | null;
  clippyArgs: string[];
  /** Whether the shader crate is compiled even if it is fresh, and its passes are timed. */
  timings: boolean;
  /**
   * The cache keeps at most this many bytes of compiled dependencies. With 0, builds neither read
   * nor store such dependencies.
   */
  dependencyCacheSize: number;
  /** The absolute paths of inputs that cargo does not know, such as a file that a macro reads. */
  watchPaths: string[];
  /**
   * A shader crate that cargo downloaded is copied, and the copy is compiled. This function then
   * maps a folder of the copy to the same folder of the original.
   */
  originalOf?: (dir: string) => string;
  /** How cargo's output is to be shown. */
  display: {
    colour: boolean;
    quiet: boolean;
    isShort: boolean;
    onMessage: ((line: string) => void) | undefined;
  };
}
