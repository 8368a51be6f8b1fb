#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The read protocol's model in selftests/spin: it holds, and needs each of its barriers.

../tools/setup spin >&2 || exit
model=$PWD/spin/protocol.pml
tmp=$(mktemp -d) || exit
trap 'rm -rf "$tmp"' EXIT
cd "$tmp" || exit
count=0 failed=0

if ! { spin -a "$model" && gcc -w -DSAFETY -DMEMLIM=2048 -o pan pan.c; } >out 2>&1; then
	sed 's/^/# /' out
	exit 1
fi

verify() {
	for option; do
		shift
		set -- "$@" "$option=1"
	done
	env -i "$@" ./pan -n -m2000 -w22 >out 2>&1
}

# result STATUS NAME
result() {
	count=$((count + 1))
	if [ "$1" = 0 ]; then
		echo "ok $count $2"
	else
		echo "not ok $count $2"
		sed 's/^/# /' out
		failed=1
	fi
}

# holds OPTION...: a search that was cut short also reports no errors
holds() {
	verify "$@"
	sed -n 's/^ *\([0-9.e+]* states\), stored.*/# \1/p' out
	grep -q 'errors: 0$' out && ! grep -q 'not completed\|too small' out
	result $? "holds: ${*:-one commit}"
}

# breaks ASSERTION OPTION...
breaks() {
	assertion=$1
	shift
	verify "$@"
	grep -q "assertion violated $assertion " out
	result $? "breaks $assertion: $*"
}

# With reordered loads, which take in all that delayed stores alone can do.
holds two_commits
holds late_look
holds own_fences
holds reordering
holds reordering own_fences
holds snapshots two_commits
holds snapshots own_fences
holds snapshots reordering own_fences

# Delayed stores are enough to need the fences and the checks.
breaks pointers_stay_good tso no_forced_fence
breaks pointers_stay_good tso no_forced_fence snapshots
breaks reads_are_consistent tso no_forced_fence reordering
breaks reads_are_consistent tso no_forced_fence reordering snapshots
breaks pointers_stay_good tso no_own_fence own_fences
breaks pointers_stay_good tso no_own_fence own_fences snapshots
breaks pointers_stay_good tso no_recheck
breaks pointers_stay_good tso no_recheck snapshots
breaks drained_reads_are_kept tso no_doubt late_look

# The rest show only with reordered loads, so no test on x86 can find them missing.
holds tso two_commits no_link_acquire no_clock_acquire no_gate_acquire no_read_barrier no_reuse_barrier
breaks pointers_stay_good no_link_acquire
breaks reads_are_consistent no_clock_acquire
breaks pointers_stay_good no_gate_acquire snapshots
breaks pointers_stay_good no_read_barrier snapshots two_commits
breaks pointers_stay_good no_reuse_barrier snapshots two_commits

echo "1..$count"
exit $failed
