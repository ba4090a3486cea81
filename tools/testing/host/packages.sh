# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034,SC2154 # for the tests; the harness sets $scratch
#
# The packages that the tests install: the working tree's, and those of releases.

packages=$LAB_WORK/packages
version=$(sed -n 's/^PACKAGE_VERSION="\(.*\)"/\1/p' dkms.conf)
fake_drive=$CARGO_TARGET_DIR/release/fake-drive

# build_packages ARCHITECTURE: in $packages, or its folder arm64, unless they are of this
# very source already.
build_packages() {
	local out=$packages inputs

	[[ $1 == amd64 ]] || out+=/$1
	inputs=$(project_files -z . ':!tools/testing' | xargs -0 sha256sum | sha256sum)
	if [[ $(cat "$out/inputs" 2>/dev/null) != "$inputs" ]]; then
		rm -rf "$out"
		tools/packaging/make-deb "$out" "$1"
		echo "$inputs" >"$out/inputs"
	fi
	cargo build --release --locked --package fake-drive
}

# build_release COMMIT: in /lab/releases/COMMIT, once, from what export_release has left.
build_release() {
	local out=/lab/releases/$1 source=$scratch/release/source

	[[ ! -d $out ]] || return 0
	mkdir -p "$source" "$out.new"
	tar -x -f "$out.tar" -C "$source"
	cp -r "$source"/{tools/packaging/debian,}
	CARGO_TARGET_DIR=$scratch/release/target env -C "$source" dpkg-buildpackage --build=binary --no-sign
	cp "$source"/../*.deb "$out.new"
	mv "$out.new" "$out"
}
