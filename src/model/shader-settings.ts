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
  /** A cargo profile, in place of `release`. */
  profile?: string;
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

export const DEFAULT_SETTINGS: ShaderSettings = {
  target: 'spirv-unknown-vulkan1.2',
  release: true,
  profile: undefined,
  features: [],
  defaultFeatures: true,
  denyWarnings: false,
  multimodule: false,
  spirvMetadata: 'none',
  capabilities: [],
  extensions: [],
  extraArgs: [],
  shaderPanicStrategy: 'SilentExit',
  relaxStructStore: false,
  relaxLogicalPointer: false,
  relaxBlockLayout: false,
  uniformBufferStandardLayout: false,
  scalarBlockLayout: false,
  skipBlockLayout: false,
  preserveBindings: false,
  outputDir: '.',
  manifestFile: 'manifest.json',
  targetDirPath: 'rgpu',
  format: 'spirv',
  buildStd: false,
};
