# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# What building and loading the module need. Each check_* prints what it found
# and succeeds, or prints what is missing and what to do, and fails.

# advise PROBLEM ADVICE...
advise() {
	echo "$1"
	shift
	echo "$*" | fold -s -w 88 | sed 's/^/         /; s/ $//'
	return 1
}

check_headers() {
	[[ -r $KDIR/include/config/auto.conf && -r $KDIR/Module.symvers ]] ||
		advise "there are no kernel headers in $KDIR" \
			"Install the kernel's headers (Debian: apt install linux-headers-\$(uname -r))," \
			"or set KDIR to a kernel tree that has been built." || return
	echo "headers of Linux $(release) in $KDIR"
}

check_version() {
	printf '%s\n' 6.12 "$(version)" | sort --check=quiet --version-sort ||
		advise "Linux $(release) is too old" "Use Linux 6.12 or later." || return
	echo "Linux $(version) is recent enough"
}

check_rust_support() {
	enabled RUST ||
		advise "Linux $(release) was built without CONFIG_RUST" \
			"Use a kernel with CONFIG_RUST=y. On Debian 13: apt install -t trixie-backports" \
			"linux-image-amd64 linux-headers-amd64 linux-source, then boot it or set KDIR." ||
		return
	echo "CONFIG_RUST is on"
}

check_options() {
	local option

	for option in NVME_CORE TRACEPOINTS EVENT_TRACING; do
		enabled $option ||
			advise "Linux $(release) was built without CONFIG_$option" \
				"The module attaches to the NVMe core's tracepoints. Use a kernel" \
				"with CONFIG_NVME_CORE, CONFIG_TRACEPOINTS and CONFIG_EVENT_TRACING." || return
	done
	echo "the NVMe core and tracepoints are on"
}

check_c_tools() {
	local compiler=${CC:-${CROSS_COMPILE:-}gcc}

	! enabled CC_IS_CLANG || compiler=${CC:-clang}
	command -v "${compiler%% *}" >/dev/null ||
		advise "the C compiler, $compiler, is not installed" \
			"Install the one that built the kernel, $(config CC_VERSION_TEXT), or set CC." ||
		return
	! enabled DEBUG_INFO_BTF_MODULES || command -v pahole >/dev/null ||
		advise "pahole, which this kernel's modules need for BTF, is not installed" \
			"Install it (Debian: apt install pahole; elsewhere it is called dwarves)." || return
	$compiler --version | sed -n 1p
}

check_rustc() {
	local wanted found

	wanted=$(config RUSTC_VERSION_TEXT)
	found=$("$RUSTC" --version 2>/dev/null) || found="not installed"
	[[ $found == "$wanted" ]] ||
		advise "the kernel was built with $wanted, but $RUSTC is $found" \
			"A Rust module must be built by the very compiler that built the kernel. Install" \
			"that one (Debian: apt install rustc), and set RUSTC to it if it is not found." ||
		return
	echo "$found"
}

check_bindgen() {
	"$BINDGEN" --version >/dev/null 2>&1 ||
		advise "$BINDGEN is not installed" \
			"Install bindgen (Debian: apt install bindgen), or set BINDGEN to it." || return
	"$BINDGEN" --no-include-path-detection --formatter none /dev/null -- -x c >/dev/null 2>&1 ||
		advise "$BINDGEN cannot load libclang" \
			"Install it (Debian: apt install libclang-dev), or set LIBCLANG_PATH." || return
	"$BINDGEN" --version
}

check_source_version() {
	local tarball=$1 wanted found

	wanted=$(package_version)
	# shellcheck disable=SC2016 # dpkg-query expands it
	if [[ -n ${KSOURCE:-} || -z $wanted ]] ||
		! found=$(dpkg-query -W -f '${Version}' "$(source_package)" 2>/dev/null); then
		wanted=$(version)
		found=$(tar -x -O -f "$tarball" --occurrence=1 --wildcards --no-wildcards-match-slash \
			'*/Makefile' 2>/dev/null |
			sed -n -E 's/^(VERSION|PATCHLEVEL|SUBLEVEL) = //p' | paste -s -d .)
	fi
	[[ $found == "$wanted" ]] ||
		advise "$tarball holds Linux ${found:-of no known version}, not $wanted" \
			"Install the source that matches the kernel (Debian: apt install" \
			"$(source_package)=$(package_version)), or update the kernel to match the source."
}

