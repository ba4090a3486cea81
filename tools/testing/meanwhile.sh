# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# The tests seldom fill every core, so the debug and lts kernels compile in the
# gaps. A test that needs one waits for it, and meets any failure itself.

compile_kernels_meanwhile() {
	local kernel

	# The root must not change under a running guest, so the packages come first.
	tools/lab/enter tools/lab/kernel stock </dev/null
	tools/lab/enter tools/lab/install clang lld llvm linux-source-6.12 </dev/null
	set -m
	for kernel in debug lts; do
		chrt --idle 0 tools/lab/enter tools/lab/kernel $kernel
	done </dev/null >/dev/null 2>&1 &
	set +m
	compiler=$!
	trap 'kill -- -$compiler 2>/dev/null || true' EXIT
}
