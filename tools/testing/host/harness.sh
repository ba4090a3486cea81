# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Runs a script's test_* functions, in the order in which they are written.

# shellcheck source=tools/lab/common.sh
. tools/lab/common.sh

# Starts the calling script again inside the lab, unless it is there.
move_into_lab() {
	inside_lab || exec tools/lab/enter "$0" "$@"
}

# export_release COMMIT: the lab does not see git's history, so it is given that source.
export_release() {
	inside_lab || git archive "$1" |
		tools/lab/enter sh -c "mkdir -p /lab/releases && cat >/lab/releases/$1.tar"
}

fail() {
	echo "$*" >&2
	exit 1
}

# equal FOUND EXPECTED
equal() {
	[[ $1 == "$2" ]] || fail "found '$1', expected '$2'"
}

# exits STATUS COMMAND...: keeps what COMMAND printed in $output.
exits() {
	local expected=$1 status=0
	shift
	output=$("$@" 2>&1) || status=$?
	echo "$output"
	((status == expected)) || fail "'$*' ended with status $status, not $expected"
}

# said TEXT...: the last command under `exits` printed each TEXT, line breaks aside.
said() {
	local text

	for text; do
		[[ $(tr -s '[:space:]' ' ' <<<"$output") == *"$text"* ]] || fail "it did not say '$text'"
	done
}

# run_tests [FILTER]...: each test gets an empty folder, $scratch.
run_tests() {
	local name filter names start status passed=0 failed=0

	mapfile -t names < <(sed -n 's/^test_\([a-z0-9_]*\)() {$/\1/p' "$0")
	for name in "${names[@]}"; do
		for filter in "${@:-}"; do
			[[ $name == *"$filter"* ]] || continue
			scratch=$(mktemp -d) start=$SECONDS
			set +e
			(
				set -e
				"test_$name"
			) </dev/null >"$scratch.log" 2>&1
			status=$?
			set -e
			if ((status == 0)); then
				echo "ok   ${0##*/}: $name ($((SECONDS - start)) s)"
				passed=$((passed + 1))
			else
				tail -n 80 "$scratch.log" | sed 's/^/     /'
				echo "FAIL ${0##*/}: $name"
				failed=$((failed + 1))
			fi
			rm -rf "$scratch" "$scratch.log"
			break
		done
	done
	echo "$passed passed, $failed failed"
	((passed > 0 && failed == 0))
}
