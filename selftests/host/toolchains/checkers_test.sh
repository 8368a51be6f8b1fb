#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# With a library that is not instrumented, the sanitizers and valgrind find nothing in a
# correct program, and still find its bugs. vm_checkers_test.sh does the same on the module.
# shellcheck source=selftests/host/fixture/checked.sh
. host/fixture/checked.sh

# Older sanitizers cannot start under a newer kernel's wider randomization of addresses.
watched() {
	try setarch -R "$@"
}

cases=(objects containers edges)
both=(local "${cases[@]}" plain "${cases[@]}")

for cc in gcc clang; do
	build thread "$cc" -fsanitize=thread
	watched ./thread local rollbacks largest "${both[@]}"
	check "$cc's ThreadSanitizer" ended 0
	watched ./thread local racy
	check "$cc's ThreadSanitizer finds a race" ended 66 "Location is global 'message'"

	build address "$cc" -fsanitize=address,undefined -fno-sanitize-recover=all
	for fake in 0 1; do
		ASAN_OPTIONS=detect_stack_use_after_return=$fake watched ./address local rollbacks \
			"${both[@]}"
		check "$cc's AddressSanitizer, with detect_stack_use_after_return=$fake" ended 0
	done
done
STMK_RECORD=recording watched ./thread "${both[@]}"
check 'ThreadSanitizer, while recording' ended 0

for sanitizer in leak safe-stack memory; do
	build "$sanitizer" clang "-fsanitize=$sanitizer"
	watched "./$sanitizer" local rollbacks objects edges plain objects edges
	check "-fsanitize=$sanitizer" ended 0
done
watched ./memory local undefined
check 'MemorySanitizer finds an undefined value' grep -q use-of-uninitialized-value err

build ordinary gcc
try valgrind "${memcheck[@]}" ./ordinary local largest "${both[@]}"
check valgrind ended 0
try valgrind ./ordinary local undefined
check 'valgrind finds an undefined value, and no other error' ended 0 'SUMMARY: 1 errors'
check 'valgrind knows the rollback stack' test "$(grep -c 'switching stacks' err)" = 0
plan
