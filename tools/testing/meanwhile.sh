# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# The tests seldom fill every core, so the debug and lts kernels compile in the
# gaps. A test that needs one waits for it, and meets any failure itself.

# compile_meanwhile SUITE...: starts on the kernels that those suites need.
compile_meanwhile() {
	local name kernels=() packages=()

	for name; do
		case $name in
		debug) kernels+=(debug) packages+=(clang lld llvm) ;;
		lts) kernels+=(lts) packages+=(linux-source-6.12) ;;
		esac
	done
	((${#kernels[@]} > 0)) || return 0
	# The root must not change under a running guest, so the packages come first.
	tools/lab/enter tools/lab/kernel stock </dev/null
	tools/lab/enter tools/lab/install "${packages[@]}" </dev/null
	set -m
	for name in "${kernels[@]}"; do
		chrt --idle 0 tools/lab/enter tools/lab/kernel "$name"
	done </dev/null >/dev/null 2>&1 &
	set +m
	compiler=$!
	trap 'kill -- -$compiler 2>/dev/null || true' EXIT
}
