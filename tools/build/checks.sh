# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# What building and loading the module need. Each check_* prints what it found
# and succeeds, or prints what is missing and what to do, and fails.

# shellcheck source=tools/build/target.sh
. "$(dirname "${BASH_SOURCE[0]}")/target.sh"
# shellcheck source=tools/build/toolchain.sh
. "$build_tools/toolchain.sh"
# shellcheck source=tools/build/distribution.sh
. "$build_tools/distribution.sh"

# advise PROBLEM ADVICE...
advise() {
	echo "$1"
	shift
	echo "$*" | fold -s -w 88 | sed 's/^/         /; s/ $//'
	return 1
}

check_headers() {
	local wanted

	if [[ -r $KDIR/include/config/auto.conf && -r $KDIR/Module.symvers ]]; then
		echo "headers of Linux $(release) in $KDIR"
		return
	fi
	wanted=$(uname -r)
	[[ $KDIR != */lib/modules/*/build ]] || wanted=$(basename "$(modules_folder)")
	advise "there are no kernel headers in $KDIR" \
		"Install those of Linux $wanted$(how_to_get headers "$wanted")," \
		"or set KDIR to a kernel tree that has been built."
}

check_version() {
	at_least 6.1 "$(version)" ||
		advise "Linux $(release) is too old" "Use Linux 6.1 or later." || return
	echo "Linux $(version) is recent enough"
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

check_link() {
	case $LINK in
	kernel)
		[[ -z $obstacle ]] ||
			advise "LINK=kernel cannot work: $obstacle" \
				"Leave LINK unset, and the module brings its own Rust code." || return
		echo "LINK=kernel, against the kernel's own Rust crates: $link_reason"
		;;
	standalone)
		enabled X86_64 || enabled ARM64 ||
			advise "Linux $(release) is for neither x86-64 nor arm64" \
				"Only for those can the module bring its own Rust code." || return
		echo "LINK=standalone, with Rust's core linked in: $link_reason"
		;;
	*)
		advise "LINK=$LINK is no way to link" "Set it to kernel or standalone, or leave it unset."
		;;
	esac
}

check_c_tools() {
	command -v "${CC%% *}" >/dev/null ||
		advise "the C compiler, $CC, is not installed" \
			"Install the one that built the kernel, $(config CC_VERSION_TEXT), or set CC." ||
		return
	$CC --version | sed -n 1p
}

check_pahole() {
	if command -v pahole >/dev/null; then
		echo "pahole $(pahole --version)"
	elif has_core_header && ! enabled DEBUG_INFO_BTF_MODULES; then
		echo "pahole is not needed"
	else
		advise "pahole, which reads and writes BTF, is not installed" "Install it$(how_to_get pahole)."
	fi
}

check_rustc() {
	local found

	found=$(rustc_version "$RUSTC")
	at_least $oldest_rustc "$found" ||
		advise "$RUSTC is ${found:-not installed}, and the module needs $oldest_rustc or later" \
			"Install one with its rust-src$(how_to_get rust), and set RUSTC if it is not found." ||
		return
	[[ $LINK == kernel || -r $RUST_LIB_SRC/core/src/lib.rs ]] ||
		advise "the source of the library of rustc $found is not installed" \
			"Install the rust-src of that very version$(how_to_get rust-src "$RUSTC")," \
			"or set RUST_LIB_SRC to its library folder." || return
	"$RUSTC" --version
}

check_bindgen() {
	local found

	found=$(bindgen_version "$BINDGEN")
	at_least $oldest_bindgen "$found" ||
		advise "$BINDGEN is ${found:-not installed}, and the module needs $oldest_bindgen or later" \
			"Install one$(how_to_get bindgen), and set BINDGEN if it is not found." || return
	"$BINDGEN" --no-include-path-detection --formatter none /dev/null -- -x c >/dev/null 2>&1 ||
		advise "$BINDGEN cannot load libclang" \
			"Install it$(how_to_get libclang), or set LIBCLANG_PATH." || return
	echo "bindgen $found"
}

check_cargo() {
	local found

	found=$(cargo --version 2>/dev/null | cut -d ' ' -f 2) || true
	at_least $oldest_rustc "$found" ||
		advise "cargo is ${found:-not installed}, and nvme-errlog needs $oldest_rustc or later" \
			"Install it$(how_to_get cargo). The module is built without it." || return
	echo "cargo $found, for nvme-errlog"
}

describe_hardening() {
	local option left=

	for option in STACKPROTECTOR ZERO_CALL_USED_REGS INIT_STACK_ALL_ZERO KSTACK_ERASE GCC_PLUGIN_STACKLEAK; do
		! enabled $option || left+=" CONFIG_$option"
	done
	echo "the Rust code is hardened as the kernel is${left:+, but for what Linux applies to C only:$left}"
}

check_hardening() {
	local why

	if [[ $LINK == standalone ]]; then
		why=$(KDIR=$KDIR RUSTC=$RUSTC LINK=$LINK "$build_tools/hardening" 2>&1 >/dev/null) ||
			advise "the Rust code cannot be hardened as the kernel is" "$why" || return
	fi
	describe_hardening
}

check_layouts() {
	local neither="there is neither drivers/nvme/host/nvme.h nor BTF" from why tool
	local or_source="or set KDIR to the tree that the kernel was built in."

	if has_core_header; then
		echo "the NVMe core's structs come from the kernel's source"
		return
	fi
	enabled DEBUG_INFO_BTF && { [[ $(config NVME_CORE) == y ]] || enabled DEBUG_INFO_BTF_MODULES; } ||
		advise "$neither for the NVMe core" \
			"Use a kernel with CONFIG_DEBUG_INFO_BTF and CONFIG_DEBUG_INFO_BTF_MODULES, $or_source" ||
		return
	if ! from=$(ready_btf); then
		from="the kernel's image"
		why=$(image_btf 2>&1 >/dev/null) ||
			advise "$neither of Linux $(release)" "${why:+$why }Install the image that goes with" \
				"these headers$(how_to_get image "$(release)"), $or_source" || return
	fi
	[[ $(config NVME_CORE) == y ]] || from=$(core_btf) ||
		advise "$neither for the NVMe core" "It is in nvme-core.ko. Install the kernel's" \
			"modules$(how_to_get image "$(release)"), $or_source" || return
	! tool=$(decompressor "$from") || command -v "$tool" >/dev/null ||
		advise "$from cannot be unpacked" "Install $tool." || return
	echo "the NVMe core's structs come from the BTF in $from"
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
	local why confirm="choose 'Enroll MOK' at the console, and give the same password."

	why=$(why_signatures) || {
		echo "the kernel loads unsigned modules"
		return
	}
	choose_signing_key
	[[ -n $SIGN_KEY ]] ||
		advise "$why, and there is no key to sign the module with" \
			"Make one$(how_to_get key) and enrol its certificate with 'mokutil --import'," \
			"or set SIGN_KEY and SIGN_CERT to an enrolled pair." || return
	case $(mokutil --test-key "$SIGN_CERT" 2>&1) in
	*"not enrolled"*)
		advise "$why, and $SIGN_CERT is not enrolled" \
			"Run 'mokutil --import $SIGN_CERT'. Then reboot, $confirm"
		;;
	*"enrollment request"*)
		advise "$why, and $SIGN_CERT is waiting to be enrolled" "Reboot, $confirm"
		;;
	*)
		echo "$why; the module is signed with $SIGN_KEY, which the kernel must trust"
		;;
	esac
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
	local status=0

	report headers && report version options || return
	choose_toolchain
	report link || return
	report rustc && report hardening || status=1
	report c_tools bindgen pahole layouts && return $status
}
