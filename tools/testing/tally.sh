# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Adds up the results of commands that print "N passed, M failed".

passed=0 failed=0 summary=()

# tally COMMAND...: one that fails or gives no result counts as a failure at least.
tally() {
	local log good bad status=0 start=$SECONDS

	log=$(mktemp)
	echo "== $*"
	"$@" </dev/null | tee "$log" || status=$?
	read -r good _ bad _ < <(grep -a -x -E '[0-9]+ passed, [0-9]+ failed' "$log" | tail -n 1) ||
		good=0 bad=1
	rm "$log"
	((bad > 0 || (status == 0 && good > 0))) || bad=1
	passed=$((passed + good)) failed=$((failed + bad))
	summary+=("$(printf '%5d s %5d ok %3d bad  %s' $((SECONDS - start)) "$good" "$bad" "$*")")
}

total() {
	printf '%s\n' "== summary" "${summary[@]}" "$passed passed, $failed failed"
	((passed > 0 && failed == 0))
}
