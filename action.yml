# docs/ci.md shows its use.
name: Set up Rust-GPU
description: Puts rgpu-toolchain on PATH, and installs and caches a shader crate's backend.

inputs:
  dir:
    description: The shader crate or its workspace.
    default: .
  package:
    description: The shader package in a workspace.
    default: ''
  tools:
    description: Where SPIRV-Tools come from (compiled, installed or auto).
    default: ''
  target:
    description: The SPIR-V target whose core is cached with the backend. Empty means none.
    default: spirv-unknown-vulkan1.2
  for:
    description: The tool that also gets the backend (cargo-gpu, spirv-builder or none).
    default: ''
  cache-key-suffix:
    description: Added to the cache key, to keep apart jobs that differ in other ways.
    default: ''
  push:
    description: A registry to share the backend with, if it lacks it.
    default: ''
  signing-key:
    description: The text of the minisign secret key that signs what is pushed. If it is empty, as in a fork's job, nothing is pushed.
    default: none
  signing-password:
    description: That key's password.
    default: ''

outputs:
  backend:
    description: The backend's path.
    value: ${{ steps.install.outputs.backend }}
  cache-hit:
    description: Whether the cache had the backend.
    value: ${{ steps.restore.outputs.cache-hit == 'true' }}

runs:
  using: composite
  steps:
    - name: Install rgpu-toolchain
      shell: bash
      run: |
        cd "$GITHUB_ACTION_PATH"
        npm ci --include=dev --ignore-scripts
        node scripts/build.mjs --no-types
        npm install --ignore-scripts --prefix "$RUNNER_TEMP/rgpu-toolchain" "$GITHUB_ACTION_PATH"
        echo "$RUNNER_TEMP/rgpu-toolchain/node_modules/.bin" >> "$GITHUB_PATH"
        echo "RGPU_HOME=${RGPU_HOME:-$RUNNER_TEMP/rgpu-cache}" >> "$GITHUB_ENV"
    - name: Compute the cache key
      id: key
      shell: bash
      run: |
        if [[ $PUSHES_UNSIGNED == true && -n ${RGPU_TRUSTED_KEYS:-} ]]; then
          echo '::error::whoever trusts RGPU_TRUSTED_KEYS would stop on an unsigned backend; give signing-key, or leave out push'
          exit 2
        fi
        key=$(rgpu-toolchain cache-key "$IN_DIR" \
          ${IN_PACKAGE:+"--package=$IN_PACKAGE"} ${IN_TOOLS:+"--tools=$IN_TOOLS"})
        key=$key${IN_TARGET:+-$IN_TARGET}${IN_FOR:+-$IN_FOR}${IN_SUFFIX:+-$IN_SUFFIX}
        # A key may hold no comma, and an output no line break.
        echo "key=${key//[,[:cntrl:]]/_}" >> "$GITHUB_OUTPUT"
      env:
        PUSHES_UNSIGNED: ${{ inputs.push != '' && inputs.signing-key == 'none' }}
        IN_SUFFIX: ${{ inputs.cache-key-suffix }}
        IN_FOR: ${{ inputs.for }}
        IN_DIR: ${{ inputs.dir }}
        IN_PACKAGE: ${{ inputs.package }}
        IN_TOOLS: ${{ inputs.tools }}
        IN_TARGET: ${{ inputs.target }}
    - id: restore
      uses: actions/cache/restore@v5
      with:
        key: ${{ steps.key.outputs.key }}
        path: ${{ env.RGPU_HOME }}
    # Also after a hit: the nightly is rustup's, and not in the cache.
    - name: Install the backend
      id: install
      shell: bash
      run: |
        which=("$IN_DIR" ${IN_PACKAGE:+"--package=$IN_PACKAGE"} ${IN_TOOLS:+"--tools=$IN_TOOLS"})
        rgpu-toolchain install "${which[@]}" --yes ${IN_TARGET:+"--target=$IN_TARGET"} \
          ${IN_FOR:+"--for=$IN_FOR"}
        # A restored cache is not saved again, and its `core` may be old enough to count as unused.
        [[ ${IS_RESTORED:-} == true ]] || rgpu-toolchain prune --quiet
        # A workspace on several Rust-GPUs has no one backend to name.
        backend=$(rgpu-toolchain which "${which[@]}" 2>/dev/null) || backend=
        echo "backend=$backend" >> "$GITHUB_OUTPUT"
      env:
        IS_RESTORED: ${{ steps.restore.outputs.cache-hit }}
        IN_DIR: ${{ inputs.dir }}
        IN_PACKAGE: ${{ inputs.package }}
        IN_TOOLS: ${{ inputs.tools }}
        IN_TARGET: ${{ inputs.target }}
        IN_FOR: ${{ inputs.for }}
    # Now and not at the job's end, so that a later failure does not cost the build.
    - if: steps.restore.outputs.cache-hit != 'true'
      uses: actions/cache/save@v5
      with:
        key: ${{ steps.key.outputs.key }}
        path: ${{ env.RGPU_HOME }}
    # The job's builds come later, and this action saves at the job's end.
    - uses: actions/cache@v5
      with:
        key: ${{ steps.key.outputs.key }}-dependencies-${{ hashFiles('**/Cargo.lock') }}
        restore-keys: ${{ steps.key.outputs.key }}-dependencies-
        path: ${{ env.RGPU_HOME }}/dependencies
    # A step of its own, so that the key is nowhere on disk while other people's code is compiled.
    - name: Share the backend
      if: inputs.push != ''
      shell: bash
      run: |
        sign=()
        if [[ $IN_SIGNING_KEY != none ]]; then
          vault=$(mktemp -d "$RUNNER_TEMP/rgpu-key.XXXXXX")
          trap 'rm -rf "$vault"' EXIT
          printf '%s\n' "$IN_SIGNING_KEY" > "$vault/signing-key"
          sign=("--sign=$vault/signing-key")
        fi
        unset IN_SIGNING_KEY
        rgpu-toolchain install "$IN_DIR" --no-build "--push=$IN_PUSH" "${sign[@]}" \
          ${IN_PACKAGE:+"--package=$IN_PACKAGE"} ${IN_TOOLS:+"--tools=$IN_TOOLS"}
      env:
        IN_DIR: ${{ inputs.dir }}
        IN_PACKAGE: ${{ inputs.package }}
        IN_TOOLS: ${{ inputs.tools }}
        IN_PUSH: ${{ inputs.push }}
        IN_SIGNING_KEY: ${{ inputs.signing-key }}
        RGPU_SIGN_PASSWORD: ${{ inputs.signing-password }}
