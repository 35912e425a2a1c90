#!/bin/sh
# Builds the addon in a bare AlmaLinux container, or in Node's Alpine one.
set -eu

if command -v apk >/dev/null; then
  apk add --no-cache build-base rustup
  rustup-init -y --profile minimal --default-toolchain "$RUST_VERSION"
else
  dnf module enable -y nodejs:20
  dnf install -y gcc nodejs npm
  curl --proto '=https' --fail --silent --show-error --output /tmp/rustup.sh https://sh.rustup.rs
  sh /tmp/rustup.sh -y --profile minimal --default-toolchain "$RUST_VERSION"
fi
PATH="$HOME/.cargo/bin:$PATH" node scripts/build.mjs
