// SPDX-License-Identifier: GPL-2.0
/* The reference model alone: it gives the scenarios' answers, and takes no others. */
#include <glob.h>

#include <kselftest_harness.h>

#include "schedule.h"

static struct schedule history;

static bool parse(FILE *file)
{
	bool parsed = file && schedule_parse(&history, file);

	if (file)
		fclose(file);
	return parsed;
}

/* The first step whose answer is wrong, or -1. */
static int wrong_step(bool conservative)
{
	struct schedule_rules rules = { .conservative = conservative };
	struct schedule_fault fault;

	return schedule_verify(&history, &rules, &fault) ? -1 : fault.step;
}

/* Whether the last answer of @text is right. Those before it must be. */
static bool judge(const char *text, bool conservative, int spare_aborts)
{
	int wrong;

	if (!parse(fmemopen((char *)text, strlen(text), "r")))
		abort();
	history.spare_aborts = spare_aborts;
	wrong = wrong_step(conservative);
	if (wrong >= 0 && wrong != history.count - 1)
		abort();
	return wrong < 0;
}

static bool right(const char *text)
{
	return judge(text, false, 0);
}

static bool safe(const char *text)
{
	return judge(text, true, 0);
}

static bool spoil(struct step *step)
{
	if (step->kind == STEP_COMMIT)
		step->error = step->error ? 0 : -EAGAIN;
	else if (step->kind == STEP_READ && !step->error)
		step->value = !step->value;
	else if (step->kind == STEP_GC && step->value > 0)
		step->value--;
	else
		return false;
	return true;
}

TEST(scenarios)
{
	glob_t files;

	ASSERT_EQ(0, glob("scenarios/*.hist", 0, NULL, &files));
	for (size_t f = 0; f < files.gl_pathc; f++) {
		const char *path = files.gl_pathv[f];

		ASSERT_TRUE(parse(fopen(path, "r")))
			TH_LOG("%s", path);
		EXPECT_EQ(-1, wrong_step(false))
			TH_LOG("%s", path);

		for (int i = 0; i < history.count; i++) {
			struct step step = history.steps[i];

			if (!spoil(&history.steps[i]))
				continue;
			EXPECT_EQ(i, wrong_step(false))
				TH_LOG("%s", path);
			history.steps[i] = step;
		}
	}
	globfree(&files);
}

#define OVERTAKEN(mode) "b1(" mode ") r1(x,0) b2(restart) w2(x,1) "

TEST(nothing_is_reordered_across_a_snapshot)
{
	EXPECT_TRUE(right("order(none) " OVERTAKEN("reorder") "c2 b3(snapshot) c3 w1(y,2) c1(A)"));
	EXPECT_TRUE(right("order(none) b3(snapshot) " OVERTAKEN("reorder") "c2 w1(y,2) c1"));
	/* Not even a write that the snapshot would never see. */
	EXPECT_TRUE(right(OVERTAKEN("reorder") "w2(y,2) c2 b3(snapshot) w1(y,3) c1(A)"));
}

TEST(restart_has_a_choice_only_once_overtaken)
{
	EXPECT_TRUE(right(OVERTAKEN("restart") "c2 r1(y,0)"));
	EXPECT_TRUE(right(OVERTAKEN("restart") "c2 r1(y,A)"));
	EXPECT_FALSE(right(OVERTAKEN("restart") "r1(y,A)"));
	EXPECT_FALSE(right(OVERTAKEN("restart") "w2(y,2) c2 r1(y,2)"));
	EXPECT_FALSE(right(OVERTAKEN("restart") "w2(y,2) c2 r1(y,0)"));
	EXPECT_FALSE(right(OVERTAKEN("restart") "w2(y,2) c2 gc(2)"));
}

TEST(a_free_is_placed_last)
{
	EXPECT_TRUE(right(OVERTAKEN("reorder") "w2(y,2) c2 w1(y,3) c1"));
	EXPECT_TRUE(right(OVERTAKEN("reorder") "w2(y,2) c2 f1(y) c1(A)"));
	EXPECT_TRUE(right("b1(reorder) w1(x,1) b2(restart) f2(x) c2 c1"));
	EXPECT_TRUE(right("b1(restart) w1(x,1) b2(restart) f2(x) c2 c1(A)"));
}

TEST(stale_is_a_read_that_sticks)
{
	EXPECT_TRUE(right("b1(restart) f1(x) c1 b2(restart) w2(x,1,E116) r2(y,E116) c2(E116)"));
	EXPECT_TRUE(right(OVERTAKEN("read-only") "n2(p,5) c2 r1(p,E116)"));
	EXPECT_TRUE(right(OVERTAKEN("reorder") "c2 n1(p,5) b3(read-only) r3(p,E116) c1(A)"));
}

TEST(an_add_takes_the_latest_version)
{
	EXPECT_TRUE(right("b1(restart) i1(x,5) b2(restart) i2(x,2) c2 c1 b3(snapshot) r3(x,7)"));
	EXPECT_TRUE(right("b1(restart) i1(x,5) b2(restart) f2(x) c2 r1(x,A)"));
	EXPECT_TRUE(right(OVERTAKEN("reorder") "w2(y,2) c2 i1(y,3) c1(A)"));
	EXPECT_TRUE(right("b1(reorder) r1(x,0) w1(x,1) b2(restart) i2(x,2) c2 c1(A)"));
}

TEST(a_bind_reads_its_name)
{
	EXPECT_TRUE(right("b1(reorder) w1(m,1) b2(restart) w2(m,2) c2 c1(A)"));
}

/* T3 follows T4 and has read T2's y, so T4's y could only go under that. */
#define UNDER_T2 "r4(x,0) b3(restart) r3(y,1) w3(x,2) c3 w4(y,3) "

TEST(a_blind_write_stays_above_what_it_began_after)
{
	EXPECT_TRUE(right("order(none) b2(restart) w2(y,1) b4(reorder) c2 " UNDER_T2 "c4"));
	EXPECT_TRUE(right("order(none) b2(restart) w2(y,1) c2 b4(reorder) " UNDER_T2 "c4(A)"));
}

TEST(conservative_is_not_wrong)
{
	EXPECT_TRUE(safe("b1(read-only) b2(restart) w2(y,2) c2 r1(y,0)"));
	EXPECT_FALSE(safe(OVERTAKEN("read-only") "w2(y,2) c2 r1(y,2)"));
	EXPECT_FALSE(safe(OVERTAKEN("read-only") "c2 r1(y,A)"));
	EXPECT_FALSE(safe(OVERTAKEN("reorder") "r2(y,0) c2 w1(y,2) c1"));
}

TEST(spare_aborts_are_counted)
{
	EXPECT_TRUE(judge(OVERTAKEN("reorder") "c2 w1(y,2) c1(A)", true, 1));
	EXPECT_FALSE(judge(OVERTAKEN("reorder") "c2 w1(y,2) c1(A)", true, 0));
	EXPECT_FALSE(judge(OVERTAKEN("reorder") "c2 w1(y,2) c1(A)", false, 1));
	EXPECT_FALSE(judge(OVERTAKEN("reorder") "c2 w1(y,2) c1", true, 1));
}

TEST_HARNESS_MAIN
