/**
 * Every error code, with its meaning. The codes are stable. docs/errors.md is generated from this.
 */
export const ERROR_CODES = {
  usage: 'The flags, variables or arguments are wrong.',
  cancelled: 'A signal or the caller stopped the run.',
  offline: 'The step needs the network, and `--offline` forbids it.',
  internal: 'A bug in rgpu-toolchain. `-v` shows where.',
  io: 'A file could not be read or written.',
  'disk-full': 'The disk or the quota is full.',
  'not-writable': 'The cache or an output folder is read-only, or belongs to another user.',
  'too-large': 'An input exceeds a documented limit on size or nesting.',
  'folder-not-empty': '`new` was given a file, or a folder that is not empty.',
  'program-missing': 'A program that the step needs cannot be started.',

  'no-crate': 'There is no Cargo.toml in the folder or above it.',
  'no-spirv-std': 'The package does not depend on spirv-std.',
  'manifest-invalid': 'A Cargo.toml or a cargo config file cannot be understood.',
  'lockfile-invalid': 'Cargo.lock cannot be understood.',
  'package-not-found': 'The workspace has no package of that name.',
  'ambiguous-source': 'Packages or dependencies disagree about spirv-std.',
  unresolved: 'Neither the files nor cargo could determine the Rust-GPU source.',
  'project-too-new': 'The lockfile format or the edition is too new for the toolchain.',
  'settings-invalid': 'A value under `metadata.rust-gpu` is wrong.',

  'source-unavailable': 'The Rust-GPU release, commit or checkout is not available.',
  'pin-unreadable': 'The source does not say which nightly it needs.',
  'toolchain-missing': 'The toolchain is not installed.',
  'toolchain-invalid': 'The toolchain is incomplete, or its rustc does not start.',
  'toolchain-mismatch': 'The toolchain has the pinned name but another commit.',
  'component-missing': 'The toolchain lacks a component.',
  'consent-required': 'rustup would have to install something, and nobody agreed.',
  'rustup-failed': 'rustup could not install the toolchain or component.',

  'no-cxx-compiler': 'Compiling SPIRV-Tools needs a C++ compiler.',
  'spirv-tools-missing': 'The backend runs SPIRV-Tools from `PATH`, and there are none.',
  'build-failed': 'The backend or `core` cannot be built.',
  'not-a-rust-dylib': 'The file is not a Rust dylib, or is damaged.',
  'compiler-mismatch': 'The dylib was built by another compiler.',
  'load-failed': 'rustc cannot load the backend.',

  'not-installed': 'The backend is not in the cache.',
  'cache-too-new': "A newer rgpu-toolchain wrote the cache, or an output folder's record.",
  'lock-timeout': 'Another process held a lock for longer than `RGPU_LOCK_TIMEOUT`.',
  'in-use': 'A running command is using the backend.',
  'cache-damaged': '`verify` found damage.',
  unhealthy: '`doctor` found something that stops a build.',

  'supply-failed': 'The tool that `--for` names could not be given the backend.',
  'not-ours': 'A file that rgpu-toolchain did not make is in the way.',

  'no-prebuilt': 'No registry has the backend, and `--no-build` forbids building it.',
  'registry-invalid': "A registry's location or manifest cannot be understood.",
  'registry-too-new': "A registry's format is newer than this release.",
  'registry-insecure': 'The registry is on plain HTTP, and no key is trusted.',
  'registry-denied': 'The registry refused the credentials.',
  'download-failed': 'A registry could not be reached, or kept failing.',
  'digest-mismatch': 'A download differs from its manifest.',
  'signature-invalid': 'A signature is missing, wrong or from an unknown key.',
  'key-invalid': 'A trusted key is not a minisign public key.',
  'archive-invalid': 'An archive is damaged, unsafe or labelled as something else.',
  'sign-failed': 'minisign could not sign the archive.',
  'publish-failed': 'The backend could not be packed or pushed.',

  'target-invalid': 'The target is not a SPIR-V target.',
  'output-clash': 'Two crates would write the same module or bindings file.',
  'outputs-stale': '`build --check` found an output file that a build would add, change or remove.',
  'module-invalid': 'The file is not a SPIR-V or WGSL module, or is damaged.',
  'compile-failed': 'The shader crate does not compile, or fails a check of `--validate`.',
} as const;

export type ErrorCode = keyof typeof ERROR_CODES;
