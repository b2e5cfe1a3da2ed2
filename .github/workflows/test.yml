# The fast tier on every platform that the product has code for, and the other checks on Linux.
name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  fast:
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, macos-15, windows-2022]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-node@v6
        with:
          node-version: 20
      - run: npm ci --ignore-scripts
      - run: npm test
        env:
          # The runners have a stable Rust, but not every server and linter that a test can use.
          RGPU_TEST_MAY_SKIP: '1'
      # This script also starts the executable, so that a release is not its first run on each system.
      - run: npm run build:executable

  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-node@v6
        with:
          node-version: 20
      - run: npm ci
      - run: npm run lint
      - run: npm run format:check
      - run: npm run typecheck

  real:
    runs-on: ubuntu-24.04
    # Without a cache, each release's backend is built first.
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
          # The test of the promises builds the released commits.
          fetch-depth: 0
      - uses: actions/setup-node@v6
        with:
          node-version: 20
      - name: Install the servers and tools
        run: |
          sudo apt-get update
          sudo apt-get install --yes --no-install-recommends apache2-utils docker-registry \
            libvulkan-dev mesa-vulkan-drivers minisign nginx-light skopeo spirv-cross spirv-tools strace tinyproxy \
            libxcursor1 libxi6 libxkbcommon-x11-0 xvfb
          rustup component add rust-analyzer
          pipx install check-jsonschema
          npm install --global --ignore-scripts webgpu@0.6.2
          cargo install cargo-gpu --version 0.11.0 --locked --no-default-features
      - name: Install the pinned nightlies
        run: |
          node --input-type=module -e "
            import { RELEASES } from './scripts/bench/releases.mjs';
            for (const { channel } of RELEASES) console.log(channel);" |
            xargs rustup toolchain install --no-self-update --profile minimal \
              --component rust-src,rustc-dev,llvm-tools,clippy
      - run: npm ci
      - uses: actions/cache@v4
        with:
          path: target/real-tier/cache/backends
          key: backends-${{ hashFiles('scripts/bench/releases.mjs', 'registry/releases.json') }}
      - name: Build the backends
        run: |
          node --input-type=module -e "
            import { RELEASES, realBackend } from './scripts/bench/releases.mjs';
            for (const release of RELEASES) console.log(realBackend(release));"
      - uses: mamba-org/setup-micromamba@v2
      - run: bash .ci/install-old-rust "$RUNNER_TEMP/old-rust"
      # Two tests compare our backend with a plain release build, which only the test data has.
      - run: npm run test:real -- --testNamePattern '^(?!.*beside a plain release build)'
        env:
          RGPU_TEST_OLD_RUST: ${{ runner.temp }}/old-rust
          RGPU_TEST_LONG: '1'
      # The promises are tested in this job, because one of those tests needs the real backend.
      - run: npm run test:promises
