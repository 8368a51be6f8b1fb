// SPDX-License-Identifier: GPL-2.0 OR MIT
/* An old version remains only if a live transaction has read it, or would read it next. */
#include "fixture.h"

static void with_nobody_live_only_the_latest_stays(struct kunit *test)
{
	u64 x = fx_new(test), gate = fx_region(test)->gate.value;

	fx_set(test, x, 1);
	fx_set(test, x, 2);
	fx_collect(test);
	KUNIT_EXPECT_STREQ(test, fx_versions(test, x), "2");
	/* Those who were walking the list must learn of it. */
	KUNIT_EXPECT_EQ(test, lower_32_bits(fx_region(test)->gate.value - gate),
			STMK_GATE_REUSE);
}

static void each_snapshot_keeps_one_version(struct kunit *test)
{
	u64 x = fx_new(test);
	struct stmk_slot *early = fx_begin(test, STMK_TX_SNAPSHOT), *late;

	fx_set(test, x, 1);
	fx_set(test, x, 2);
	late = fx_begin(test, STMK_TX_SNAPSHOT);
	fx_set(test, x, 3);
	fx_set(test, x, 4);
	fx_collect(test);
	KUNIT_EXPECT_STREQ(test, fx_versions(test, x), "4 2 0");
	KUNIT_EXPECT_EQ(test, fx_read(test, late, x), 2);

	stmk_slot_close(late);
	fx_collect(test);
	KUNIT_EXPECT_STREQ(test, fx_versions(test, x), "4 0");
	KUNIT_EXPECT_EQ(test, fx_read(test, early, x), 0);
}

static void a_reader_keeps_what_it_would_read_next(struct kunit *test)
{
	u64 x = fx_new(test), y = fx_new(test);
	struct stmk_slot *tx = fx_begin(test, STMK_TX_READ_ONLY);

	fx_read(test, tx, x);
	fx_set(test, y, 1);
	fx_set(test, x, 1);
	fx_set(test, y, 2);
	fx_set(test, y, 3);
	fx_collect(test);
	KUNIT_EXPECT_STREQ(test, fx_versions(test, x), "1 0");
	KUNIT_EXPECT_STREQ(test, fx_versions(test, y), "3 1");
	KUNIT_EXPECT_EQ(test, fx_read(test, tx, y), 1);
}

static void a_restarter_keeps_only_what_it_has_read(struct kunit *test)
{
	u64 x = fx_new(test), y = fx_new(test);

	fx_read(test, fx_begin(test, STMK_TX_RESTART), x);
	fx_set(test, x, 1);
	fx_set(test, x, 2);
	fx_set(test, y, 1);
	fx_collect(test);
	KUNIT_EXPECT_STREQ(test, fx_versions(test, x), "2 0");
	KUNIT_EXPECT_STREQ(test, fx_versions(test, y), "1");
}

static void a_freed_object_goes_with_its_last_reader(struct kunit *test)
{
	struct stmk_engine *engine = fx_region(test);
	u64 x = fx_new(test);
	struct stmk_slot *tx = fx_begin(test, STMK_TX_SNAPSHOT);

	KUNIT_ASSERT_EQ(test, fx_commit(test, fx_begin(test, STMK_TX_RESTART), FX_FREE(x)), 0);
	fx_collect(test);
	KUNIT_EXPECT_STREQ(test, fx_versions(test, x), "- 0");
	stmk_slot_close(tx);
	fx_collect(test);
	KUNIT_EXPECT_STREQ(test, fx_versions(test, x), "");
	KUNIT_EXPECT_EQ(test, engine->heap.bytes, 0);
	KUNIT_EXPECT_EQ(test, engine->store.nr_used + engine->store.nr_idle, 1);
}

static void commits_collect_by_themselves(struct kunit *test)
{
	struct stmk_engine *engine = fx_reopen(test, SZ_1M, STMK_REGION_REAL_TIME);
	u64 x = fx_new(test);
	struct stmk_slot *tx = fx_begin(test, STMK_TX_READ_ONLY);
	int i;

	fx_read(test, tx, x);
	for (i = 1; i <= 5000; i++)
		fx_set(test, x, i);
	KUNIT_EXPECT_LE(test, engine->old.bytes, SZ_1M / 16);
	KUNIT_EXPECT_LE(test, engine->graph.nodes.len, 2);
	KUNIT_EXPECT_EQ(test, fx_read(test, tx, x), 0);
}

static void the_background_finds_that_a_reader_has_ended(struct kunit *test)
{
	struct stmk_engine *engine = fx_region(test);
	u64 x = fx_new(test);
	struct stmk_slot *tx = fx_begin(test, STMK_TX_SNAPSHOT);

	fx_set(test, x, 1);
	fx_collect(test);
	/* As the library ends a snapshot. */
	WRITE_ONCE(tx->page->snapshot, 0);
	stmk_engine_idle(engine);
	KUNIT_EXPECT_STREQ(test, fx_versions(test, x), "1");
	KUNIT_EXPECT_FALSE_MSG(test, engine->collector.deferred, "nothing to come back for");
}

static struct kunit_case cases[] = {
	KUNIT_CASE(with_nobody_live_only_the_latest_stays),
	KUNIT_CASE(each_snapshot_keeps_one_version),
	KUNIT_CASE(a_reader_keeps_what_it_would_read_next),
	KUNIT_CASE(a_restarter_keeps_only_what_it_has_read),
	KUNIT_CASE(a_freed_object_goes_with_its_last_reader),
	KUNIT_CASE(commits_collect_by_themselves),
	KUNIT_CASE(the_background_finds_that_a_reader_has_ended),
	{}
};

static struct kunit_suite collect_suite = {
	.name = "stmk_collect",
	.init = fx_init,
	.exit = fx_exit,
	.test_cases = cases,
};

kunit_test_suite(collect_suite);
