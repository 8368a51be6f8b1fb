#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A guest uses KVM only after a trial has booted, here on a stand-in for QEMU.
# shellcheck disable=SC2016,SC2034 source=selftests/host/fixture/scratch.sh
. host/fixture/scratch.sh
export XDG_CACHE_HOME=$PWD/cache PATH=$PWD/bin:$PATH
# shellcheck source=tools/vm/common.sh
. "$top/tools/vm/common.sh"
# shellcheck source=tools/vm/qemu.sh
. "$top/tools/vm/qemu.sh"
mkdir bin
touch kvm trials
work=$PWD arch=$host_arch kernel=6.1 kvm_device=$PWD/kvm kvm_trial_seconds=3

# The image is a script, which does what that kernel would.
script "bin/qemu-system-$HOSTTYPE" 'echo "$*" >>trials' \
	'while [ "$1" != -kernel ]; do shift; done; exec "$2"'
script boots 'echo "Kernel panic - not syncing: VFS: Unable to mount root fs"'
script hangs 'echo Booting; exec sleep 1000'
script crashes 'echo "Kernel panic - not syncing: Fatal exception"'

# chose IMAGE ACCEL TRIALS: TRIALS counts all so far
chose() {
	try choose_accel "./$1"
	[[ $accel == "$2" && $(grep -c -e '-accel kvm' trials) == "$3" ]]
}

check "a kernel that boots gets KVM" chose boots kvm 1
check "one that hangs is emulated" chose hangs tcg 2
check "and so is one that crashes" chose crashes tcg 3
check "a good verdict is remembered" chose boots kvm 3
check "and so is a bad one" chose hangs tcg 3
cp boots hangs
check "until the image changes" chose hangs kvm 4
rm kvm
check "without the device there is no trial" chose boots tcg 4
plan
