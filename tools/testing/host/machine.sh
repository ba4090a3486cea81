# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154 # the harness sets $scratch and $run
#
# A Debian root of its own, to install on in a chroot and then to boot.

machine=$LAB_WORK/machines/${0##*/}
root=$machine/root

# on_machine SCRIPT: the mounts end with the script, so the root can be deleted.
on_machine() {
	# shellcheck disable=SC2016,SC2046 # the inner shell expands it; words are meant
	unshare --mount --propagation unchanged sh -e -c '
		mount --rbind /dev "$0/dev"
		mount --rbind /proc "$0/proc"
		mount --rbind /lab "$0/lab"
		exec chroot "$0" "$@"' "$root" \
		env -u XDG_CACHE_HOME -C /root DEBIAN_FRONTEND=noninteractive \
		$(owner_faker) bash -e -c "$1"
}

# unpack_machine TARBALL: a minimal root, which reaches the archive as the lab does.
unpack_machine() {
	unpack_root "$1" "$root"
	cp --remove-destination --parents /etc/{resolv.conf,hosts,ssl/certs/ca-certificates.crt} "$root"
}

# depmod is slow in emulation, so the kernel keeps only the modules that a guest loads.
prune_modules() {
	local release

	release=$(basename "$root"/usr/lib/modules/*)
	modprobe -d "$root" -S "$release" --show-depends -a virtio_pci virtio_console 9pnet_virtio \
		9p overlay configfs efivarfs ext4 nvme nvme-tcp | grep -o '/kernel/[^ ]*' >"$scratch/kept"
	find "$root/usr/lib/modules/$release/kernel" -type f | grep -v -F -f "$scratch/kept" | xargs rm
	depmod -b "$root" "$release"
}

# new_server TARBALL PACKAGE...: makes the machine anew, with systemd, the suite's kernel
# and those packages. It is copied from one that the lab keeps for the next run.
new_server() {
	local kept

	kept=/lab/servers/$(declare -f new_server prune_modules | cat - <(echo "$*") | sha256sum | cut -c 1-12)
	mkdir -p /lab/servers "$machine"
	lock 8 "$kept.lock"
	if [[ ! -d $kept ]]; then
		unpack_machine "$1"
		on_machine "rm -f /etc/apt/sources.list.d/*
			apt-get update
			INITRD=No apt-get -y install systemd-sysv udev linux-image-amd64 ${*:2}
			apt-get clean"
		prune_modules
		mv "$root" "$kept"
	fi
	exec 8>&-
	rm -rf "$root"
	cp -a "$kept" "$root"
}

# A Debian 13 server that has all that the packages depend on, and none of them.
new_debian_13() {
	new_server /lab/base.tar linux-headers-amd64 dkms bindgen libclang-dev pahole rust-src rustc \
		openssl xz-utils zstd e2fsprogs nvme-cli shim-signed grub-efi-amd64-signed
}

# Builds the module in the machine's /root/clone. Compiling under emulation takes too long,
# so from now on DKMS's build of this version only copies that module.
build_clone() {
	copy_project "$root/root/clone"
	on_machine "make -C clone -j $(nproc) modules KVER=$(kernel_of 6.12)"
	printf 'PRE_BUILD=\nMAKE[0]="cp /root/clone/nvme_error_log.ko ."\n' \
		>"$root/etc/dkms/nvme-error-log-$version.conf"
}

# kernel_of SERIES: the release of the machine's kernel of that series.
kernel_of() {
	basename "$root/usr/lib/modules/$1".*
}

# boot RELEASE SCRIPT [OPTION]...: starts that kernel of the machine, and its systemd.
boot() {
	local kernel=$scratch/kernel

	mkdir -p "$kernel/lib/modules/$1"
	ln -s -f "$root/usr/lib/modules/$1"/{kernel,modules.*} "$kernel/lib/modules/$1"
	ln -s -f "$root/boot/vmlinuz-$1" "$kernel/lib/modules/$1/vmlinuz"
	echo "$1" | tee "$kernel/inputs" >"$kernel/release"
	make_run_folder
	python3 -I tools/lab/boot.py --kernel "$kernel" --root "$root" --folder "$run" \
		--timeout 1200 "${@:3}" -- bash -e -x -c "$2"
}

# in_guest FUNCTION...: prints a script for `boot` that defines those, and calls the last.
in_guest() {
	echo 'set -u -o pipefail; . tools/testing/host/harness.sh; . tools/testing/drive.sh'
	declare -p packages version fake_drive
	declare -f "$@"
	echo "${*: -1}"
}

# boot_initramfs RELEASE FILE: boots that initramfs into a root on an NVMe drive. The
# root has no modules, so those that it lists came from the initramfs.
boot_initramfs() {
	local tree=$scratch/tiny

	rm -rf "$tree" "$scratch/disk"
	mkdir -p "$tree"/{bin,dev,etc,proc,run,sbin,sys}
	cp /usr/bin/busybox "$tree/bin"
	echo ID=tiny >"$tree/etc/os-release"
	install /dev/stdin "$tree/sbin/init" <<-'END'
		#!/bin/busybox sh
		exec >/dev/console 2>&1
		echo "loaded in order: $(cut -d ' ' -f 1 /proc/modules | grep -x -E 'nvme|nvme_error_log' | tac | xargs)."
		echo "state: $(cat /sys/class/nvme/nvme0/error_log_stats/state)"
		poweroff -f
	END
	mkfs.ext4 -q -d "$tree" "$scratch/disk" 32M
	timeout 600 qemu-system-x86_64 -M q35 -cpu qemu64 -smp 2 -m 1024 -nodefaults -nic none \
		-display none -serial stdio -no-reboot -kernel "$root/boot/vmlinuz-$1" -initrd "$2" \
		-drive "if=none,id=disk,format=raw,file=$scratch/disk" -device nvme,serial=lab0,drive=disk \
		-append "console=ttyS0 quiet mitigations=off no_timer_check cryptomgr.notests panic=-1 root=/dev/nvme0n1"
}
