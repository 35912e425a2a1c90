#!/bin/sh
# Tests the release's tarballs in Node's Alpine container.
set -eu

# The tests compile an addon that faults and look up its symbols. They also run bash, tmux, and
# util-linux's script, taskset and unshare. The rest replaces BusyBox's smaller ps, ls and stty.
apk add --no-cache build-base bash tmux util-linux procps coreutils
npm ci --ignore-scripts
node scripts/test-release.mjs target/tarballs
