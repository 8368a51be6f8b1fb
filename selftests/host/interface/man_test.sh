#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The man pages cover the library, agree with its headers, and format without warnings.
# shellcheck source=selftests/host/fixture/scratch.sh
. host/fixture/scratch.sh
export LC_ALL=C

"$top/tools/setup" install-tests || exit
man=$top/Documentation/man
cc=(gcc -Wall -Werror "-I$top/libstmk/include")

# section PAGE HEADING: as plain text
section() {
	mandoc -T ascii "$1" | sed 's/.\x08//g' | sed -n "/^$2\$/,/^[A-Z]/{/^[A-Z]/!p}"
}

# example PAGE N: the Nth block under EXAMPLES
example() {
	awk -v "n=$2" '/^\.SH/ { on = /EXAMPLES/ } /^\.EE/ { copy = 0 } copy; on && /^\.EX/ { copy = !--n }' "$1" |
		sed -e 's/\\-/-/g; s/\\&//g' -e "s/\\\\(aq/'/g" -e 's/\\e/\\/g'
}

{
	basename -a "$man"/*
	awk -f "$top/tools/install/man-aliases.awk" "$man"/*.3 | cut -d : -f 1
} | sort >names
nm -D --defined-only "$top/build/asan/libstmk.so" | sed -n 's/.* [^A] \(.*\)@@.*/\1.3/p' | sort >symbols
try diff symbols <(grep '\.3$' names)
check "each exported symbol has one page, and no page is left over" ended 0

for page in "$man"/*.3; do
	section "$page" SYNOPSIS | tee "$(basename "$page" .3).c"
done | grep -v typedef | grep -o 'stmk_\w*(' | sed 's/($/.3/' | sort >declared
try diff symbols declared
check "each is in a synopsis" ended 0
try "${cc[@]}" -fsyntax-only stmk_*.c
check "which agrees with the header that it names" ended 0

try comm -23 <(cat "$top"/libstmk/include/*.h | grep -o '\bSTMK_\w*[A-Z]\b' | grep -v '_H$' | sort -u) \
	<(cat "$man"/* | grep -o 'STMK_\w*' | sort -u)
check "each public constant is described" printed ''
try comm -23 <(sed -n 's/^\.BR \(stmk\w*\) "\?(\([0-9]\)).*/\1.\2/p' "$man"/* | sort -u) names
check "each reference leads to a page" printed ''

try mandoc -T lint -W warning "$man"/*
check "mandoc has no warning" printed ''
for page in "$man"/*; do
	groff -t -man -T utf8 -ww -z "$page" 2>&1
done >out
check "nor has groff" test ! -s out

mapfile -t pages < <(grep -l '^\.SH EXAMPLES' "$man"/*.3)
for page in "${pages[@]}"; do
	example "$page" 1 >example.c
	try "${cc[@]}" -fsanitize=address,undefined -o example example.c "$top/build/asan/libstmk.a"
	((status)) || try ./example
	check "the example in ${page##*/} prints what it says" printed "$(example "$page" 2)"
done
plan
