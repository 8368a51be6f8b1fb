// SPDX-License-Identifier: GPL-2.0
/* The judge's verdicts and explanations. H1 to H5 are Guerraoui and Kapalka's. */
#include <kselftest_harness.h>

#include "history/report.h"

#define H1 "w1(x,1) c1(?) c1 r2(x,1) w3(x,2) w3(y,2) c3(?) c3 r2(y,2) c2(?) c2(A)"
#define H2 "w1(x,1) c1(?) c1 w3(x,2) w3(y,2) c3(?) c3 r2(x,1) r2(y,2) c2(?) c2(A)"
#define H3 "w1(x,1) c1(?) r2(x,1)"
#define H4 "r1(x,0) w2(x,5) w2(y,5) c2(?) r3(y,5) r1(y,0)"
#define H5 "w2(x,1) w2(y,2) c2(?) b1 c2 w3(y,3) r1(x,1) w1(x,5) r1(y,2) c1(?) " \
	   "r3(x,1) c3(?) c1(A) c3"

/* The report without its file name. It lasts until the next call. */
static const char *report(const char *text, enum criterion criterion, uint64_t budget)
{
	struct input_error error;
	struct verdict verdict;
	struct script script;
	static char out[8192];
	struct history h;
	FILE *file;

	if (script_parse(text, strlen(text), &script, &error) ||
	    history_from_script(&script, &h, &error))
		return "bad input";
	judge(&h, criterion, budget, &verdict);
	file = fmemopen(out, sizeof(out), "w");
	report_text(file, "", &h, &verdict);
	fclose(file);
	verdict_free(&verdict);
	history_free(&h);
	script_free(&script);
	return out + strlen(": ");
}

static const char *opacity(const char *text)
{
	return report(text, CRITERION_OPACITY, DEFAULT_BUDGET);
}

static const char *conflict_opacity(const char *text)
{
	return report(text, CRITERION_CONFLICT_OPACITY, DEFAULT_BUDGET);
}

static const char *serializability(const char *text)
{
	return report(text, CRITERION_SERIALIZABILITY, DEFAULT_BUDGET);
}

static const char *first_line(const char *text)
{
	static char line[64];

	snprintf(line, sizeof(line), "%.*s", (int)strcspn(text, "\n"), text);
	return line;
}

TEST(h1_is_only_serializable)
{
	EXPECT_STREQ("not opaque\n"
		     "  cycle: T2 -> T3 -> T2\n"
		     "    T2 -> T3  rw(x): T2 read x as it was before T3 wrote it\n"
		     "    T3 -> T2  wr(y): T2 read y from T3\n", opacity(H1));
	EXPECT_STREQ("serializable\n  serial order: T1 T3\n", serializability(H1));
}

TEST(h2_is_not_opaque)
{
	EXPECT_STREQ("not opaque", first_line(opacity(H2)));
}

TEST(h3_needs_the_pending_commit)
{
	EXPECT_STREQ("opaque\n  serial order: T1 T2\n"
		     "  T1 is commit-pending, and taken as committed\n", opacity(H3));
}

TEST(h4_shows_a_commit_to_one_reader_only)
{
	EXPECT_STREQ("opaque\n  serial order: T1 T2 T3\n"
		     "  T2 is commit-pending, and taken as committed\n", opacity(H4));
	EXPECT_STREQ("not opaque",
		     first_line(opacity("r1(x,0) w2(x,5) w2(y,5) c2(?) r3(y,5) r1(y,5)")));
}

TEST(h5_is_opaque)
{
	EXPECT_STREQ("opaque\n  serial order: T2 T1 T3\n", opacity(H5));
	EXPECT_STREQ("conflict-opaque\n  serial order: T2 T1 T3\n", conflict_opacity(H5));
}

/* The paper's Algorithm 1 validates reads only at commit, so T1 sees half of T2. */
TEST(algorithm_1_is_serializable_but_not_opaque)
{
	const char *run = "r1(x,0) w2(x,1) w2(y,1) c2 r1(y,1) c1(A)";

	EXPECT_STREQ("not opaque", first_line(opacity(run)));
	EXPECT_STREQ("serializable\n  serial order: T2\n", serializability(run));
}

TEST(an_old_version_is_opaque_but_not_conflict_opaque)
{
	const char *text = "r1(x,0) w2(x,1) w2(y,1) c2 r1(y,0) c1";

	EXPECT_STREQ("opaque\n  serial order: T1 T2\n", opacity(text));
	EXPECT_STREQ("not conflict-opaque\n"
		     "  T1 read 0 from y, when the last committed value was 1, from T2\n",
		     conflict_opacity(text));
}

