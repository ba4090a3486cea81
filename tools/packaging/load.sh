# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=sh
#
# The end of the postinst of each package that has the module. It never fails.

takes_only_signed_modules() {
	grep -q -s Y /sys/module/module/parameters/sig_enforce ||
		grep -q -s -v '\[none\]' /sys/kernel/security/lockdown
}

explain_signing() {
	signer=$(modinfo -F signer nvme_error_log)
	certificate=/var/lib/shim-signed/mok/MOK.der
	[ -e $certificate ] || certificate=/var/lib/dkms/mok.pub

	echo "This kernel loads only modules that are signed with a key that it trusts."
	case $(modinfo -n nvme_error_log):$signer in
	*/dkms/*:)
		echo "The module is not signed. Have DKMS make a key and sign it:"
		echo "    sudo dkms generate_mok && sudo dpkg-reconfigure nvme-error-log-dkms"
		return
		;;
	*:)
		echo "The module is not signed. Build its package again with a key:"
		echo "    make binary-deb KVER=$(uname -r) SIGN_KEY=key.pem SIGN_CERT=certificate.der"
		echo "See \"Secure Boot\" in Documentation/install.rst."
		return
		;;
	*/dkms/*) ;;
	*) certificate=CERTIFICATE ;;
	esac
	echo "The module is signed by \"$signer\". Enrol that key's certificate:"
	echo "    sudo mokutil --import $certificate"
	echo "Then reboot, choose \"Enroll MOK\" at the console, and give the same password."
}

load_module() {
	# The kernel of a chroot or a container is another system's.
	if [ -n "${DPKG_ROOT:-}" ] || ischroot --default-true ||
		systemd-detect-virt --quiet --container 2>/dev/null ||
		[ -e /.dockerenv ] || [ -e /run/.containerenv ]; then
		echo "nvme_error_log is not loaded from a chroot or a container."
	elif [ -d /sys/module/nvme_error_log ]; then
		echo "The nvme_error_log that is loaded stays until the next boot, and keeps its entries."
	elif ! modinfo nvme_error_log >/dev/null 2>&1; then
		echo "There is no nvme_error_log for the running Linux $(uname -r)."
		echo "It is loaded when a kernel that has it boots."
	elif ! modprobe --use-blacklist nvme_error_log; then
		echo "nvme_error_log was not loaded. nvme-errlog works without it." >&2
		! takes_only_signed_modules || explain_signing >&2
	fi
}

[ "$1" != configure ] || load_module
