#!/bin/sh
# SPDX-License-Identifier: MIT
#
# usage: wordcount-demo.sh [FILE|FOLDER]...
#
# Counts words with workers that are killed over and over, while a reader audits the
# totals, and compares the result with what tr, sort and uniq give. It needs /dev/stm,
# and the wordcount sample on PATH.

export LC_ALL=C
workers=4
region=wordcount-demo.$$

fail() {
	printf 'wordcount-demo: %s\n' "$1" >&2
	exit 1
}

# Writes the files at or under $1, each with a newline to end its last word.
gather() {
	case $1 in
	/*) path=$1 ;;
	*) path=./$1 ;;
	esac
	[ -f "$path" ] || { [ -n "$1" ] && [ -d "$path" ]; } || fail "not a file or a folder: $1"
	find -H "$path" ! -type d -exec sh -c '
		for file; do
			[ ! -f "$file" ] || { cat "$file" && echo; } || exit
		done' sh {} + || fail "cannot read all of $1"
}

# Runs worker $1 until it finishes. Whenever it reports progress, it is killed in the
# midst of whatever it has gone on to do, and started again.
supervise() {
	mkfifo "$tmp/progress.$1" || exit
	pid=
	trap '[ -z "$pid" ] || kill -KILL "$pid"; wait; exit 1' TERM
	while :; do
		wordcount "$region" count "$tmp/text" "$1" $workers >"$tmp/progress.$1" &
		pid=$!
		{
			read -r _ && kill -KILL "$pid"
			wait "$pid"
		} <"$tmp/progress.$1" 2>/dev/null
		status=$? pid=
		[ $status = 137 ] || exit $status
		echo >>"$tmp/kills"
	done
}

clean_up() {
	for pid in $supervisors $auditor; do
		kill "$pid" 2>/dev/null
	done
	wait
	wordcount "$region" remove 2>/dev/null
	rm -rf "$tmp"
}

command -v wordcount >/dev/null || fail "the wordcount sample is not on PATH"
[ $# -gt 0 ] || set -- /usr/share/common-licenses
supervisors='' auditor=''
tmp=$(mktemp -d) || exit
trap clean_up EXIT
trap 'exit 1' HUP INT TERM

for source; do
	gather "$source"
done >"$tmp/text" || exit
echo "Counting $(wc -c <"$tmp/text") bytes of text with $workers workers, and killing them as they go."

: >"$tmp/kills"
wordcount "$region" audit $workers >"$tmp/audits" &
auditor=$!
for part in $(seq $workers); do
	supervise "$part" &
	supervisors="$supervisors$! "
done
while [ -n "$supervisors" ]; do
	pid=${supervisors%% *}
	wait "$pid"
	status=$? supervisors=${supervisors#* }
	[ $status = 0 ] || fail "a worker failed"
done
wait "$auditor"
status=$? auditor=
[ $status = 0 ] || fail "the audit failed"
echo "Workers were killed $(wc -l <"$tmp/kills") times. The totals agreed in all $(cat "$tmp/audits")."

wordcount "$region" print >"$tmp/ours" || exit
sort -k 2 -o "$tmp/ours" "$tmp/ours"
tr -cs 'A-Za-z' '\n' <"$tmp/text" | sort | uniq -c |
	awk 'NF == 2 { print $1, $2 }' >"$tmp/theirs"
cmp -s "$tmp/ours" "$tmp/theirs" || fail "the counts differ from those of tr | sort | uniq -c"

sort -k 1,1nr "$tmp/ours" | awk '
	NR <= 5 { printf "%10d  %s%s\n", $1, substr($2, 1, 60), (length($2) > 60 ? "..." : "") }
	{ words += $1 }
	END { printf "%d words, %d different: the same as tr | sort | uniq -c gives.\n", words, NR }'
