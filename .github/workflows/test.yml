# Lints every push and pull request, and runs the README's test command on each system.
name: test

on:
  push:
    branches: ['**']
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

env:
  RUST_VERSION: '1.95'

jobs:
  lint:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 24
      - run: |
          rustup toolchain install "$RUST_VERSION" --profile minimal --no-self-update --component clippy,rustfmt
          rustup default "$RUST_VERSION"
      - run: npm ci --ignore-scripts
      - run: npm run lint
      - run: npm run lint:workflows

  test:
    strategy:
      fail-fast: false
      matrix:
        # macos-15 is arm64.
        runner: [ubuntu-24.04, macos-15, windows-2025]
    runs-on: ${{ matrix.runner }}
    # It compiles the core twice from nothing, for the addon and for the Rust tests.
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 24
      - run: |
          rustup toolchain install "$RUST_VERSION" --profile minimal --no-self-update
          rustup default "$RUST_VERSION"
      - run: npm ci --ignore-scripts
      - run: npm test
