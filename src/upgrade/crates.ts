// The crates that Rust-GPU publishes together, under one version.
import { BACKEND_CRATE } from '../model/source';
import { SPIRV_STD } from '../project/graph';

export const SPIRV_BUILDER = 'spirv-builder';
/** These came from a repository of their own before 0.10, and work with any spirv-std. */
export const CARGO_GPU_CRATES = ['cargo-gpu', 'cargo-gpu-install'];

export const RUST_GPU_CRATES = [
  SPIRV_STD,
  `${SPIRV_STD}-macros`,
  `${SPIRV_STD}-types`,
  SPIRV_BUILDER,
  BACKEND_CRATE,
  `${BACKEND_CRATE}-types`,
  ...CARGO_GPU_CRATES,
];
