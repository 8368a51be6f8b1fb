// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Version lists, and which version each mode reads. */
#include "fixture.h"

static void a_write_goes_on_top(struct kunit *test)
{
	struct stmk_engine *engine = fx_region(test);
	u64 x = fx_new(test);

	fx_set(test, x, 1);
	fx_update(test, x, 2);
	KUNIT_EXPECT_STREQ(test, fx_versions(test, x), "2 1 0");
	KUNIT_EXPECT_EQ(test, stmk_version(&engine->store, stmk_latest(&engine->table, x))->stamp,
			3);
}

static void a_version_describes_its_writer(struct kunit *test)
{
	struct stmk_engine *engine = fx_region(test);
	const struct stmk_store *store = &engine->store;
	u64 x = fx_new(test), y = fx_new(test);
	struct stmk_slot *tx = fx_begin(test, STMK_TX_RESTART);

	fx_new(test);
	fx_read(test, tx, x);
	KUNIT_ASSERT_EQ(test, fx_commit(test, tx, FX_WRITE(x, 1), FX_WRITE(y, 1)), 0);
	KUNIT_EXPECT_EQ(test, stmk_version_began(store, stmk_latest(&engine->table, x)), 2);
	KUNIT_EXPECT_EQ(test, stmk_trailer(store, stmk_latest(&engine->table, x))->flags, 0);
	KUNIT_EXPECT_EQ(test, stmk_trailer(store, stmk_latest(&engine->table, y))->flags,
			STMK_VERSION_BLIND);
}

static void a_snapshot_reads_as_of_its_start(struct kunit *test)
{
	u64 x = fx_new(test), y = fx_new(test), z;
	struct stmk_slot *tx = fx_begin(test, STMK_TX_SNAPSHOT);

	fx_set(test, x, 1);
	z = fx_new(test);
	KUNIT_ASSERT_EQ(test, fx_commit(test, fx_begin(test, STMK_TX_RESTART), FX_FREE(y)), 0);
	KUNIT_EXPECT_EQ(test, fx_read(test, tx, x), 0);
	KUNIT_EXPECT_EQ(test, fx_read(test, tx, y), 0);
	KUNIT_EXPECT_EQ(test, fx_read(test, tx, z), FX_ABSENT);
	KUNIT_EXPECT_EQ(test, fx_get(test, y), FX_ABSENT);
}

static void a_reader_takes_the_latest_until_overtaken(struct kunit *test)
{
	u64 x = fx_new(test), y = fx_new(test);
	struct stmk_slot *tx = fx_begin(test, STMK_TX_READ_ONLY);

	fx_set(test, x, 1);
	fx_set(test, y, 1);
	KUNIT_EXPECT_EQ(test, fx_read(test, tx, x), 1);
	fx_set(test, x, 2);
	fx_set(test, y, 2);
	KUNIT_EXPECT_EQ(test, fx_read(test, tx, y), 1);
	KUNIT_EXPECT_EQ(test, fx_read(test, tx, x), 1);
}

static void a_restarter_reads_the_latest_or_nothing(struct kunit *test)
{
	u64 x = fx_new(test), y = fx_new(test), z = fx_new(test);
	struct stmk_slot *tx = fx_begin(test, STMK_TX_RESTART);
	s64 value;

	fx_read(test, tx, x);
	fx_set(test, x, 1);
	fx_set(test, y, 1);
	KUNIT_EXPECT_EQ(test, fx_read(test, tx, z), 0);
	KUNIT_EXPECT_EQ(test, fx_try_read(test, tx, y, &value), -EAGAIN);
}

static void an_invented_ref_names_nothing(struct kunit *test)
{
	u64 x = fx_new(test);

	KUNIT_EXPECT_EQ(test, fx_get(test, 0), FX_ABSENT);
	KUNIT_EXPECT_EQ(test, fx_get(test, x + 1), FX_ABSENT);
	KUNIT_EXPECT_EQ(test, fx_get(test, x + BIT_ULL(32)), FX_ABSENT);
	KUNIT_EXPECT_EQ(test, fx_get(test, x | STMK_REF_INVALID), FX_ABSENT);
	KUNIT_EXPECT_EQ(test, fx_get(test, x | U32_MAX), FX_ABSENT);
}

static struct kunit_case cases[] = {
	KUNIT_CASE(a_write_goes_on_top),
	KUNIT_CASE(a_version_describes_its_writer),
	KUNIT_CASE(a_snapshot_reads_as_of_its_start),
	KUNIT_CASE(a_reader_takes_the_latest_until_overtaken),
	KUNIT_CASE(a_restarter_reads_the_latest_or_nothing),
	KUNIT_CASE(an_invented_ref_names_nothing),
	{}
};

static struct kunit_suite version_suite = {
	.name = "stmk_version",
	.init = fx_init,
	.exit = fx_exit,
	.test_cases = cases,
};

kunit_test_suite(version_suite);