/* T1 could go first, but the value that it needs comes back. */
TEST(values_may_repeat)
{
	EXPECT_STREQ("opaque\n  serial order: T2 T1 T3 T4\n",
		     opacity("r1(x,0) w1(x,1) w2(x,0) c1 c2 r3(x,1) c3 w4(x,1) c4"));
}

TEST(faulty_reads_are_named)
{
	EXPECT_STREQ("not opaque\n  T1 read -7 from x, which no other transaction wrote\n",
		     opacity("r1(x,-7) w1(x,-7) c1"));
	EXPECT_STREQ("not opaque\n  T2 read 1 from x, which T1 wrote but did not commit\n",
		     opacity("w1(x,1) r2(x,1)"));
	EXPECT_STREQ("not opaque\n  T2 read 1 from x, which T1 wrote and then overwrote itself\n",
		     opacity("w1(x,1) w1(x,2) c1 r2(x,1)"));
	EXPECT_STREQ("not opaque\n  T1 read 0 from x, after it had itself written 1\n",
		     opacity("w1(x,1) r1(x,0)"));
}

TEST(each_order_is_honoured)
{
	EXPECT_STREQ("not opaque\n"
		     "  cycle: T1 -> T3 -> T1\n"
		     "    T1 -> T3  real-time: T1 ended before T3 began\n"
		     "    T3 -> T1  rw(x): T3 read x as it was before T1 wrote it\n",
		     opacity("w1(x,1) c1 b2 c2 r3(x,0)"));
	EXPECT_STREQ("not opaque\n"
		     "  cycle: T1 -> T3 -> T1\n"
		     "    T1 -> T3  handle: T1 ran before T3 on one handle\n"
		     "    T3 -> T1  rw(x): T3 read x as it was before T1 wrote it\n",
		     opacity("order(handle) w1(x,1) c1 b2(on=1) c2 b3(on=1) r3(x,0)"));
	EXPECT_STREQ("opaque\n  serial order: T3 T1\n",
		     opacity("order(handle) w1(x,1) c1 r3(x,0)"));
	EXPECT_STREQ("opaque\n  serial order: T3 T1\n",
		     opacity("order(none) w1(x,1) c1 b3(on=1) r3(x,0)"));
}

/* Each of @count readers needs a writer of its own, and there is one too few. */
static char *pigeonholes(int count)
{
	char *text = NULL;
	size_t size;
	FILE *file = open_memstream(&text, &size);

	fputs("order(none)\n", file);
	for (int i = 1; i <= count; i++) {
		fprintf(file, "r%d(x,1) w%d(x,0) c%d\n", i, i, i);
		if (i > 1)
			fprintf(file, "w%d(x,1) c%d\n", 100 + i, 100 + i);
	}
	fclose(file);
	return text;
}

TEST(the_search_keeps_to_its_budget)
{
	char *small = pigeonholes(5), *large = pigeonholes(40);

	EXPECT_NE(NULL, strstr(opacity(small), "not opaque\n  no version order fits"));
	EXPECT_STREQ("undecided", first_line(report(small, CRITERION_OPACITY, 100)));
	EXPECT_STREQ("undecided", first_line(report(large, CRITERION_OPACITY, 1000000)));
	free(small);
	free(large);
}

/* @rounds times, thirty bystanders and two writers whose versions are out of commit order. */
static char *crowd(int rounds, const char *tail)
{
	char *text = NULL;
	size_t size;
	FILE *file = open_memstream(&text, &size);

	for (int n = 100; n < 100 * (rounds + 1); n += 100) {
		for (int i = n + 10; i < n + 40; i++)
			fprintf(file, "r%d(o%d,%d) w%d(o%d,%d)\n", i, i - n, n - 100, i, i - n, n);
		fprintf(file, "w%d(x,%d) w%d(x,%d) c%d c%d r%d(x,%d) c%d\n", n, n, n + 1, n + 1,
			n, n + 1, n + 2, n, n + 2);
		for (int i = n + 10; i < n + 40; i++)
			fprintf(file, "c%d\n", i);
	}
	fputs(tail, file);
	fclose(file);
	return text;
}

TEST(bystanders_do_not_use_up_the_budget)
{
	char *good = crowd(1000, "");
	char *bad = crowd(20, "r1(z,0) r2(z,0) w1(z,1) w2(z,2) c1 c2");
	char *long_bad = crowd(1000, "r1(z,0) r2(z,0) w1(z,1) w2(z,2) c1 c2");

	EXPECT_STREQ("opaque", first_line(opacity(good)));
	EXPECT_NE(NULL, strstr(opacity(bad), "not opaque\n  cycle: T1 -> T2 -> T1\n"));
	EXPECT_STREQ("not opaque", first_line(opacity(long_bad)));
	free(good);
	free(bad);
	free(long_bad);
}

TEST_HARNESS_MAIN
