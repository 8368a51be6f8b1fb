#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# selftests/run counts right, and goes red when it should.
# shellcheck disable=SC2016 source=selftests/host/fixture/checkout.sh
. host/fixture/checkout.sh

# totals PASSED FAILED
totals() {
	[[ $(tail -n 1 out) == "$1 passed, $2 failed" && $status == $(($2 > 0)) ]]
}

# tap NAME PASSED FAILED STATUS LINE...: a suite that prints the lines and exits so
tap() {
	printf '%s\n' "${@:5}" >selftests/tap
	try awk -v "status=$4" -f selftests/runner/tap.awk selftests/tap
	check "$1" test "$(head -n 1 out)" = "$2 $3"
}

tap "passes" 2 0 0 1..2 'ok 1 a' 'ok 2 - b'
tap "a plan at the end" 1 0 0 'ok 1' 1..1
tap "a failure, whatever the status" 1 1 0 1..2 'ok 1' 'not ok 2'
tap "a failure counts once" 0 1 1 1..1 'not ok 1'
tap "a bad status" 1 1 1 1..1 'ok 1'
tap "no end" 1 1 '' 1..1 'ok 1'
tap "silence" 0 1 0
tap "no plan" 1 1 0 'ok 1'
tap "too few results" 1 1 0 1..2 'ok 1'
tap "too many results" 2 1 0 1..1 'ok 1' 'ok 2'
tap "a skipped test" 0 1 0 1..1 'ok 1 a # skip why'
tap "a skipped suite" 0 1 0 '1..0 # SKIP why'
tap "an expected failure" 0 1 0 1..1 'ok 1 a # XFAIL'
tap "bailing out" 1 1 0 1..1 'ok 1' 'Bail out!'
tap "a child's sanitizer" 1 1 0 1..1 'a.c:1:2: runtime error: overflow' 'ok 1'
tap "KTAP" 3 0 0 1..1 '    1..2' '        ok 1 x' '        ok 2 y' '    ok 1 a' '    ok 2 b' 'ok 1 s'
tap "a KTAP failure" 1 1 0 1..1 '    1..2' '    not ok 1 a' '    ok 2 b' 'not ok 1 s'
tap "a KTAP skip" 0 1 0 1..1 '    1..1' '    ok 1 a # SKIP' 'ok 1 s'
tap "a short KTAP suite" 1 1 0 1..1 '    1..2' '    ok 1 a' 'ok 1 s'
tap "a KTAP suite that fails by itself" 1 1 0 1..1 '    1..1' '    ok 1 a' 'not ok 1 s'

try selftests/run native
check "a stage with no suite" totals 0 1
try selftests/run kunit:x86_64
check "KUnit with no suite" totals 0 1

script selftests/host/good_test.sh 'echo 1..1; printf "ok 1"'
script selftests/host/hung_test.sh 'setsid sleep 1000 & echo $! >../pid; echo 1..1; wait'
try selftests/run --only good host
check "one suite of two" totals 1 0
script selftests/host/vm_bad_test.sh 'echo 1..2; echo ok 1; echo not ok 2'
try selftests/run --only 'good bad' --meanwhile host:vm host:other
check "a failure meanwhile counts, and each suite is in one part" totals 2 1
try selftests/run --only good --meanwhile unknown host
check "and so does a stage that ends the run meanwhile" totals 1 1
try env STMK_TEST_TIMEOUT=1 selftests/run --only hung host
check "a time-out" ended 1 'hung_test.sh: time-out' out
try grep -a -q sleep "/proc/$(<pid)/cmdline"
check "ends the suite's processes" test "$status" != 0

mkdir -p selftests/host/{goods,topic/deeper} selftests/other
script selftests/host/goods/one_test.sh 'echo 1..2; echo ok 1; echo ok 2'
try selftests/run --only host/one host
check "a suite's name leaves its topic out" totals 2 0
for name in goods/ host/goods/ selftests/host/goods/one_test.sh; do
	try selftests/run --only "$name" host
	check "$name picks by topic" totals 2 0
done
try selftests/run --only host/good host
check "a topic is not picked without its slash" totals 1 0
for file in other/lost_test.sh lost_test.c host/topic/deeper/lost_test.cc host/topic/one_test.c; do
	touch "selftests/$file"
	try selftests/run --only host/good host
	check "$file is not left out in silence" totals 1 1
	rm "selftests/$file"
done

cat >selftests/api/c_test.c <<'END'
#include <kselftest_harness.h>
static void *volatile block;
static void leak(void) { for (int i = 0; i < 20; i++) block = malloc(99); }
FIXTURE(fixture) { int unused; };
FIXTURE_SETUP(fixture) {}
FIXTURE_TEARDOWN(fixture) {}
TEST(passes) { EXPECT_STREQ("1", getenv("STMK_TEST_LOCAL")); }
TEST_F(fixture, passes) { free(malloc(1)); }
TEST(fails) { EXPECT_EQ(1, 2); }
TEST(skips) { SKIP(return, "why"); }
TEST(leaks) { leak(); }
TEST_F(fixture, leaks) { leak(); }
TEST(overflows) { volatile int i = __INT_MAX__; i++; }
TEST_HARNESS_MAIN
END
try selftests/run native
check "the harness's tests" ended 1 '^2 passed' out
for name in global.{fails,skips,leaks,overflows} fixture.leaks; do
	check "of which $name" ended 1 "^FAIL api/c_test: .*$name" out
done

echo 'int broken' >>selftests/api/c_test.c
try selftests/run native
check "a failed build runs no old program" totals 0 1

printf 'int main(void){return 0;}\n' >tools/bad.c
script tools/bad.sh 'echo $1'
try tools/lint tools/bad.c tools/bad.sh
for name in checkpatch shellcheck licences; do
	check "$name finds a fault" ended 1 "^not ok . $name" out
done
plan
