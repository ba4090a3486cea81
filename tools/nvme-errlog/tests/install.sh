#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Installs nvme-errlog from a git repository of the working tree, as the manual
# says, and decodes a page with the result.
set -euo pipefail

checkout=$(readlink -f "$(dirname "$0")/../../..")
scratch=$(mktemp -d)
name=${scratch##*/}
# Cargo keeps a copy of the repository under its name.
trap 'rm -rf "$scratch" "${CARGO_HOME:-$HOME/.cargo}"/git/{db,checkouts}/"$name"-*' EXIT

mkdir "$scratch/$name"
cd "$scratch/$name"
tar -c -C "$checkout" --exclude=target Cargo.toml Cargo.lock rust tools | tar -x
git init --quiet
git add .
git -c user.name=test -c user.email=test@example.org commit --quiet --message test
cargo install --quiet --locked --git "file://$PWD" --root "$scratch" nvme-errlog

# Error 1 is an Unrecovered Read Error.
{
	printf '\1\0\0\0\0\0\0\0\1\0\0\0\2\5'
	head -c 50 /dev/zero
} | "$scratch/bin/nvme-errlog" decode - | grep unrecovered_read_error
