#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# An unchanged program is recorded while its processes keep being killed, and is judged.

tmp=$(mktemp -d) || exit
trap 'rm -rf "$tmp"' EXIT
failed=0

# expect NUMBER NAME TEXT COMMAND...: it succeeds, and prints TEXT among its output
expect() {
	result="ok $1 $2" text=$3
	shift 3
	if ! "$@" >"$tmp/out" 2>&1 || ! grep -q -e "$text" "$tmp/out"; then
		result="not $result" failed=1
	fi
	sed 's/^/# /' "$tmp/out"
	echo "$result"
}

echo 1..2
expect 1 'the demo runs while it is recorded' 'killed [1-9]' env "STMK_RECORD=$tmp/run" \
	sh ../samples/wordcount-demo.sh /usr/share/common-licenses/GPL-3
expect 2 'its recording is opaque' 'the recorded version order holds' stmkctl check "$tmp/run"
exit $failed
