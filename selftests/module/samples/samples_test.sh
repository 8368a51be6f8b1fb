#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The samples, as separate processes on /dev/stm, under SIGKILL.

export LC_ALL=C
demo=$(realpath ../samples/wordcount-demo.sh)
tmp=$(mktemp -d) || exit
trap 'rm -rf "$tmp"' EXIT
region=samples-test.$$
seed=${STMK_TEST_SEED:-$(($(date +%s) + $$))}

same() {
	[ "$1" = "$2" ] || { printf 'expected: %s\ngot: %s\n' "$1" "$2" && false; }
}

# fails STATUS TEXT COMMAND...: the command exits with STATUS, and says TEXT.
fails() {
	status=$1 text=$2
	shift 2
	"$@" >"$tmp/said" 2>&1
	same "$status" $? && grep -F -e "$text" "$tmp/said"
}

# prose WORDS: text in which a few words are common and most are rare
prose() {
	awk -v seed=$((seed % 2147483647)) -v words="$1" 'BEGIN {
		srand(seed)
		for (i = 1; i <= words; i++) {
			for (n = 1 + int(rand() * rand() * rand() * 20000); n; n = int(n / 26))
				printf "%c", 97 + n % 26
			printf "%s", (i % 9 ? " " : ".\n")
		}
	}'
}

# run_demo ENDING PATH...: its last line begins with ENDING. Leaves its output in $tmp/demo.
run_demo() {
	ending=$1
	shift
	sh "$demo" "$@" >"$tmp/demo" && cat "$tmp/demo" && tail -n 1 "$tmp/demo" | grep -q "^$ending"
}

hello_loses_no_run() {
	first=$(hello | tr -cd 0-9)
	for _ in 1 2 3 4 5 6 7 8; do
		hello &
	done | tr -cd '0-9\n' | sort -n >"$tmp/runs"
	wordcount hello remove
	same "$(seq $((first + 1)) $((first + 8)))" "$(cat "$tmp/runs")"
}

wordcount_survives_kills() {
	prose 12000 >"$tmp/prose"
	run_demo '12000 words' "$tmp/prose" &&
		[ "$(sed -n 's/.* killed \([0-9]*\) times.*/\1/p' "$tmp/demo")" -ge 4 ]
}

wordcount_takes_no_text() {
	mkdir "$tmp/none"
	: >"$tmp/empty"
	run_demo '0 words' "$tmp/none" && run_demo '0 words' "$tmp/empty"
}

wordcount_takes_odd_files() {
	mkdir -p "$tmp/odd/a b"
	printf one >"$tmp/odd/a b/it's \"*\" \$x"
	printf two >"$tmp/odd/new
line"
	printf 'nul\0high\377\376byte %%s\\n' >"$tmp/odd/-n"
	head -c 200000 /dev/zero | tr '\0' x >"$tmp/odd/huge word"
	ln -s ./-n "$tmp/odd/link"
	ln -s . "$tmp/odd/loop"
	mkfifo "$tmp/odd/fifo"
	run_demo '13 words, 8 different' "$tmp/odd" &&
		cd "$tmp/odd" && run_demo '5 words' -n
}

wordcount_refuses_bad_input() {
	echo word >"$tmp/word"
	fails 1 'not a file or a folder' sh "$demo" "$tmp/missing" &&
		fails 2 'not a number from 1 to 4' wordcount "$region" count "$tmp/word" 5 4 &&
		fails 1 'No such file' wordcount "$region" count "$tmp/missing" 1 1 &&
		wordcount "$region" remove && fails 2 usage wordcount
}

# The demo must be able to fail: here the counts that it is shown are off by one.
demo_notices_wrong_counts() {
	mkdir "$tmp/bin"
	cat >"$tmp/bin/wordcount" <<-END
		#!/bin/sh
		[ "\$2" != print ] || exec echo 2 word
		exec "$(command -v wordcount)" "\$@"
	END
	chmod +x "$tmp/bin/wordcount"
	echo word >"$tmp/word"
	PATH=$tmp/bin:$PATH
	fails 1 'the counts differ' sh "$demo" "$tmp/word"
}

# Kills the worker $1 after $2 seconds, over and over, until a file says that all is done.
# In the end it lets the worker be: on a slow machine, that may be too short to get going.
harass() {
	until [ -e "$tmp/collected" ]; do
		jobqueue "$region" work "$1" &
		sleep "$2"
		while [ "$(wc -l <"$tmp/kills")" -ge 30 ] && [ ! -e "$tmp/collected" ]; do
			sleep 0.2
		done
		kill -KILL $!
		wait $! 2>/dev/null
		[ $? = 137 ] || return
		echo >>"$tmp/kills"
	done
}

