// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Commits at the end of the lists: what they check, and that they are whole. */
#include "fixture.h"

static struct stmk_slot *writer(struct kunit *test)
{
	return fx_begin(test, STMK_TX_RESTART);
}

static void all_writes_take_one_stamp(struct kunit *test)
{
	u64 x = fx_new(test), y = fx_new(test), z = fx_new(test);
	struct stmk_slot *tx = writer(test);

	KUNIT_ASSERT_EQ(test, fx_commit(test, tx, FX_FREE(z), FX_WRITE(x, 1), FX_ADD(y, 2)), 0);
	KUNIT_EXPECT_EQ(test, fx_region(test)->clock, 4);
	KUNIT_EXPECT_STREQ(test, fx_versions(test, x), "1 0");
	KUNIT_EXPECT_STREQ(test, fx_versions(test, y), "2 0");
	KUNIT_EXPECT_STREQ(test, fx_versions(test, z), "- 0");
}

static void a_lost_update_is_refused_without_a_look(struct kunit *test)
{
	struct stmk_engine *engine = fx_region(test);
	u64 x = fx_new(test);
	struct stmk_slot *a = writer(test), *b = fx_begin(test, STMK_TX_REORDER);

	fx_read(test, a, x);
	fx_read(test, b, x);
	fx_update(test, x, 1);
	KUNIT_EXPECT_EQ(test, fx_commit(test, a, FX_WRITE(x, 2)), -EAGAIN);
	KUNIT_EXPECT_EQ(test, fx_commit(test, b, FX_WRITE(x, 3)), -EAGAIN);
	KUNIT_EXPECT_STREQ(test, fx_versions(test, x), "1 0");
	KUNIT_EXPECT_EQ(test, engine->counts.aborts, 2);
	KUNIT_EXPECT_EQ(test, engine->gate.value, 0);
}

static void a_drained_read_is_still_checked(struct kunit *test)
{
	u64 x = fx_new(test), y = fx_new(test);
	struct stmk_slot *tx = writer(test);

	fx_read(test, tx, x);
	fx_look(test);
	KUNIT_EXPECT_EQ(test, fx_region(test)->graph.readers.count, 1);
	fx_set(test, x, 1);
	KUNIT_EXPECT_EQ(test, fx_commit(test, tx, FX_WRITE(y, 1)), -EAGAIN);
}

static void absence_is_a_read(struct kunit *test)
{
	struct stmk_slot *maker = writer(test), *tx = writer(test);
	u64 x = fx_new(test), y = fx_reserve(test, maker);

	KUNIT_EXPECT_EQ(test, fx_read(test, tx, y), FX_ABSENT);
	KUNIT_ASSERT_EQ(test, fx_commit(test, maker, FX_CREATE(y, 8)), 0);
	KUNIT_EXPECT_EQ(test, fx_commit(test, tx, FX_WRITE(x, 1)), -EAGAIN);
}

static void adds_do_not_conflict(struct kunit *test)
{
	u64 x = fx_new(test);
	struct stmk_slot *a = writer(test), *b = writer(test);

	KUNIT_EXPECT_EQ(test, fx_commit(test, a, FX_ADD(x, 5), FX_ADD(x, -1)), 0);
	KUNIT_EXPECT_EQ(test, fx_commit(test, b, FX_ADD(x, 10)), 0);
	KUNIT_EXPECT_STREQ(test, fx_versions(test, x), "14 4 0");
}

