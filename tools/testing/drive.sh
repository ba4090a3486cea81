# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Works fake-drive from a shell, in a guest that has no Python.

grep -q ' lab_run=' /proc/cmdline || {
	echo "$0 runs only in a guest of the lab" >&2
	exit 2
}

# await COMMAND...
await() {
	local - end=$((SECONDS + 120))

	set +x
	until "$@"; do
		((SECONDS < end)) || {
			echo "gave up waiting for: $*" >&2
			exit 1
		}
		sleep 0.1
	done
}

# connect_drive COMMAND...: starts fake-drive with that. Sets $ctrl to its folder in sysfs,
# and $disk to its namespace.
connect_drive() {
	local port instance

	modprobe nvme-tcp
	coproc drive { "$@"; }
	read -r -u "${drive[0]}" _ port
	exec 3<>/dev/nvme-fabrics
	echo "transport=tcp,traddr=127.0.0.1,trsvcid=${port#port=},nqn=nqn.2014-08.org.example:drive" >&3
	# The reply can be read only in one piece.
	instance=$(head -c 64 <&3 | sed 's/instance=\([0-9]*\).*/\1/')
	# shellcheck disable=SC2034 # for the caller
	ctrl=/sys/class/nvme/nvme$instance disk=/dev/nvme${instance}n1
	await test -b "$disk"
}

# tell_drive WORD...: gives it a command, which it must accept.
tell_drive() {
	local reply

	echo "$*" >&"${drive[1]}"
	read -r -u "${drive[0]}" reply
	[[ $reply == ok* ]] || {
		echo "fake-drive: $reply" >&2
		exit 1
	}
}

# fail_a_read LBA: makes that block bad, and reads it.
fail_a_read() {
	tell_drive bad "$1"
	if dd "if=$disk" of=/dev/null iflag=direct "bs=$(blockdev --getss "$disk")" "skip=$1" count=1 2>/dev/null; then
		echo "the bad block $1 was read" >&2
		exit 1
	fi
}
