#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A warning fails our checks and no other build, whichever of them compiled the file first.
# shellcheck source=selftests/host/fixture/checkout.sh
. host/fixture/checkout.sh
unset WERROR
arch=${HOSTTYPE/aarch64/arm64}

mkdir samples
script selftests/host/good_test.sh 'echo 1..1; echo ok 1'
echo 'int main(void) { return 0; }' >samples/clean.c
make -s VARIANT=asan
try make VARIANT=asan WERROR=-Werror
check "-Werror compiles no clean file again" printed ''
try make VARIANT=asan
check "and nor does going back" printed ''

echo 'int main(void) { int unused; return 0; }' >samples/noisy.c
try make VARIANT=asan
check "make shows a warning, and goes on" ended 0 'warning: unused variable'
try make check-host
check "a check after it fails" ended 2 'error: unused variable'
try selftests/run host
check "and so does the runner by itself" ended 1 'error: unused variable'
try make check-host WERROR=
check "unless it is told not to" ended 0

echo 'static int unused;' >kmod/noisy.c
try make module
check "the module builds with a warning" ended 0 'noisy.c.*warning'
try make module WERROR=-Werror
check "but not for a check" ended 2 'noisy.c.*warning'
touch kmod/module.c
try make module WERROR=-Werror
check "even after another file has changed" ended 2 'noisy.c.*warning'
printf '%s\n' '/**' ' * struct noisy - its member has no description' ' */' \
	'struct noisy {' '	int member;' '};' >kmod/noisy.c
try make module WERROR=-Werror
check "kernel-doc's warnings count too" ended 2 'noisy.c.*warning.*member'
: >kmod/noisy.c
try env WERROR=-Werror tools/vm/module "$arch" 6.1
check "until it is mended" ended 0
plan
