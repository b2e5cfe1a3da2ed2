import type { InstallOptions } from '../options';

export type PanicStrategy =
  | 'SilentExit'
  | 'UNSOUND_DO_NOT_USE_UndefinedBehaviorViaUnreachable'
  | { DebugPrintfThenExit: { print_inputs: boolean; print_backtrace: boolean } };

/** How a shader crate is compiled. The names are those of cargo-gpu's `build` settings. */
export interface ShaderSettings {
  /** Default: `spirv-unknown-vulkan1.2`. */
  target: string;
  /** Default: true. */
  release: boolean;
  features: string[];
  /** Default: true. */
  defaultFeatures: boolean;
  denyWarnings: boolean;
  /** One module per entry point. */
  multimodule: boolean;
  spirvMetadata: 'none' | 'name-variables' | 'full';
  capabilities: string[];
  extensions: string[];
  /** More arguments for the backend. */
  extraArgs: string[];
  shaderPanicStrategy: PanicStrategy;
  relaxStructStore: boolean;
  relaxLogicalPointer: boolean;
  relaxBlockLayout: boolean;
  uniformBufferStandardLayout: boolean;
  scalarBlockLayout: boolean;
  skipBlockLayout: boolean;
  preserveBindings: boolean;
  /** Default: the current folder. */
  outputDir: string;
  /** Default: `manifest.json`. */
  manifestFile: string;
  /** cargo's folder for shaders; a relative one is inside the workspace's target folder. */
  targetDirPath: string;
  format: 'spirv' | 'bevy';
  /** Compile `core` with the crate, as cargo would, in place of the cached one. */
  buildStd: boolean;
}

/** What is left out comes from the crate's `metadata.rust-gpu.build`, or else the default. */
export interface BuildOptions extends InstallOptions, Partial<ShaderSettings> {
  /** Files and folders that count as inputs although cargo does not know them. */
  watchPaths?: string[];
  /** Keep rustc's colours in the `output` events. */
  colour?: boolean;
  /** Leave cargo's status lines out of the `output` events. */
  quiet?: boolean;
  /** Takes cargo's JSON messages line by line, diagnostics included, in place of rendered ones. */
  onMessage?: (line: string) => void;
}
