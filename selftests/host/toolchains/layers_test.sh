#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# tools/layers on small objects that stand in the library's folders.
# shellcheck source=selftests/host/fixture/scratch.sh
. host/fixture/scratch.sh

# object FILE CALLEE...: FILE has one function, which is named after it and calls each CALLEE
object() {
	local callee

	mkdir -p "$(dirname "$1")"
	{
		echo "void ${1##*/}(void) {"
		for callee in "${@:2}"; do
			echo "void $callee(void); $callee();"
		done
		echo '}'
	} | gcc -x c -c -o "$1.c.o" - || exit
}

# judge: check the objects that were made since the last time
judge() {
	local objects

	mapfile -t objects < <(find . -name '*.o' -printf '%P\n')
	try "$top/tools/layers" library . "${objects[@]}"
	rm "${objects[@]}"
}

object libstmk/run/high middle low
object libstmk/core/middle low
object libstmk/util/low
judge
check 'calls may go down any number of layers' ended 0

object libstmk/run/high
object libstmk/core/middle high
judge
check 'a call that goes up fails' ended 1 'core/middle calls up to high in libstmk/run/high' out

object libstmk/core/one two
object libstmk/core/two one
judge
check 'two files of a layer may call each other' ended 0

object libstmk/core/one two
object libstmk/core/two three
object libstmk/core/three one
judge
check 'a cycle of three fails' ended 1 '3 files call each other in a cycle' out

object kmod/engine/memory/store stmk_env_wake
object libstmk/backends/local/stmk_env_wake
judge
check 'the engine may call its host through env.h' ended 0

object kmod/engine/memory/store other
object libstmk/backends/local/other
judge
check 'and in no other way' ended 1 'store calls up to other' out

object libstmk/elsewhere/stray
judge
check 'a file that has no layer fails' ended 1 'stray is in no layer' out
plan
