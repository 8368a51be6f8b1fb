#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Every workload of the benchmark passes its own check on every system, and the
# reports say what the results do. Nothing here depends on speed.
# shellcheck source=selftests/host/fixture/bench.sh
. host/fixture/bench.sh

try "$bench" --small --steps 40 --repeats 1 --workers 3 --csv
check "every workload passes its check" has_rows model "${workloads[@]}"
check "every peer runs" has_rows model transfer,{stmk,mutex,rwlock,lmdb,sqlite,libitm},3 map-put,lmdb
check "each run of stmk has a longest hold, and no peer has" test \
	"$(grep ',longest-hold-us,' out | cut -d, -f 2-4)" = \
	"$(grep ',rate,' out | cut -d, -f 2-4 | grep -v -E ',(mutex|rwlock|lmdb|sqlite|libitm),')"
check "a commit holds the lock" grep -q -E '^model,transfer,stmk,3,longest-hold-us,[0.]*[1-9]' out
check "a null ioctl does not" grep -q '^model,null-ioctl,stmk,3,longest-hold-us,0,' out
cp out all.csv
try "$bench" --from all.csv --csv
check "results come back from CSV as they were" cmp out all.csv

try "$bench" --small --duration 0.01 --repeats 2 -w transfer -s stmk,lmdb -n 2 --csv
check "options pick the runs" test "$(cut -d, -f 2-5,9 out | tail -n +2 | xargs)" = \
	'transfer,stmk,2,rate,2 transfer,lmdb,2,rate,2 transfer,stmk,2,longest-hold-us,2'

cat >known.csv <<'END'
model,lookup,stmk,2,rate,3e7,2.7e7,3.3e7,5,"a machine"
model,lookup,lmdb,2,rate,1e6,1e6,1e6,5,
model,lookup,rwlock,2,rate,2.5e7,2e7,3e7,5,
END
try "$bench" --from known.csv
check "the model is not passed off as the module" ended 0 'Not the module' out
check "a median and its spread" ended 0 '^lookup +2 +30.0M ±10% +25.0M ±20% +1.00M ±0%$' out
check "a target that is met" ended 0 '^lookup, snapshot / LMDB +≥ 25 +30.0 +yes$' out
check "and one that is not" ended 0 '^lookup, snapshot / rwlock +≥ 1.5 +1.20 +NO$' out
check "no word on what was not run" test "$(grep -c -E 'yes|NO' out)" = 2
check "results without holds make no table of them" test "$(grep -c 'longest hold' out)" = 0

cat known.csv - >holds.csv <<<'model,tree,reorder,8,longest-hold-us,40,36,44,5,'
try "$bench" --from holds.csv
check "the report has the longest holds" ended 0 '^tree +8 +40.0 ±10%$' out

mkdir manual
cp "$top"/Documentation/performance.{rst,csv} manual
try "$top/bench/update-manual" manual
check "the manual's tables are those of its CSV" cmp {manual,"$top/Documentation"}/performance.rst
check "and so is its chart" cmp {manual,"$top/Documentation"}/performance.svg
cp known.csv manual/performance.csv
try "$top/bench/update-manual" manual
check "other results make other tables" ended 0 '^lookup +2 +30.0M' manual/performance.rst
check "and another chart" ended 0 '>30.0M<' manual/performance.svg

echo 'model,lookup,stmk' >>known.csv
try "$bench" --from known.csv
check "refuses a damaged row" ended 1 'known.csv:4: not a row'
for options in '-w nothing' '-s nobody' '-n 0' '-n 2,1e2' '-d -1' '-r 1.5' '-S cloud' stray \
	'--from absent' '-w tree -s lmdb' '--from all.csv --table none'; do
	# shellcheck disable=SC2086
	try "$bench" $options
	check "refuses $options" ended 1 '^bench: '
done
plan
