#!/usr/bin/env bash
# Unpacks Debian's nginx, and whatever it needs that this system lacks, into the given folder.
# Installing the package would start a service, and would need root. So apt gets lists and a cache of its own.
set -euo pipefail
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
chmod 755 "$scratch"  # apt downloads as a user of its own
mkdir -p "$1" "$scratch"/{lists,archives}/partial

apt=(apt-get -qq -o Dir::State::Lists="$scratch/lists" -o Dir::Cache="$scratch" -o Debug::NoLocking=true)
"${apt[@]}" update
# nginx is named too, so that it is downloaded even where it is installed but is not on PATH.
"${apt[@]}" install --download-only --reinstall --no-install-recommends nginx-light nginx
for package in "$scratch"/archives/*.deb; do
    dpkg -x "$package" "$1"
done
