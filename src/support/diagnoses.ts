import type { ErrorCode } from './error-codes';

interface KnownCause {
  /**
   * The code of the error that is thrown for this cause. It is the same whether a check finds the
   * cause in advance or a build fails because of it.
   */
  fails: ErrorCode;
  cause: string;
  remedy: string;
}

/**
 * The causes of failure that rgpu-toolchain can recognise. Scripts may rely on the keys, so they
 * must not change. docs/errors.md is generated from this table.
 */
export const DIAGNOSES = {
  'crate-below': {
    fails: 'no-crate',
    cause: 'The folder is no shader crate, but there are some below it.',
    remedy: 'Name one of the listed folders.',
  },
  'no-library': {
    fails: 'compile-failed',
    cause: 'The shader crate has no library target.',
    remedy: 'Put the shader into `src/lib.rs`.',
  },
  'old-resolver': {
    fails: 'compile-failed',
    cause: "The workspace has cargo's first resolver, which gives shaders the host's features.",
    remedy: 'Set `resolver = "2"`.',
  },
  'unknown-feature': {
    fails: 'compile-failed',
    cause: 'The crate has no cargo feature of that name.',
    remedy: 'Use the suggested name.',
  },
  'manifest-too-new': {
    fails: 'compile-failed',
    cause: 'An edition, a resolver or a `rust-version` is newer than the Rust that Rust-GPU pins.',
    remedy: 'Lower it in the named manifest, or move to a newer Rust-GPU.',
  },
  'lockfile-too-new': {
    fails: 'project-too-new',
    cause: "The pinned cargo cannot read the lockfile's format.",
    remedy: 'Set `version = 3` in the lockfile, and `rust-version` to keep it there.',
  },
  'edition-too-new': {
    fails: 'project-too-new',
    cause: "The pinned Rust does not know the shader crate's edition.",
    remedy: 'Use an older edition, or move to a newer Rust-GPU.',
  },
  'missing-no-std': {
    fails: 'compile-failed',
    cause: 'A crate of yours that is compiled to SPIR-V lacks `#![no_std]`.',
    remedy: 'Add that line.',
  },
  'dependency-needs-std': {
    fails: 'compile-failed',
    cause: 'A dependency uses `std` or `alloc`, and SPIR-V has neither.',
    remedy: 'Turn off the feature that asks for it, or keep the dependency to the host.',
  },
  'bad-version': {
    fails: 'compile-failed',
    cause: 'The lockfile has a version of a dependency that is known to break this Rust-GPU.',
    remedy: 'Run the given `cargo update`, or make the given edit where cargo would refuse that.',
  },
  'two-glams': {
    fails: 'compile-failed',
    cause: 'The shader and spirv-std use different versions of glam.',
    remedy: "Choose spirv-std's feature for your glam, or move one of the two versions.",
  },
  'dependency-unavailable': {
    fails: 'compile-failed',
    cause: 'cargo cannot fetch a dependency.',
    remedy: 'Correct its address, or let cargo reach it.',
  },
  'private-module': {
    fails: 'compile-failed',
    cause: 'An entry point is in a module that is not `pub`, so the backend leaves it out.',
    remedy: 'Make the named module `pub`.',
  },
  'no-entry-points': {
    fails: 'compile-failed',
    cause: 'The crate has no entry point.',
    remedy: 'Mark a `pub fn` with `#[spirv(fragment)]` or another stage.',
  },
  'host-layout': {
    fails: 'compile-failed',
    cause: 'A struct in a buffer or push constant has other offsets or another size on the host.',
    remedy: 'Change the named field or struct as suggested.',
  },
  'shader-not-for-host': {
    fails: 'compile-failed',
    cause: '`--validate layout` needs the shader crate to compile for the host, and it does not.',
    remedy: 'Put `#[cfg(target_arch = "spirv")]` on what is only for the GPU.',
  },
  'duplicate-entry-point': {
    fails: 'compile-failed',
    cause: 'Two entry points have the same name and stage.',
    remedy: 'Give one of the named functions another `entry_point_name`.',
  },
  'missing-capability': {
    fails: 'compile-failed',
    cause: 'The shader needs a SPIR-V capability or extension that is not turned on.',
    remedy: 'Add it with the given flag or setting.',
  },
  'unsupported-rust': {
    fails: 'compile-failed',
    cause: 'The shader uses Rust that SPIR-V cannot express, such as an iterator over a slice.',
    remedy: 'Write the named lines as the hint shows.',
  },
  'printing-in-wgsl': {
    fails: 'compile-failed',
    cause: 'A shader that prints, or prints its panics, is compiled to WGSL.',
    remedy: 'Pass `--panic exit`, or build for Vulkan.',
  },
  'buffer-layout': {
    fails: 'compile-failed',
    cause: 'A field of a buffer or push constant is not aligned as Vulkan or wgpu demands.',
    remedy: 'Give the named field the suggested type, alignment or padding.',
  },
  'invalid-spirv': {
    fails: 'compile-failed',
    cause: 'spirv-val refuses the compiled shader for another reason.',
    remedy: 'Change the named line or parameter.',
  },
  'float-constant': {
    fails: 'compile-failed',
    cause:
      'naga refuses a NaN or infinite constant, such as the one in `signum`, or Chrome `f32::MAX`.',
    remedy: 'Replace the named call or constant as suggested.',
  },
  'naga-refused': {
    fails: 'compile-failed',
    cause:
      'naga, which writes WGSL and loads shaders for wgpu, refuses the shader for another reason.',
    remedy: 'Change the named line or capability.',
  },
  'naga-panicked': {
    fails: 'compile-failed',
    cause: 'naga panics on the shader.',
    remedy: 'Change the named line as suggested.',
  },
  'non-uniform-control-flow': {
    fails: 'compile-failed',
    cause: 'Chrome refuses a barrier or texture sample that some invocations may not reach.',
    remedy: 'Remove the bounds checks before it, or move it out of its condition.',
  },
  'browser-refused': {
    fails: 'compile-failed',
    cause: "Chrome refuses the shader's WGSL for another reason.",
    remedy: 'Change the Rust that the quoted WGSL comes from.',
  },
  'dawn-missing': {
    fails: 'program-missing',
    cause: '`--validate browser` cannot find the npm package `webgpu`.',
    remedy: 'Run `npm install --global webgpu`.',
  },
  'backend-unloadable': {
    fails: 'compile-failed',
    cause: 'rustc cannot load the installed backend.',
    remedy: 'Run `rgpu-toolchain verify --repair`.',
  },
  'backend-crashed': {
    fails: 'compile-failed',
    cause: 'rustc loaded the backend, and then crashed or panicked on the shader.',
    remedy:
      'Run `rgpu-toolchain install --plain-build`. If it still crashes, report it to Rust-GPU.',
  },
  'unknown-name': {
    fails: 'build-failed',
    cause: 'A target, capability or extension is misspelt, or unknown to this Rust-GPU.',
    remedy: 'Use the suggested name. `show` lists them all.',
  },
  'unknown-argument': {
    fails: 'build-failed',
    cause: 'The backend refuses an argument in `extra-args` or `RUSTGPU_CODEGEN_ARGS`.',
    remedy: 'Use the given list of arguments instead.',
  },
  'unknown-flag': {
    fails: 'build-failed',
    cause: 'rustc or cargo refuses a flag in `RUSTGPU_RUSTFLAGS` or `RUSTGPU_CARGOFLAGS`.',
    remedy: 'Correct or remove the named flag.',
  },
  'core-not-vendored': {
    fails: 'build-failed',
    cause: "The vendored crates lack the standard library's dependencies.",
    remedy: 'Run the given `cargo vendor --sync`.',
  },
  'cxx-failed': {
    fails: 'build-failed',
    cause: "SPIRV-Tools' C++ does not compile on this machine.",
    remedy: 'Install SPIRV-Tools, and pass `--tools installed`.',
  },
  'output-is-file': {
    fails: 'io',
    cause: 'A file stands where the output folder should be.',
    remedy: 'Name a folder.',
  },
} as const satisfies Record<string, KnownCause>;

export type DiagnosisCode = keyof typeof DIAGNOSES;
