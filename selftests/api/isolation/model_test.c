// SPDX-License-Identifier: GPL-2.0
/*
 * The engine against the reference model, on random schedules.
 * STMK_TEST_SCHEDULES=N runs N of them in each case.
 */
#include <kselftest_harness.h>

#include "schedule.h"
#include "test_region.h"

/* The rarest situation turns up in one schedule of some dozens, so this many cannot miss it. */
#define ENOUGH_TO_SEE_ALL 1500

static void compare(struct __test_metadata *_metadata, unsigned int flags, unsigned long count)
{
	struct schedule_rules rules = { .open_flags = flags };
	bool seen_all;

	ASSERT_GT(count, 0);
	ASSERT_TRUE(schedule_compare(&rules, test_seed(), count));
	seen_all = schedule_report(&rules, SEEN_SPARE_ABORT);
	EXPECT_TRUE(seen_all || count < ENOUGH_TO_SEE_ALL);
	EXPECT_GT(rules.seen[SEEN_PAST_COMMIT] + rules.seen[SEEN_OLD_READ], 0);
}

TEST(shared_pages)
{
	compare(_metadata, 0, schedule_count(2000));
}

TEST(plain_ioctls)
{
	compare(_metadata, STMK_O_PLAIN, schedule_count(500));
}

/* With no room for the graph, answers may be conservative but never wrong. */
TEST(full_region)
{
	struct schedule_rules rules = { .conservative = true, .full = true };

	ASSERT_TRUE(schedule_compare(&rules, test_seed(), schedule_count(1000)));
	schedule_report(&rules, SEEN_SPARE_ABORT);
	EXPECT_GT(rules.seen[SEEN_NO_MEMORY], 0);
}

/* Its last write has a place only under two adds and a blind write, which a budget has dropped. */
TEST(a_place_that_a_budget_took_counts_as_a_spare_abort)
{
	struct schedule_rules rules = { .conservative = true, .full = true };

	EXPECT_TRUE(schedule_compare(&rules, 1479769825, 1));
}

/* Schedules that random ones come upon too seldom. The model supplies the answers. */
static const char *const rare[] = {
	/* The free of x is forgotten, but it still follows T1. */
	"b1(restart) r1(y) b2(restart) w2(y,1) f2(x) c2 gc r1(x)",
	/* T2, from before T3 began, would follow it only through the place of its other write. */
	"order(none) b1(reorder) r1(u) b2(restart) w2(u,1) w2(z,1) c2 b3(reorder) r3(y) w1(x,1) c1 "
	"b4(restart) r4(x) w4(y,1) c4 w3(x,2) w3(z,2) c3",
};

TEST(rare_schedules)
{
	struct schedule schedule;

	for (int i = 0; i < 2 * ARRAY_SIZE(rare); i++) {
		struct schedule_rules rules = { .open_flags = i % 2 ? STMK_O_PLAIN : 0 };
		FILE *text = fmemopen((char *)rare[i / 2], strlen(rare[i / 2]), "r");

		ASSERT_TRUE(text && schedule_parse(&schedule, text));
		fclose(text);
		EXPECT_TRUE(schedule_check(&schedule, &rules));
	}
}

TEST_HARNESS_MAIN
