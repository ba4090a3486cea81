# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# What the lab's scripts share, on the host and inside.

say() {
	echo "lab: $*" >&2
}

die() {
	say "$@"
	exit 125
}

# step TITLE COMMAND...
#
# Runs a long command with its output in a log. Shows that it is alive every
# 15 seconds, and the end of the log if it fails.
step() {
	local title=$1 log ticker status start=$SECONDS
	shift
	log=$(mktemp)
	say "$title"
	(
		while ! read -r -t 15 && kill -0 $$ 2>/dev/null; do
			say "  $((SECONDS - start)) s: $(tail -n 1 "$log" | cut -c 1-70)"
		done
	) <> <(:) >/dev/null 7>&- 8>&- 9>&- &
	ticker=$!
	set +e
	(
		set -e
		"$@"
	) </dev/null >"$log" 2>&1
	status=$?
	set -e
	kill "$ticker"
	((status == 0)) || tail -n 60 "$log" >&2
	rm -f "$log"
	((status == 0)) || die "failed: $title"
}

# lock FD FILE: holds FILE until descriptor FD is closed.
lock() {
	eval "exec $1>\"\$2\""
	flock -n "$1" && return
	say "waiting for another run to release $(basename "$2")"
	flock "$1"
}

# unpack_root TARBALL DIR: a fresh Debian root, in which packages start no services.
unpack_root() {
	rm -rf "$2"
	mkdir -p "$2"
	tar -x -p -f "$1" -C "$2" --no-same-owner --exclude='./dev/*'
	printf '#!/bin/sh\nexit 101\n' >"$2/usr/sbin/policy-rc.d"
	chmod 755 "$2/usr/sbin/policy-rc.d"
}

# Inside the lab: prints what must stand before a command that sets files' owners.
# An ordinary user's namespace has one user id, so there they can only be faked.
owner_faker() {
	grep -q ' 4294967295$' /proc/self/uid_map || echo env FAKEROOTDONTTRYCHOWN=1 fakeroot
}

# separate_apt DIR SUITE ARCHITECTURE
#
# Inside the lab: fetches those package lists into DIR, and sets $options to what
# makes apt use them in place of the root's own.
separate_apt() {
	options=(-o "APT::Architecture=$3" -o "APT::Architectures::=$3"
		-o "Dir::State=$1" -o Dir::State::status=/dev/null -o "Dir::Cache=$1"
		-o "Dir::Etc::sourcelist=$1/sources.list" -o Dir::Etc::sourceparts=/dev/null)
	mkdir -p "$1"/{lists,archives}/partial
	sed -n "1s/ trixie / $2 /p" /etc/apt/sources.list >"$1/sources.list"
	apt-get "${options[@]}" update
}

# Inside the lab: lists the checkout's files, less those that git would ignore.
project_files() {
	[[ -d $LAB_WORK/git ]] || git init --quiet --bare "$LAB_WORK/git"
	git -C /src --git-dir="$LAB_WORK/git" --work-tree=/src ls-files --others --exclude-standard "$@"
}

# copy_project DIR: copies those files.
copy_project() {
	mkdir -p "$1"
	project_files -z | rsync --from0 --files-from=- --links --perms --times /src "$1"
}

# Inside the lab: sets $run to a folder for one guest's files, held by descriptor
# 6, and removes those that killed runs have left.
make_run_folder() {
	local stale

	for stale in /lab/runs/*; do
		[[ ! -d $stale ]] || flock -n "$stale" rm -rf "$stale" || true
	done
	mkdir -p /lab/runs
	run=$(mktemp -d /lab/runs/.XXXXXXXX)
	exec 6<"$run"
	flock 6
	mv "$run" "${run/./}"
	run=${run/./}
}

inside_lab() {
	[[ -n ${LAB_WORK:-} && -d /lab/work ]]
}

# copy_drivers ROOT RELEASE DIR MODULE...: puts those modules and all that they
# need in DIR, uncompressed, under names that sort in the order of loading.
copy_drivers() {
	local driver count=10

	mkdir -p "$3"
	modprobe -d "$1" -S "$2" --show-depends -a "${@:4}" |
		awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
		while read -r driver; do
			xz -d -c -f "$driver" >"$3/$count.ko"
			count=$((count + 1))
		done
}
