// SPDX-License-Identifier: GPL-2.0
/* stmk_read_many() gives what stmk_read() would, in every mode. */
#include <errno.h>
#include <linux/stmk_layout.h>
#include <kselftest_harness.h>

#include "body.h"
#include "counter.h"
#include "modes.h"
#include "test_region.h"

#define FEW	8
/* More than a log holds. */
#define MANY	(STMK_LOG_ENTRIES + 100)

FIXTURE(many) {
	struct __test_metadata *metadata;
	struct stmk_region *region;
	stmk_ref refs[MANY];
	const void *objects[MANY];
	unsigned int mode, attempts;
	size_t count, size;
};

MODE_VARIANTS(many);
ADD_WRITERS(many);
ADD_READERS(many);

static int number_them(struct stmk_tx *tx, void *refs)
{
	for (int i = 0; i < MANY; i++)
		counter_write(tx, ((stmk_ref *)refs)[i], i);
	return 0;
}

FIXTURE_SETUP(many)
{
	self->metadata = _metadata;
	self->region = test_region_open_as(variant->flags, NULL);
	self->mode = variant->mode;
	self->count = FEW;
	self->size = sizeof(int64_t);
	counters_new(self->region, self->refs, MANY, 0);
	ASSERT_EQ(0, stmk_run(self->region, STMK_RESTART, number_them, self->refs));
}

FIXTURE_TEARDOWN(many)
{
	stmk_close(self->region);
}

static int64_t value(const void *object)
{
	return object ? *(const int64_t *)object : COUNTER_FAILED;
}

BODY(many, read_all)
{
	int err = stmk_read_many(tx, self->refs, self->count, self->size, self->objects);

	EXPECT_EQ(err, stmk_error(tx));
	for (size_t i = 0; i < self->count; i++)
		EXPECT_EQ(err ? COUNTER_FAILED : i, value(self->objects[i]));
	return 0;
}

TEST_F(many, none_a_few_and_more_than_a_log_holds)
{
	const size_t counts[] = { 0, 1, FEW, MANY };

	for (size_t i = 0; i < ARRAY_SIZE(counts); i++) {
		self->count = counts[i];
		EXPECT_EQ(0, stmk_run(self->region, self->mode, read_all, self));
	}
	self->count = FEW;
	self->size = 0;
	EXPECT_EQ(0, stmk_run(self->region, self->mode, read_all, self));
}

BODY(many, pass_null)
{
	EXPECT_EQ(0, stmk_read_many(tx, NULL, 0, 1, NULL));
	return self->attempts++ ? stmk_read_many(tx, NULL, 1, 1, self->objects) :
				  stmk_read_many(tx, self->refs, 1, 1, NULL);
}

TEST_F(many, one_bad_ref_or_size_fails_them_all)
{
	stmk_ref last = self->refs[FEW - 1];
	const stmk_ref bad[] = { STMK_NULL, last | STMK_REF_INVALID, STMK_NAME_REF(1), ~0U, last };

	for (int i = 0; i < 2; i++)
		EXPECT_EQ(-EINVAL, stmk_run(self->region, self->mode, pass_null, self));
	self->size++;
	EXPECT_EQ(-EMSGSIZE, stmk_run(self->region, self->mode, read_all, self));
	self->size--;
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
		if (bad[i] == last)
			counter_free(self->region, last);
		self->refs[FEW - 1] = bad[i];
		EXPECT_EQ(-ESTALE, stmk_run(self->region, self->mode, read_all, self));
	}
}

BODY(many, write_then_read)
{
	counter_write(tx, self->refs[3], -1);
	stmk_read_many(tx, self->refs, FEW, self->size, self->objects);
	EXPECT_EQ(mode_writes(self->mode) ? -1 : COUNTER_FAILED, value(self->objects[3]));
	return 0;
}

TEST_F(many, they_show_its_own_writes)
{
	EXPECT_EQ(mode_writes(self->mode) ? 0 : -EROFS,
		  stmk_run(self->region, self->mode, write_then_read, self));
}

/* The rival writes both in one commit, and a collection follows. */
static void change_first_and_last(FIXTURE_DATA(many) * self)
{
	struct stmk_tx *rival = test_tx_open(self->region);

	test_must(stmk_begin(rival, STMK_RESTART), "stmk_begin");
	counter_step(rival, self->refs[0], 100);
	counter_step(rival, self->refs[FEW - 1], 100);
	test_must(stmk_commit(rival) ?: stmk_gc(self->region), "the rival");
	stmk_tx_close(rival);
}

BODY(many, read_in_two_halves)
{
	const void *objects[FEW];

	stmk_read_many(tx, self->refs, FEW / 2, self->size, objects);
	if (!self->attempts++)
		change_first_and_last(self);
	if (!stmk_read_many(tx, self->refs + FEW / 2, FEW / 2, self->size, objects + FEW / 2))
		EXPECT_EQ(value(objects[0]) + FEW - 1, value(objects[FEW - 1]));
	return 0;
}

TEST_F(many, they_count_as_reads_and_stay_consistent)
{
	EXPECT_EQ(0, stmk_run(self->region, self->mode, read_in_two_halves, self));
}

/* With the rival, this is a write skew. */
BODY(many, read_some_and_write_another)
{
	struct stmk_tx *rival;

	stmk_read_many(tx, self->refs, FEW, self->size, self->objects);
	counter_step(tx, self->refs[FEW], value(self->objects[0]));
	if (self->attempts++)
		return 0;
	rival = test_tx_open(self->region);
	test_must(stmk_begin(rival, STMK_RESTART), "stmk_begin");
	counter_step(rival, self->refs[0], counter_read(rival, self->refs[FEW]));
	test_must(stmk_commit(rival), "the rival");
	stmk_tx_close(rival);
	return 0;
}

TEST_F(many, a_commit_depends_on_them)
{
	bool writes = mode_writes(self->mode);

	EXPECT_EQ(writes ? 0 : -EROFS,
		  stmk_run(self->region, self->mode, read_some_and_write_another, self));
	EXPECT_EQ(writes ? 2 * FEW : FEW, counter_get(self->region, self->refs[FEW]));
}

TEST_HARNESS_MAIN
