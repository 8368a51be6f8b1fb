# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2034,SC2154
# The machine that QEMU gives a guest of $arch and $kernel, and whether KVM can run it.

kvm_device=/dev/kvm
kvm_trial_seconds=10

# Our children die with us, even by SIGKILL.
child() {
	exec setpriv --pdeathsig KILL "$@"
}

# describe_machine ACCEL: set "${machine[@]}" to QEMU's command, and $arguments to the kernel's
describe_machine() {
	local board cpu accel=$1

	case $arch in
	x86_64)
		# Under KASAN, the default board's ACPI code takes half a minute. Five levels
		# of page tables and copying by the byte are slow to emulate.
		board=q35,sata=off,smbus=off cpu=max,la57=off,erms=off
		# Or the time comes from the HPET, at a system call and a lock of QEMU's for each look.
		arguments='console=ttyS0 no_timer_check tsc=reliable'
		;;
	arm64)
		board=virt cpu=cortex-a72
		# The A72 has no 16 KiB pages.
		[[ $kernel != *-16k ]] || cpu=cortex-a76
		[[ $accel != kvm ]] || board+=,gic-version=host
		# Or QEMU empties its TLB twice for each system call, which makes it four times slower.
		arguments='console=ttyAMA0 kpti=0'
		;;
	esac
	[[ $accel == kvm ]] && cpu=host || accel+=,thread=multi
	machine=("qemu-system-${triplet[$arch]%%-*}" -M "$board" -cpu "$cpu" -accel "$accel"
		-nodefaults -display none -no-reboot)
	arguments+=' quiet panic=-1 oops=panic cryptomgr.notests'
}

# kvm_boots IMAGE: given no files, a kernel that boots gets as far as looking for its root.
kvm_boots() {
	local machine arguments

	describe_machine kvm
	child timeout --foreground -s KILL "$kvm_trial_seconds" \
		setpriv --pdeathsig KILL "${machine[@]}" \
		-smp 2 -m 1G -serial stdio -kernel "$1" -append "$arguments" </dev/null &>"$work/trial" &
	wait $! 2>/dev/null || :
	grep -a -q -s -E 'Unable to mount root|No working init' "$work/trial"
}

# choose_accel IMAGE: set $accel to kvm or tcg. Inside another virtual machine, /dev/kvm may
# open and yet hang the guest, so only a trial can tell. Its verdict holds until the host's
# CPU or kernel, QEMU or the image changes.
choose_accel() {
	local verdict

	accel=tcg
	if [[ $arch == "$host_arch" && -r $kvm_device && -w $kvm_device ]]; then
		verdict=$({
			uname -r
			grep -m 1 -E '^(model name|CPU part)' /proc/cpuinfo || :
			stat -L -c '%n %s %Y' "$1" "$(type -P "qemu-system-${triplet[$arch]%%-*}")"
		} | sha256sum)
		verdict=$cache/accel/${verdict:0:16}
		if [[ ! -s $verdict ]]; then
			! kvm_boots "$1" || accel=kvm
			mkdir -p "$cache/accel"
			echo "$accel" >"$verdict.$$"
			mv "$verdict.$$" "$verdict"
		fi
		accel=$(<"$verdict")
	fi
}
