#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The library's assembly has the protections that the compiler was asked for, and says so.
# One object without the note would take them from the whole program.
# shellcheck source=selftests/host/fixture/scratch.sh
. host/fixture/scratch.sh
"$top/tools/setup" cross-{x86_64,arm64,i386} || exit

# build TRIPLET FLAG: link the assembly with some C, and leave the result's notes in out
build() {
	echo 'void function(void) {}' >other.c
	"$1-gcc" "$2" -c "$top/libstmk/modes/rollback/switch.S" other.c && "$1-ld" -r switch.o other.o -o both.o &&
		"$1-objdump" -d switch.o >code || exit
	try readelf -n both.o
}

# has COUNT INSTRUCTION...: the assembly has so many of each
has() {
	local instruction

	for instruction in "${@:2}"; do
		[[ $(grep -c -w "$instruction" code) == "$1" ]] || return
	done
}

build aarch64-linux-gnu -mbranch-protection=standard
functions=$(grep -c '>:$' code)
check 'arm64 keeps BTI and PAC' ended 0 'feature: BTI, PAC' out
check 'each of its functions has a landing pad' has "$functions" bti
check 'the two that save a return address sign it' has 2 paciasp autiasp

build aarch64-linux-gnu -mbranch-protection=pac-ret+b-key
check 'arm64 keeps PAC alone' ended 0 'feature: PAC$' out
check 'and signs with the key that was asked for' has 2 pacibsp autibsp

build aarch64-linux-gnu -mbranch-protection=none
check 'arm64 adds nothing unasked' has 0 bti paciasp pacibsp

build x86_64-linux-gnu -fcf-protection
check 'x86-64 keeps IBT and SHSTK' ended 0 'feature: IBT, SHSTK' out
check 'each of its functions has a landing pad' has "$functions" endbr64

build i686-linux-gnu -fcf-protection
check 'i386 keeps IBT and SHSTK' ended 0 'feature: IBT, SHSTK' out
plan