static void one_bad_write_undoes_the_rest(struct kunit *test)
{
	u64 x = fx_new(test), y = fx_new(test), others = fx_reserve(test, writer(test));
	const struct {
		struct stmk_write write;
		int err;
	} bad[] = {
		{ FX_WRITE(x, 2), -EINVAL },
		{ FX_WRITE(y + 100, 1), -ESTALE },
		{ FX_CREATE(y, 8), -ESTALE },
		{ FX_CREATE(others, 8), -ESTALE },
		{ FX_FREE(STMK_NAME_REF(0)), -EINVAL },
		{ { y, 1, 1, STMK_OP_ADD }, -EMSGSIZE },
		{ { y, 0, STMK_OBJECT_MAX + 1, STMK_OP_WRITE }, -EMSGSIZE },
		{ { y, 0, 0, STMK_OP_WRITE }, -EINVAL },
		{ { y, 0, 8, 0 }, -EINVAL },
		/* It runs off the end of the fixture's user memory. */
		{ { y, 0, SZ_4M, STMK_OP_WRITE }, -EFAULT },
	};
	u64 bytes = fx_region(test)->heap.bytes;
	int i;

	for (i = 0; i < ARRAY_SIZE(bad); i++)
		KUNIT_EXPECT_EQ_MSG(test,
				    fx_commit(test, writer(test), FX_WRITE(x, 1), bad[i].write),
				    bad[i].err, "case %d", i);
	KUNIT_EXPECT_EQ(test, fx_region(test)->clock, 2);
	KUNIT_EXPECT_EQ(test, fx_region(test)->heap.bytes, bytes);
	KUNIT_EXPECT_STREQ(test, fx_versions(test, x), "0");
}

static void readers_cannot_write(struct kunit *test)
{
	u64 x = fx_new(test);
	struct stmk_slot *snapshot = fx_begin(test, STMK_TX_SNAPSHOT);
	struct stmk_slot *reader = fx_begin(test, STMK_TX_READ_ONLY);

	KUNIT_EXPECT_EQ(test, fx_commit(test, snapshot, FX_FREE(x)), -EROFS);
	KUNIT_EXPECT_EQ(test, fx_commit(test, reader, FX_FREE(x)), -EROFS);
}

static void a_commit_ends_the_transaction(struct kunit *test)
{
	struct stmk_slot *tx = writer(test);
	u64 x = fx_new(test);

	KUNIT_EXPECT_EQ(test, fx_commit(test, tx, FX_WRITE(x, 1)), 0);
	KUNIT_EXPECT_EQ(test, fx_commit(test, tx, FX_WRITE(x, 2)), -EINVAL);
}

static void a_full_region_can_be_changed_and_emptied(struct kunit *test)
{
	struct stmk_begin_args begin = { .mode = STMK_TX_RESTART };
	u64 x, ref = 0, a, b = 0;
	struct stmk_slot *tx;
	int err, i;

	fx_reopen(test, 64 * PAGE_SIZE, STMK_REGION_REAL_TIME);
	x = fx_new(test);
	tx = writer(test);
	do {
		a = b;
		b = ref;
		ref = fx_reserve(test, tx);
		err = fx_commit(test, tx, FX_CREATE(ref, 4000));
		KUNIT_ASSERT_EQ(test, fx_ioctl(test, tx, STMK_IOC_BEGIN, &begin), 0);
	} while (!err);
	KUNIT_EXPECT_EQ(test, err, -ENOSPC);

	for (i = 0; i < 1000; i++)
		fx_update(test, x, i);
	/* Two, since the node of the live transaction takes a page as well. */
	KUNIT_EXPECT_EQ(test, fx_commit(test, writer(test), FX_FREE(a), FX_FREE(b)), 0);
	KUNIT_EXPECT_EQ(test, fx_commit(test, tx, FX_CREATE(ref, 4000)), 0);
}

static struct kunit_case cases[] = {
	KUNIT_CASE(all_writes_take_one_stamp),
	KUNIT_CASE(a_lost_update_is_refused_without_a_look),
	KUNIT_CASE(a_drained_read_is_still_checked),
	KUNIT_CASE(absence_is_a_read),
	KUNIT_CASE(adds_do_not_conflict),
	KUNIT_CASE(one_bad_write_undoes_the_rest),
	KUNIT_CASE(readers_cannot_write),
	KUNIT_CASE(a_commit_ends_the_transaction),
	KUNIT_CASE(a_full_region_can_be_changed_and_emptied),
	{}
};

static struct kunit_suite commit_suite = {
	.name = "stmk_commit",
	.init = fx_init,
	.exit = fx_exit,
	.test_cases = cases,
};

kunit_test_suite(commit_suite);