check_source_tools() {
	local tool missing=()

	for tool in bc bison flex python3 xz; do
		command -v $tool >/dev/null || missing+=("${tool/xz/xz-utils}")
	done
	for tool in libelf.h:libelf-dev elfutils/libdw.h:libdw-dev openssl/bio.h:libssl-dev; do
		[[ -e /usr/include/${tool%:*} ]] || missing+=("${tool#*:}")
	done
	[[ -d ${RUST_LIB_SRC:-$("$RUSTC" --print sysroot 2>/dev/null)/lib/rustlib/src/rust/library} ]] ||
		missing+=(rust-src)
	((${#missing[@]} == 0)) ||
		advise "tools that prepare the Rust metadata are missing" \
			"Install them (Debian: apt install ${missing[*]})."
}

check_metadata() {
	local tarball

	if has_rust_metadata; then
		echo "Rust metadata in $KDIR/rust"
	elif is_cached; then
		echo "Rust metadata in $(cached_tree)"
	else
		tarball=$(source_tarball)
		[[ -r $tarball ]] ||
			advise "the headers lack the Rust metadata, and there is no $tarball" \
				"Install the kernel's source (Debian: apt install $(source_package)) or" \
				"its Rust metadata package, or set KSOURCE to a tarball of its source." || return
		check_source_version "$tarball" && check_source_tools || return
		echo "Rust metadata can be prepared from $tarball"
	fi
}

check_layouts() {
	if has_core_header || ! has_rust_metadata; then
		echo "the NVMe core's structs come from the kernel's source"
		return
	fi
	{ kernel_btf && core_btf; } >/dev/null ||
		advise "there is neither drivers/nvme/host/nvme.h nor BTF for the NVMe core" \
			"Set KDIR to the kernel's full source tree, or build on the running kernel with" \
			"its modules installed and CONFIG_DEBUG_INFO_BTF_MODULES=y." || return
	command -v pahole >/dev/null ||
		advise "pahole, which reads the NVMe core's structs from BTF, is not installed" \
			"Install it (Debian: apt install pahole; elsewhere it is called dwarves)." || return
	echo "the NVMe core's structs come from the BTF in $(core_btf)"
}

# Prints why the kernel takes signed modules only; fails if it takes any.
why_signatures() {
	local variable=(/sys/firmware/efi/efivars/SecureBoot-*)

	if enabled MODULE_SIG_FORCE; then
		echo "CONFIG_MODULE_SIG_FORCE is on"
	elif [[ $(od -A n -t u1 -j 4 "${variable[0]}" 2>/dev/null) == *1 ]]; then
		echo "Secure Boot is on"
	elif grep -q -s Y /sys/module/module/parameters/sig_enforce; then
		echo "module.sig_enforce is on"
	elif grep -q -s -v '\[none\]' /sys/kernel/security/lockdown; then
		echo "the kernel is locked down"
	else
		return 1
	fi
}

check_signing() {
	local why

	why=$(why_signatures) || {
		echo "the kernel loads unsigned modules"
		return
	}
	choose_signing_key
	[[ -n $SIGN_KEY ]] ||
		advise "$why, and there is no key to sign the module with" \
			"Make one with 'dkms generate_mok' and enrol it with 'mokutil --import" \
			"/var/lib/dkms/mok.pub', or set SIGN_KEY and SIGN_CERT to an enrolled pair." || return
	[[ $(mokutil --test-key "$SIGN_CERT" 2>&1) != *"not enrolled"* ]] ||
		advise "$why, and $SIGN_CERT is not enrolled" \
			"Run 'mokutil --import $SIGN_CERT', reboot, and confirm at the console." || return
	echo "$why; the module is signed with $SIGN_KEY, which the kernel must trust"
}

# report NAME...: runs those checks, one line or paragraph each. Fails if any does.
report() {
	local name text status=0

	for name; do
		if text=$("check_$name"); then
			[[ -n ${only_problems:-} ]] || echo "ok       $text"
		else
			echo "missing  $text"
			status=1
		fi
	done
	return $status
}

# Reports on all that a build needs, and chooses the toolchain.
report_build() {
	report headers && report version rust_support options || return
	choose_toolchain
	report c_tools rustc bindgen metadata layouts
}
