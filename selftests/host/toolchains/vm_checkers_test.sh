#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# As checkers_test.sh, but through the module, where no checker sees what an ioctl does.
# shellcheck source=selftests/host/fixture/checked.sh
. host/fixture/checked.sh

build thread gcc -fsanitize=thread
build memory clang -fsanitize=memory
build ordinary gcc

# Valgrind needs its tool, and the symbols of the dynamic linker.
loader=$(readelf -l ordinary | sed -n 's/.*interpreter: \(.*\)]/\1/p')
id=$(readelf -n "$loader" | sed -n 's/.*Build ID: //p')
platform=$(dpkg --print-architecture)-linux
files=(thread memory ordinary /usr/bin/valgrind.bin
	/usr/libexec/valgrind/{default.supp,"memcheck-$platform",vgpreload_{core,memcheck}-"$platform.so"}
	"/usr/lib/debug/.build-id/${id:0:2}/${id:2}.debug")

script guest \
	'./thread objects containers edges plain containers edges; echo thread $?' \
	'./thread racy 2>/dev/null; echo race $?' \
	'./memory objects edges plain objects; echo memory $?' \
	"valgrind.bin ${memcheck[*]} ./ordinary largest objects containers plain objects containers" \
	'echo valgrind $?'
try "$top/tools/vm/run" "${files[@]/#/--copy=}" ./guest
check ThreadSanitizer ended 0 '^thread 0$' out
check 'ThreadSanitizer finds a race' ended 0 '^race 66$' out
check MemorySanitizer ended 0 '^memory 0$' out
check valgrind ended 0 '^valgrind 0$' out
plan
