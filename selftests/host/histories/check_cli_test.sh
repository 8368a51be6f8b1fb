#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# stmkctl check and replay as users run them: exit statuses, output formats and refusals.

tmp=$(mktemp -d) || exit
trap 'rm -rf "$tmp"' EXIT
count=0 failed=0

# expect NAME STATUS TEXT ARGUMENT...: stmkctl exits so, and prints TEXT among its output
expect() {
	name=$1 status=$2 text=$3
	shift 3
	count=$((count + 1))
	stmkctl "$@" >"$tmp/out" 2>&1
	got=$?
	if [ $got = "$status" ] && grep -q -F -e "$text" "$tmp/out"; then
		echo "ok $count $name"
	else
		echo "not ok $count $name"
		echo "# expected status $status and: $text; got $got and:"
		sed 's/^/# /' "$tmp/out"
		failed=1
	fi
}

good=$tmp/good bad=$tmp/bad broken=$tmp/broken hard=$tmp/hard
odd=$(printf '%s/a"b\033c' "$tmp")
echo 'w1(x,1) c1(?) r2(x,1)' >"$good"
echo 'r1(x,0) w2(x,1) w2(y,1) c2 r1(y,1) c1(A)' | tee "$odd" >"$bad"
printf 'c1\n r2(x)\n' >"$broken"
echo 'w1(x,1) w2(x,2) w3(x,1) c1 c3 c2 r4(x,1)' >"$hard"
truncate -s 100G "$tmp/huge"
mkdir "$tmp/empty"

expect opaque 0 'serial order: T1 T2' check "$good"
expect 'not opaque' 1 'cycle: T1 -> T2 -> T1' check "$bad"
expect 'bad input' 2 "$broken:2:2: this read needs its value" check "$broken"
expect undecided 3 'undecided' check --budget 0 "$hard"
expect 'decided within the default budget' 0 'opaque' check "$hard"
expect 'not opaque wins over undecided' 1 'undecided' check --budget 0 - "$hard" <<-END
	r1(x,1)
END
expect 'bad input wins, and the rest is judged' 2 'not opaque' check "$broken" "$bad"
expect 'standard input' 1 '-: not opaque' check - <"$bad"
expect 'every scenario is opaque' 0 opaque check scenarios/*.hist
expect criterion 0 ': serializable' check "$bad" --criterion serializability
expect order 0 '"order":"none"' check --order none --json "$good"

expect 'JSON of an order' 0 '"serial_order":["T1","T2"],"taken_as_committed":["T1"]}' \
	check --json "$good"
expect 'JSON of a cycle' 1 '"cycle":[{"from":"T1","to":"T2","kind":"rw","object":"x"},' \
	check --json "$bad"
expect 'JSON of a read' 1 '"read":{"transaction":"T2","object":"x","value":"1","fault":"unc' \
	check --json --criterion conflict-opacity - <<-END
	w1(x,1) a1 r2(x,1)
END
expect 'JSON of an error' 2 '"error":{"line":2,"column":2,"cause":"' check --json "$broken"
expect 'DOT of a cycle' 1 'T2 -> T1 [color=red, label="wr(y)"];' check --dot "$bad"
expect 'DOT of an order' 0 'T1 -> T2;' check --dot "$good"
expect 'odd name in text' 1 'a"b\x1bc: not' check "$odd"
expect 'odd name in JSON' 1 'a\"b\u001bc",' check --json "$odd"
expect 'odd name in DOT' 1 'a\"b\\x1bc: not' check --dot "$odd"

expect 'missing file' 2 'No such file' check "$tmp/none"
expect 'huge file' 2 'at most 64 MiB' check "$tmp/huge"
expect 'endless file' 2 'at most 64 MiB' check /dev/zero
expect 'empty directory' 2 'holds no recording' check "$tmp/empty"
expect 'no file' 2 'name a history' check
expect 'bad option' 2 'bad option --fast' check --fast "$good"
expect 'bad criterion' 2 "'x' is not a criterion" check --criterion x "$good"
expect 'bad budget' 2 "'-1' is not a number" check --budget -1 "$good"
expect 'missing value' 2 '--budget needs a value' check "$good" --budget
expect 'two formats' 2 'only one of' check --dot --json "$good"
expect 'bad command' 2 "no command 'chek'" chek
expect help 0 'Exit status' check --help

# Every release must go on reading what earlier ones recorded.
expect 'recording of format 1' 0 'the recorded version order holds' check data/recording-1
expect 'recording of format 2' 0 'the recorded version order holds' check data/recording-2
expect 'conflict opacity of a recording' 2 'needs the time of each read' \
	check --criterion conflict-opacity data/recording-1
expect 'one file of a recording' 2 'name its directory' check data/recording-1/*.rec

expect 'replay fills in reads' 0 'w1(x,7) c1 r2(x,7) gc(0)' replay --local - <<-END
	W_1[x, 7] c1 r2(x) gc
END
expect 'replay differs' 1 "$bad:1:28: expected r1(y,1), got r1(y,A)" \
	replay --local --mode restart "$bad"
expect 'replay draws' 0 'n0 -> n1 [label="rw(x)\nww(y)", color=red' \
	replay --local --dot scenarios/write-under-a-later-one.hist
expect 'replay draws, and differs' 1 'r1(y,A)"' replay --local --dot --mode restart "$bad"
expect 'replay of bad input' 2 'No such file' replay --local "$tmp/none"
expect 'replay in a bad mode' 2 "'x' is not a mode" replay --mode x "$good"

echo "1..$count"
exit $failed
