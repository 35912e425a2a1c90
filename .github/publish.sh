#!/bin/sh
# Usage: publish.sh <git tag> <folder of tarballs>. It can be run again after a failure. The main
# package goes last, so that nobody can install it without its addon.
#
# The workflow publishes as a trusted publisher, with provenance. Anywhere else this uses the
# account of `npm login`, which is how the first release creates the packages.
set -eu

fail() {
  echo "$1" >&2
  exit 1
}

version=$(node -p "require('./package.json').version")
[ "$1" = "v$version" ] || fail "The tag is $1, but package.json has version $version."
folder=$(cd "$2" && pwd)
case $version in *-*) channel=next ;; *) channel=latest ;; esac

provenance=false
if [ "${GITHUB_ACTIONS:-}" = true ]; then
  provenance=true
  # Without either of these npm skips trusted publishing, and only says that nobody is logged in.
  [ -n "${ACTIONS_ID_TOKEN_REQUEST_URL:-}" ] ||
    fail "Trusted publishing needs the permission 'id-token: write' on this job."
  printf '11.5.1\n%s\n' "$(npm --version)" | sort -C -t . -k 1,1n -k 2,2n -k 3,3n ||
    fail "Trusted publishing needs npm 11.5.1 or newer, but this is $(npm --version)."
fi

names=
for platform in npm/*; do names="$names $(node -p "require('./$platform/package.json').name")"; done
names="$names sturdy-workers"

# npm names the tarball of @scope/name as scope-name.
tarball() { echo "$folder/$(echo "${1#@}" | tr / -)-$version.tgz"; }

for name in $names; do
  [ -f "$(tarball "$name")" ] || fail "$(tarball "$name") is missing, so nothing was published."
done

for name in $names; do
  if [ -n "$(npm view "$name@$version" version 2>/dev/null)" ]; then
    echo "$name@$version is already published."
  else
    npm publish --access public --tag "$channel" --provenance="$provenance" "$(tarball "$name")" ||
      fail "$name was not published. docs/releasing.md says what npm must know of it first."
  fi
done
