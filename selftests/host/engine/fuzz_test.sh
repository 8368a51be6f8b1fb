#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# A short seeded round of each of libFuzzer's programs. `make fuzz` is the long one.
scratch=$(mktemp -d) || exit
trap 'rm -rf "$scratch"' EXIT
flock ../build/fuzz.lock make -s -C .. fuzzers || exit

# round NUMBER NAME RUNS
round() {
	if fuzz/run "$2" "$scratch/$2" "-seed=${STMK_TEST_SEED:-1}" "-runs=$3" >"$scratch/log" 2>&1; then
		echo "ok $1 $2"
	else
		tail -n 60 "$scratch/log" | sed 's/^/# /'
		echo "not ok $1 $2"
	fi
}

echo 1..2
round 1 engine 2000
round 2 history 20000