jobqueue_survives_kills() {
	rm -f "$tmp/collected"
	: >"$tmp/kills"
	harass first 0.13 &
	first=$!
	harass second 0.21 &
	second=$!
	# One name for two workers, as when one is wrongly taken for dead.
	harass second 0.34 &
	third=$!

	# More jobs at a time than the queue holds, so the submitter sleeps too.
	from=10000000000 to=$from
	until [ "$(wc -l <"$tmp/kills")" -ge 20 ]; do
		# shellcheck disable=SC2046
		jobqueue "$region" submit $(seq "$to" $((to + 149))) || break
		to=$((to + 150))
	done
	jobqueue "$region" collect $((to - from)) >"$tmp/results"
	: >"$tmp/collected"
	wait "$first" && wait "$second" && wait "$third" || return
	echo "$((to - from)) jobs, $(wc -l <"$tmp/kills") kills"

	left=$(jobqueue "$region" status)
	jobqueue "$region" remove
	seq "$from" $((to - 1)) >"$tmp/jobs"
	# Each job has one result, whose factors give its number.
	awk '{ p = 1; for (i = 2; i <= NF; i++) p *= $i; if (p == $1 + 0) printf "%.0f\n", p }' \
		"$tmp/results" | sort | cmp - "$tmp/jobs" &&
		[ "$to" -gt "$from" ] && same '0 waiting, 0 claimed, 0 finished' "$left"
}

jobqueue_takes_edge_numbers() {
	fails 2 'not a number' jobqueue "$region" submit 6 -1 &&
		fails 2 'not a number' jobqueue "$region" submit 18446744073709551616 &&
		jobqueue "$region" submit 0 1 18446744073709551615 9223372036854775808 || return
	jobqueue "$region" work only &
	results=$(jobqueue "$region" collect 4 | tr '\n' /)
	kill $!
	wait $! 2>/dev/null
	jobqueue "$region" remove
	same "0:/1:/18446744073709551615: 3 5 17 257 641 65537 6700417/9223372036854775808:$(
		seq 63 | sed 's/.*/ 2/' | tr -d '\n')/" "$results"
}

ratelimit_survives_kills() {
	seconds=3
	# Each of the first workers is killed soon after the master announces it.
	{ ratelimit "$seconds" >"$tmp/granted" || echo failed; } 2>&1 | {
		kills=0
		while read -r started _ pid; do
			[ "$started" = started ] || exit
			[ "$kills" -lt 12 ] || continue
			sleep 0.05
			! kill -KILL "$pid" || kills=$((kills + 1))
		done
		echo "$kills" kills
		[ "$kills" -gt 0 ]
	} || return
	cat "$tmp/granted"
	# Each budget was charged for exactly what those under it were, and within its rate.
	awk -v seconds="$seconds" '
		BEGIN { split("200 80 25", rate) }
		NR > 1 {
			level = split($1, part, "/")
			if ($2 > rate[level] * (seconds + 1))
				bad = 1
			if (level < 3)
				granted[$1] = $2
			if (sub("/[^/]*$", "", $1))
				below[$1] += $2
		}
		END {
			for (name in granted)
				if (granted[name] != below[name])
					bad = 1
			exit bad || !granted["all"]
		}' "$tmp/granted"
}

# recorded LEAST COMMAND...: it succeeds, in LEAST transactions or more, which are opaque.
recorded() {
	least=$1
	shift
	(export STMK_RECORD="$tmp/recording" && "$@") &&
		stmkctl check --json "$tmp/recording" >"$tmp/verdict"
	status=$?
	rm -rf "$tmp/recording"
	[ "$status" = 0 ] || { head -c 2000 "$tmp/verdict" && return 1; }
	transactions=$(sed -n 's/.*"transactions": *\([0-9]*\).*/\1/p' "$tmp/verdict")
	echo "$transactions transactions"
	grep -q '"recorded_order_holds": *true' "$tmp/verdict" && [ "$transactions" -ge "$least" ]
}

hello_is_opaque() {
	recorded 9 hello_loses_no_run
}

wordcount_is_opaque() {
	prose 2400 >"$tmp/prose"
	recorded 300 run_demo '2400 words' "$tmp/prose"
}

jobqueue_is_opaque() {
	recorded 600 jobqueue_survives_kills
}

ratelimit_is_opaque() {
	recorded 10 ratelimit_survives_kills
}

set -- hello_loses_no_run wordcount_survives_kills wordcount_takes_no_text \
	wordcount_takes_odd_files wordcount_refuses_bad_input demo_notices_wrong_counts \
	jobqueue_survives_kills jobqueue_takes_edge_numbers ratelimit_survives_kills \
	hello_is_opaque wordcount_is_opaque jobqueue_is_opaque ratelimit_is_opaque

echo "TAP version 13"
echo "1..$#"
echo "# STMK_TEST_SEED=$seed"
number=0 failed=0
for case; do
	number=$((number + 1))
	("$case") >"$tmp/log" 2>&1
	status=$?
	sed 's/^/# /' "$tmp/log"
	[ $status = 0 ] || { failed=1 && printf 'not '; }
	echo "ok $number $case"
done
exit $failed
