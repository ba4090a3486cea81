# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Progress and failure messages, shared by both sides of the lab.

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

# Inside the lab: lists the checkout's files, less those that git would ignore.
project_files() {
	[[ -d $LAB_WORK/git ]] || git init --quiet --bare "$LAB_WORK/git"
	git -C /src --git-dir="$LAB_WORK/git" --work-tree=/src ls-files --others --exclude-standard "$@"
}

# copy_project DIR: copies those files.
copy_project() {
	mkdir -p "$1"
	project_files -z | rsync --from0 --files-from=- --links --perms /src "$1"
}
