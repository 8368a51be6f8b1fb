#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Put into a kernel tree, stmk builds in and boots, with its KUnit tests and kselftests.
# "make check-in-tree" runs this. It builds a kernel, so "make check" does not.
cd "$(dirname "$0")/.." || exit
# shellcheck source=selftests/host/fixture/scratch.sh
. host/fixture/scratch.sh

image=$("$top/tools/vm/in-tree") || exit
linux=$top/build/in-tree/linux
run=("$top/tools/vm/run" --arch x86_64 --image "$image")

# The link is to the checkout, which has much of it built already.
ln -sfn "$top/selftests" "$linux/tools/testing/selftests/stmk"
try env -u MAKEFLAGS -u MAKELEVEL make -C "$linux/tools/testing/selftests" TARGETS=stmk \
	FORCE_TARGETS=1 "INSTALL_PATH=$PWD/installed" install
check "the kernel's Makefile installs the kselftests" grep -qx stmk:api-bank_test installed/kselftest-list.txt

# Bit 9 of the taint is a warning, which may have come during the boot.
# shellcheck disable=SC2016
try "${run[@]}" sh -c 'test -c /dev/stm && ! test -e /proc/modules &&
	test $(($(cat /proc/sys/kernel/tainted) & 512)) = 0 && cat /sys/kernel/debug/kunit/*/results'
check "it boots without a warning, and has /dev/stm" ended 0
suites=$(cat "$top"/kmod/tests/*.c | grep -c 'struct kunit_suite .*{')
check "all $suites KUnit suites pass" test "$suites" -gt 0 -a "$(grep -c '^ok [^#]*$' out)" = "$suites"

try "${run[@]}" --copy installed --copy /usr/bin/timeout installed/run_kselftest.sh -t stmk:api-bank_test
check "an installed kselftest passes" ended 0 '^ok 1 selftests: stmk: api-bank_test$' out

demo=$top/samples/wordcount-demo.sh
try "${run[@]}" --copy "$demo" --copy "$top/LICENSES" sh "$demo" "$top/LICENSES"
check "the word count" ended 0 'the same as tr' out
plan
