# A version's tag releases the executables, the npm tarball, the installer and prebuilt backends.
# Started by hand, it releases prebuilt backends alone. docs/releasing.md says what it needs.
name: Release

on:
  push:
    tags: ['v[0-9]*']
  workflow_dispatch:
    inputs:
      versions:
        description: Rust-GPU releases, separated by spaces. Empty means the current ones.
        type: string
        default: ''

permissions:
  contents: read

concurrency: release

env:
  TAG: ${{ github.event_name == 'push' && github.ref_name || format('prebuilts-{0}-{1}', github.run_number, github.run_attempt) }}
  MINISIGN_PUBLIC_KEY: ${{ vars.MINISIGN_PUBLIC_KEY }}

defaults:
  run:
    shell: bash

jobs:
  plan:
    runs-on: ubuntu-24.04
    outputs:
      matrix: ${{ steps.matrix.outputs.matrix }}
      platforms: ${{ steps.matrix.outputs.platforms }}
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-node@v6
        with:
          node-version: 22
      - run: npm ci --ignore-scripts
      - run: sudo apt-get update && sudo apt-get install --yes minisign
      - name: Try the keys, before hours of builds depend on them
        run: node scripts/release-check-keys.mjs
        env:
          MINISIGN_SECRET_KEY: ${{ secrets.MINISIGN_SECRET_KEY }}
          MINISIGN_PASSWORD: ${{ secrets.MINISIGN_PASSWORD }}
      - id: matrix
        run: node scripts/release-matrix.mjs "$VERSIONS" >> "$GITHUB_OUTPUT"
        env:
          VERSIONS: ${{ inputs.versions }}

  build:
    name: ${{ matrix.version }} on ${{ matrix.name }}
    needs: plan
    strategy:
      fail-fast: false
      matrix: ${{ fromJSON(needs.plan.outputs.matrix) }}
    runs-on: ${{ matrix.runner }}
    container: ${{ matrix.container }}
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-node@v6
        with:
          node-version: 22
      - name: Install rustup, which the containers lack
        if: matrix.container != ''
        run: |
          curl --proto '=https' -fsS https://sh.rustup.rs | sh -s -- -y --profile minimal
          echo "$HOME/.cargo/bin" >> "$GITHUB_PATH"
      - run: npm ci
      - run: node scripts/release-build.mjs "$VERSION" pack
        env:
          VERSION: ${{ matrix.version }}
          MAX_GLIBC: ${{ matrix.glibc }}
          MACOSX_DEPLOYMENT_TARGET: '11.0'
      - name: Compile a shader, so that a backend that crashes is never signed
        run: node scripts/release-try-backend.mjs "$VERSION"
        env:
          VERSION: ${{ matrix.version }}
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.pack }}
          path: pack
          if-no-files-found: error

  sign:
    needs: [plan, build]
    # One platform's failure does not hold back the others.
    if: ${{ !cancelled() && needs.plan.result == 'success' }}
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-node@v6
        with:
          node-version: 22
      - run: npm ci --ignore-scripts && node scripts/build.mjs --no-types
      - run: sudo apt-get update && sudo apt-get install --yes minisign
      - uses: actions/download-artifact@v8
        with:
          pattern: pack-*
          path: ${{ runner.temp }}/packs
      - run: node scripts/release-sign.mjs "$RUNNER_TEMP/packs" "$RUNNER_TEMP/signed"
        env:
          MATRIX: ${{ needs.plan.outputs.matrix }}
          MINISIGN_SECRET_KEY: ${{ secrets.MINISIGN_SECRET_KEY }}
          MINISIGN_PASSWORD: ${{ secrets.MINISIGN_PASSWORD }}
      - uses: actions/upload-artifact@v7
        with:
          name: signed
          path: ${{ runner.temp }}/signed
          if-no-files-found: error

  # This job follows the signing, so that each executable knows the prebuilts' URLs and digests.
  executable:
    name: executable for ${{ matrix.name }}
    needs: [plan, sign]
    if: ${{ !cancelled() && needs.sign.result == 'success' && github.event_name == 'push' }}
    strategy:
      fail-fast: false
      matrix: ${{ fromJSON(needs.plan.outputs.platforms) }}
    runs-on: ${{ matrix.runner }}
    # scripts/release-support.mjs says which platform a release may go without, and why.
    continue-on-error: ${{ matrix.executableIsOptional == true }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-node@v6
        with:
          node-version: 22
      - run: npm ci --ignore-scripts && node scripts/build.mjs --no-types
      - uses: actions/download-artifact@v8
        with:
          name: signed
          path: ${{ runner.temp }}/signed
      - run: node scripts/release-pin.mjs "$RUNNER_TEMP/signed" "$TAG"
      - run: npm run build:executable
      - run: node scripts/release-archive.mjs target/executable "$HOST" target/archive
        env:
          HOST: ${{ matrix.host }}
      - uses: actions/upload-artifact@v7
        with:
          name: executable-${{ matrix.name }}
          path: target/archive
          if-no-files-found: error

  release:
    needs: [sign, executable]
    if: ${{ !cancelled() && needs.sign.result == 'success' && (github.event_name != 'push' || needs.executable.result == 'success') }}
    runs-on: ubuntu-24.04
    permissions:
      contents: write
      pull-requests: write
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-node@v6
        with:
          node-version: 22
      - run: npm ci --ignore-scripts && node scripts/build.mjs --no-types
      - uses: actions/download-artifact@v8
        with:
          name: signed
          path: ${{ runner.temp }}/signed
      - run: node scripts/release-pin.mjs "$RUNNER_TEMP/signed" "$TAG"
      - if: github.event_name == 'push'
        uses: actions/download-artifact@v8
        with:
          pattern: executable-*
          path: ${{ runner.temp }}/programs
      - if: github.event_name == 'push'
        run: |
          npm pack --pack-destination "$RUNNER_TEMP/programs"
          sudo apt-get update && sudo apt-get install --yes minisign
      - if: github.event_name == 'push'
        run: node scripts/release-assemble.mjs "$RUNNER_TEMP/programs" "$RUNNER_TEMP/signed" "$TAG"
        env:
          MINISIGN_SECRET_KEY: ${{ secrets.MINISIGN_SECRET_KEY }}
          MINISIGN_PASSWORD: ${{ secrets.MINISIGN_PASSWORD }}
      - run: node scripts/release-publish.mjs "$RUNNER_TEMP/signed" "$TAG"
        env:
          BASE_BRANCH: ${{ github.event_name == 'push' && github.event.repository.default_branch || github.ref_name }}
          GH_TOKEN: ${{ github.token }}
