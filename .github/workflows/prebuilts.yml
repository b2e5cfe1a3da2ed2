# Builds, signs and releases prebuilt backends. docs/registries.md says what it needs.
name: Prebuilt backends

on:
  workflow_dispatch:
    inputs:
      versions:
        description: Rust-GPU releases, separated by spaces. Empty means the current ones.
        type: string
        default: ''

permissions:
  contents: read

concurrency: prebuilts

defaults:
  run:
    shell: bash

jobs:
  plan:
    runs-on: ubuntu-24.04
    outputs:
      matrix: ${{ steps.matrix.outputs.matrix }}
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
          MINISIGN_PUBLIC_KEY: ${{ vars.MINISIGN_PUBLIC_KEY }}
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
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.pack }}
          path: pack
          if-no-files-found: error

  release:
    needs: [plan, build]
    # One platform's failure does not hold back the others.
    if: ${{ !cancelled() && needs.plan.result == 'success' }}
    runs-on: ubuntu-24.04
    permissions:
      contents: write
      pull-requests: write
    env:
      MINISIGN_PUBLIC_KEY: ${{ vars.MINISIGN_PUBLIC_KEY }}
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-node@v6
        with:
          node-version: 22
      - run: npm ci --ignore-scripts && npm run build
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
      - run: node scripts/release-publish.mjs "$RUNNER_TEMP/signed" "$TAG"
        env:
          TAG: prebuilts-${{ github.run_number }}-${{ github.run_attempt }}
          GH_TOKEN: ${{ github.token }}
