#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Today's programs work, through the plain ioctls, on a module whose pages are laid out
# in a way that they have never heard of. That module comes from "make install-module",
# and the programs from "make install-selftests".
# shellcheck source=selftests/host/fixture/scratch.sh
. host/fixture/scratch.sh

layout=uapi/linux/stmk_layout.h
headers=$("$top/tools/vm/cache" kernel "${HOSTTYPE/aarch64/arm64}" 6.1)/build

# A new version, in which the header's and the slot's fields have all moved.
mkdir future
cp -r "$top"/{Makefile,Kbuild,kmod,uapi,tools} future
sed -i -e 's/^#define STMK_LAYOUT\t.*/& + 1/' \
	-e 's/^struct stmk_\(header\|slot_page\) {/& __u64 moved[16];/' future/$layout
check "the layout has changed" test "$(diff "$top/$layout" future/$layout | grep -c '^>')" = 3
try make -s -C future install-module "KDIR=$headers" "DESTDIR=$PWD/root"
check "make install-module" ended 0

try flock "$top/build/native.lock" make -s -C "$top" install-selftests "INSTALL_PATH=$PWD/installed"
check "make install-selftests" ended 0
try diff <(cd "$top/selftests" && find api module -name '*_test.*' |
	sed -E 's,^([a-z]*)/(.*/)?(.*)\..*,stmk:\1-\3,' | sort) \
	<(installed/run_kselftest.sh --list | sort)
check "it lists every suite" ended 0

suites=(api-bank_test api-queue_test)
# kselftest's runner wants a timeout that busybox's is not.
script guest "installed/run_kselftest.sh ${suites[*]/#/-t stmk:}" \
	"PATH=$PWD/installed/stmk/bin:\$PATH sh installed/stmk/samples/wordcount-demo.sh $top/LICENSES"
try "$top/tools/vm/run" --module root/lib/modules/*/updates/stmk.ko --copy installed \
	--copy /usr/bin/timeout --copy "$top/LICENSES" ./guest
for suite in "${suites[@]}"; do
	check "$suite on the unknown layout" grep -q "^ok [0-9]* selftests: stmk: $suite\$" out
done
check "the word count on the unknown layout" ended 0 'the same as tr' out
plan
