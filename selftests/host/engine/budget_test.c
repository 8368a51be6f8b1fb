// SPDX-License-Identifier: GPL-2.0
/*
 * The probed engine against the reference model, with budgets so small that short
 * schedules exceed them. STMK_TEST_SCHEDULES=N runs N schedules in each case.
 */
#include <kselftest_harness.h>

#include "probe.h"
#include "schedule.h"
#include "test_region.h"

static uint64_t dice;
static unsigned int fault_odds;

/* Replaces the shim's. */
bool stmk_shim_should_fail(size_t bytes __attribute__((unused)))
{
	return fault_odds && !test_below(&dice, fault_odds);
}

static unsigned int up_to(unsigned int most)
{
	return 1 + test_below(&dice, most);
}

static unsigned int sometimes_up_to(unsigned int most)
{
	return test_below(&dice, 3) ? 0 : up_to(most);
}

static bool reset(const struct schedule *schedule)
{
	probe = (struct probe_settings){};
	fault_odds = 0;
	dice = schedule ? ~schedule->seed : 0;
	return schedule;
}

/* Looks come every few commits, and sweeps go on long after their plan was made. */
static void hurry(const struct schedule *schedule)
{
	if (!reset(schedule))
		return;
	probe.fresh_for_look = up_to(8);
	probe.fresh_for_sweep = up_to(probe.fresh_for_look);
	probe.sweep_step = up_to(3);
}

static void starve(const struct schedule *schedule)
{
	if (!reset(schedule))
		return;
	if (schedule->seed % 2)
		hurry(schedule);
	probe.nodes = sometimes_up_to(16);
	probe.edges = sometimes_up_to(16);
	probe.reads = sometimes_up_to(16);
	probe.steps = sometimes_up_to(24);
	/* Of 16 MiB, this leaves some hundred bytes. */
	probe.kept_share = sometimes_up_to(8) << 16;
}

static void break_allocations(const struct schedule *schedule)
{
	hurry(schedule);
	if (schedule)
		fault_odds = 2 + up_to(20);
}

FIXTURE(budget) {
	struct schedule_rules rules;
	unsigned long count;
};

FIXTURE_VARIANT(budget) {
	unsigned int open_flags;
	unsigned long count;
};

FIXTURE_VARIANT_ADD(budget, shared_pages) { 0, 800 };
FIXTURE_VARIANT_ADD(budget, plain_ioctls) { STMK_O_PLAIN, 300 };

FIXTURE_SETUP(budget)
{
	self->rules = (struct schedule_rules){ .open_flags = variant->open_flags };
	self->count = schedule_count(variant->count);
}

FIXTURE_TEARDOWN(budget)
{
}

TEST_F(budget, constant_collection_changes_no_answer)
{
	self->rules.tune = hurry;
	ASSERT_TRUE(schedule_compare(&self->rules, test_seed(), self->count));
	schedule_report(&self->rules, SEEN_SPARE_ABORT);
	EXPECT_GT(self->rules.seen[SEEN_PAST_COMMIT], 0);
	EXPECT_GT(self->rules.seen[SEEN_OLD_READ], 0);
}

TEST_F(budget, tiny_budgets_cost_only_counted_aborts)
{
	self->rules.tune = starve;
	self->rules.conservative = true;
	ASSERT_TRUE(schedule_compare(&self->rules, test_seed(), self->count));
	schedule_report(&self->rules, SEEN_SPARE_ABORT);
	EXPECT_GT(self->rules.seen[SEEN_SPARE_ABORT], 0);
	EXPECT_GT(self->rules.seen[SEEN_OLDER_READ], 0);
	EXPECT_EQ(0, self->rules.seen[SEEN_NO_MEMORY]);
}

TEST_F(budget, failed_allocations_give_no_wrong_answer)
{
	self->rules.tune = break_allocations;
	self->rules.loses_reads = true;
	self->rules.conservative = true;
	ASSERT_TRUE(schedule_compare(&self->rules, test_seed(), self->count));
	schedule_report(&self->rules, SEEN_SPARE_ABORT);
	EXPECT_GT(self->rules.seen[SEEN_OLDER_READ], 0);
	EXPECT_GT(self->rules.seen[SEEN_NO_MEMORY], 0);
}

TEST_HARNESS_MAIN
