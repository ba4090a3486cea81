# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Facts about the kernel in $KDIR, and where its parts are on this machine.

KDIR=$(realpath -m -s "${KDIR:-/lib/modules/$(uname -r)/build}")

# config NAME: prints the value of CONFIG_NAME.
config() {
	sed -n "s/^CONFIG_$1=\"\?\([^\"]*\)\"\?\$/\1/p" "$KDIR/include/config/auto.conf"
}

enabled() {
	[[ $(config "$1") == [ym] ]]
}

# As uname -r prints it.
release() {
	cut -d '"' -f 2 "$KDIR/include/generated/utsrelease.h"
}

# The upstream version, such as 6.12.9.
version() {
	sed -n 's/.* Linux\/[^ ]* \([0-9.]*\).* Kernel Configuration$/\1/p' \
		"$KDIR/include/generated/autoconf.h"
}

# The architecture as Kbuild names it.
architecture() {
	sed -n 's/.* Linux\/\([^ ]*\) .* Kernel Configuration$/\1/p' \
		"$KDIR/include/generated/autoconf.h"
}

# The folder that holds the kernel's include/linux.
source_tree() {
	local included
	included=$(sed -n 's|^include \(/.*\)/Makefile$|\1|p' "$KDIR/Makefile")
	if [[ -d $included ]]; then
		echo "$included"
	elif [[ -d $KDIR/source ]]; then
		echo "$KDIR/source"
	else
		echo "$KDIR"
	fi
}

has_rust_metadata() {
	[[ -e $KDIR/rust/libkernel.rmeta ]]
}

has_core_header() {
	[[ -e $(source_tree)/drivers/nvme/host/nvme.h ]]
}

source_package() {
	echo "linux-source-$(version | cut -d . -f 1,2)"
}

source_tarball() {
	echo "${KSOURCE:-/usr/src/$(source_package).tar.xz}"
}

# The version of the Debian package that the headers came in, if any.
package_version() {
	sed -n 's/.*LINUX_PACKAGE_ID " Debian \(.*\)"/\1/p' \
		"$KDIR/include/generated/package.h" 2>/dev/null || true
}

# Where the prepared copy of this kernel's source is kept.
cached_tree() {
	local cache=/var/cache key

	((EUID == 0)) || cache=$HOME/.cache
	key=$(cat "$KDIR"/{.config,Module.symvers} <(package_version) | sha256sum)
	echo "${XDG_CACHE_HOME:-$cache}/nvme_error_log/trees/$(release)-${key:0:12}"
}

is_cached() {
	[[ -e $(cached_tree)/.prepared ]]
}

# first_file FILE...: prints the first that can be read.
first_file() {
	local file

	for file; do
		[[ -f $file && -r $file ]] || continue
		echo "$file"
		return
	done
	return 1
}

# The file with the BTF of the kernel proper.
kernel_btf() {
	local running=

	[[ $(release) != "$(uname -r)" ]] || running=/sys/kernel/btf/vmlinux
	enabled DEBUG_INFO_BTF &&
		first_file "$KDIR/vmlinux" "$running" \
			/usr/lib/debug/{"boot/vmlinux-$(release)","lib/modules/$(release)/vmlinux"}
}

# The file with the BTF of the NVMe core.
core_btf() {
	local running=

	[[ $(release) != "$(uname -r)" ]] || running=/sys/kernel/btf/nvme_core
	if [[ $(config NVME_CORE) == y ]]; then
		kernel_btf
	else
		enabled DEBUG_INFO_BTF_MODULES &&
			first_file "$running" "/lib/modules/$(release)"/kernel/drivers/nvme/host/nvme-core.ko*
	fi
}

# Sets RUSTC and BINDGEN, unless the user has, and $toolchain to the arguments
# that make Kbuild use the tools that built the kernel.
choose_toolchain() {
	local wanted series candidate

	wanted=$(config RUSTC_VERSION_TEXT)
	series=$(cut -d ' ' -f 2 <<<"$wanted" | cut -d . -f 1,2)
	for candidate in rustc /usr/bin/rustc "rustc-$series"; do
		[[ -z ${RUSTC:-} && $("$candidate" --version 2>/dev/null) == "$wanted" ]] &&
			RUSTC=$candidate
	done
	: "${RUSTC:=rustc}" "${BINDGEN:=bindgen}"
	toolchain=("RUSTC=$RUSTC" "BINDGEN=$BINDGEN")
	candidate=$(config CC_VERSION_TEXT | cut -d ' ' -f 1)
	if enabled CC_IS_CLANG; then
		toolchain+=("LLVM=${LLVM:-1}")
	elif [[ -z ${CC:-} ]] && command -v "$candidate" >/dev/null; then
		CC=$candidate
		toolchain+=("CC=$CC")
	fi
}

# Sets SIGN_KEY and SIGN_CERT to DKMS's pair, unless the user has set them.
choose_signing_key() {
	if [[ -z ${SIGN_KEY:-} && -e /var/lib/dkms/mok.key ]]; then
		SIGN_KEY=/var/lib/dkms/mok.key SIGN_CERT=/var/lib/dkms/mok.pub
	fi
	: "${SIGN_KEY:=}" "${SIGN_CERT:=$SIGN_KEY}"
}
