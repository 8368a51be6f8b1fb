#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# tools/vm/run and the runner go red when the guest's kernel has a complaint.
# shellcheck source=selftests/host/fixture/checkout.sh
. host/fixture/checkout.sh
run=tools/vm/run

try $run --param fault=warn true
check "a warning while unloading" ended 125 'WARNING:'
try $run sh -c 'echo "<4>something odd" >/dev/kmsg'
check "any message of a warning's level" ended 125 'something odd'
try $run sh -c 'dmesg -n 1; echo "<4>something odd" >/dev/kmsg'
check "unless the program turned the console down" ended 0
try $run --param fault=warn sh -c 'dmesg -n 1; rmmod stmk'
check "which hides no bug" ended 125 'WARNING:'
try $run sh -c 'echo c >/proc/sysrq-trigger'
check "a panic" ended 125 'Kernel panic'
try $run poweroff-now
check "a program that the guest lacks" ended 127 'poweroff-now'
try $run --param fault=refuse true
check "a module that does not load" ended 125 "can't insert"
try $run --param fault=stick true
check "a module that does not unload" ended 125 'cannot be unloaded'
try $run --timeout 1 sh -c 'echo so far; sleep 1000'
check "a time-out" ended 125 'time-out'
check "keeps the output so far" ended 125 '^so far$' out
try $run --arch x86_64 --kernel debug --param fault=leak true
check "a leak" ended 125 'unreferenced object'

script selftests/module/a_test.sh 'echo 1..1; echo ok 1; echo "<3>odd" >/dev/kmsg'
script selftests/module/b_test.sh 'echo 1..1; sleep 1000'
script selftests/module/c_test.sh 'echo 1..1; echo ok 1'
try env STMK_TEST_TIMEOUT=3 selftests/run guest:x86_64:6.1
check "the runner counts a warning and a hung suite" ended 1 '^2 passed, 2 failed$' out
script selftests/module/b_test.sh 'echo 1..1; sleep 1; poweroff -f'
try selftests/run --only 'b_ c_' guest:x86_64:6.1
check "and misses the suites after a crash" ended 1 'c_test.sh: it did not run' out

echo 'static int unused;' >>kmod/module.c
try $run true
check "a changed module is rebuilt, and its warnings are errors" ended 125 'does not build'
plan
