#!/bin/sh
# Usage: publish.sh <git tag> <folder of tarballs>, with NPM_TOKEN set. It can be run again after a
# failure. The main package goes last, so that nobody can install it without its addon.
set -eu

version=$(node -p "require('./package.json').version")
if [ "$1" != "v$version" ]; then
  echo "The tag is $1, but package.json has version $version." >&2
  exit 1
fi
folder=$(cd "$2" && pwd)
case $version in *-*) channel=next ;; *) channel=latest ;; esac

registry=$(npm config get registry)
NPM_CONFIG_USERCONFIG=$(mktemp)
export NPM_CONFIG_USERCONFIG
# npm fills in the variable, so the token is never on disk.
echo "registry=$registry
${registry#*:}:_authToken=\${NPM_TOKEN}" >"$NPM_CONFIG_USERCONFIG"

publish() {
  if [ -n "$(npm view "$1@$version" version 2>/dev/null)" ]; then
    echo "$1@$version is already published."
  else
    npm publish --access public --tag "$channel" "$folder/$1-$version.tgz"
  fi
}

for platform in npm/*; do publish "sturdy-workers-${platform#npm/}"; done
publish sturdy-workers
