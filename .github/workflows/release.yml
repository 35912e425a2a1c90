# Builds the addon on each platform, packs the release, tests those tarballs, and publishes them.
# Only a tag publishes. Starting it by hand does all the rest.
name: release

on:
  push:
    tags: ['v*']
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

env:
  RUST_VERSION: '1.95'

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        # AlmaLinux 8 has glibc 2.28, the oldest that Node 20 runs on.
        include:
          - { platform: linux-x64-gnu, runner: ubuntu-24.04, image: 'almalinux:8' }
          - { platform: linux-arm64-gnu, runner: ubuntu-24.04-arm, image: 'almalinux:8' }
          - { platform: linux-x64-musl, runner: ubuntu-24.04, image: 'node:20-alpine' }
          - { platform: linux-arm64-musl, runner: ubuntu-24.04-arm, image: 'node:20-alpine' }
          - { platform: darwin-x64, runner: macos-15-intel }
          - { platform: darwin-arm64, runner: macos-15 }
          # Linking the C runtime in spares users the Visual C++ redistributable.
          - platform: win32-x64-msvc
            runner: windows-2025
            rustflags: -C target-feature=+crt-static
    name: build ${{ matrix.platform }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - if: ${{ matrix.image }}
        run: >
          docker run --rm --volume "$PWD:/project" --workdir /project --env RUST_VERSION
          ${{ matrix.image }} sh .github/build-in-container.sh
      - if: ${{ !matrix.image }}
        uses: actions/setup-node@v5
        with:
          node-version: 24
      - if: ${{ !matrix.image }}
        run: |
          rustup toolchain install "$RUST_VERSION" --profile minimal --no-self-update
          rustup default "$RUST_VERSION"
          node scripts/build.mjs
        env:
          RUSTFLAGS: ${{ matrix.rustflags }}
      - uses: actions/upload-artifact@v6
        with:
          name: addon-${{ matrix.platform }}
          path: dist/sturdy-workers.${{ matrix.platform }}.node
          if-no-files-found: error

  pack:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 24
      - uses: actions/download-artifact@v7
        with:
          pattern: addon-*
          merge-multiple: true
          path: target/addons
      - run: npm ci --ignore-scripts
      - run: node scripts/pack-release.mjs target/addons target/tarballs
      - uses: actions/upload-artifact@v6
        with:
          name: tarballs
          path: target/tarballs
          if-no-files-found: error

  test:
    needs: pack
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm, macos-15-intel, macos-15, windows-2025]
        node: [20, 22, 24, 26]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: ${{ matrix.node }}
      - uses: actions/download-artifact@v7
        with:
          name: tarballs
          path: target/tarballs
      - run: npm ci --ignore-scripts
      - run: node scripts/test-release.mjs target/tarballs

  test-musl:
    needs: pack
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
        node: [20, 26]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/download-artifact@v7
        with:
          name: tarballs
          path: target/tarballs
      - run: >
          docker run --rm --init --volume "$PWD:/project" --workdir /project
          node:${{ matrix.node }}-alpine sh .github/test-in-alpine.sh

  publish:
    if: ${{ github.event_name == 'push' }}
    needs: [test, test-musl]
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    # npm trades this job's identity for a short-lived token, and signs the provenance with it.
    permissions:
      contents: read
      id-token: write
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          # Trusted publishing needs npm 11.5.1, which Node 22 does not come with.
          node-version: 24
          check-latest: true
      - uses: actions/download-artifact@v7
        with:
          name: tarballs
          path: target/tarballs
      - run: sh .github/publish.sh "$GITHUB_REF_NAME" target/tarballs
