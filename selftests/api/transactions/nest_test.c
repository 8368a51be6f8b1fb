// SPDX-License-Identifier: GPL-2.0
/* Bodies within bodies. nest_random_test.c checks their undoing against a model. */
#include <errno.h>
#include <kselftest_harness.h>

#include "body.h"
#include "counter.h"
#include "modes.h"
#include "test_region.h"

#define REFUSED 7

FIXTURE(nest) {
	struct __test_metadata *metadata;
	struct stmk_region *region, *other;
	stmk_ref x, y, z, new;
	unsigned int depth, limit, rivals;
};

#define fixture_t FIXTURE_DATA(nest)

MODE_VARIANTS(nest);
ADD_WRITERS(nest);

FIXTURE_SETUP(nest)
{
	self->metadata = _metadata;
	self->region = test_region_open_as(variant->flags, NULL);
	self->x = counter_new(self->region, 0);
	self->y = counter_new(self->region, 0);
	self->z = counter_new(self->region, 0);
}

FIXTURE_TEARDOWN(nest)
{
	stmk_close(self->other);
	stmk_close(self->region);
}

BODY(nest, change_all_and_refuse)
{
	counter_step(tx, self->x, 100);
	stmk_write(tx, self->x, "of another size", 16);
	stmk_add(tx, self->y, 0, 100);
	stmk_free(tx, self->z);
	stmk_alloc(tx, 8, &self->new);
	EXPECT_EQ(0, stmk_bind(tx, "inner", self->new));
	return REFUSED;
}

BODY(nest, read_new)
{
	counter_read(tx, self->new);
	return 0;
}

BODY(nest, around_a_refusal)
{
	int64_t *x = stmk_modify(tx, self->x, sizeof(*x));
	stmk_ref inner;

	*x = 1;
	stmk_add(tx, self->y, 0, 2);
	EXPECT_EQ(REFUSED, stmk_nested(tx, change_all_and_refuse, self));
	EXPECT_EQ(REFUSED, stmk_run(self->region, STMK_SNAPSHOT, change_all_and_refuse, self));

	/* The outer pointer is as it was, and still the one that counts. */
	EXPECT_EQ(1, *x);
	*x = 3;
	EXPECT_EQ(0, stmk_lookup(tx, "inner", &inner));
	EXPECT_EQ(STMK_NULL, inner);
	EXPECT_EQ(-ESTALE, stmk_nested(tx, read_new, self));
	EXPECT_EQ(0, stmk_error(tx));
	return 0;
}

TEST_F(nest, a_failed_body_keeps_the_outer_writes)
{
	ASSERT_EQ(0, stmk_run(self->region, variant->mode, around_a_refusal, self));
	EXPECT_EQ(3, counter_get(self->region, self->x));
	EXPECT_EQ(2, counter_get(self->region, self->y));
	EXPECT_EQ(0, counter_get(self->region, self->z));
	EXPECT_EQ(3, test_region_objects(self->region));
}

BODY(nest, step_x)
{
	return counter_step(tx, self->x, 1);
}

BODY(nest, step_twice_and_refuse)
{
	EXPECT_EQ(0, stmk_run(self->region, STMK_RESTART, step_x, self));
	EXPECT_EQ(0, stmk_nested(tx, step_x, self));
	EXPECT_EQ(2, counter_read(tx, self->x));
	EXPECT_EQ(0, counter_get(self->region, self->x));
	return REFUSED;
}

TEST_F(nest, an_inner_success_goes_with_the_outer_body)
{
	EXPECT_EQ(REFUSED, stmk_run(self->region, variant->mode, step_twice_and_refuse, self));
	EXPECT_EQ(0, counter_get(self->region, self->x));
}

BODY(nest, run_step_x)
{
	return stmk_run(self->region, STMK_AUTO, step_x, self);
}

TEST_F(nest, the_outer_mode_holds)
{
	EXPECT_EQ(-EROFS, stmk_run(self->region, STMK_SNAPSHOT, run_step_x, self));
	EXPECT_EQ(-EROFS, stmk_run(self->region, STMK_READ_ONLY, run_step_x, self));
}

TEST_F(nest, a_run_nests_in_a_handle_only_from_a_body)
{
	struct stmk_tx *tx = test_tx_open(self->region);

	ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
	ASSERT_EQ(0, stmk_run(self->region, variant->mode, step_x, self));
	ASSERT_EQ(0, stmk_nested(tx, run_step_x, self));
	EXPECT_EQ(2, counter_read(tx, self->x));
	stmk_tx_close(tx);
	EXPECT_EQ(1, counter_get(self->region, self->x));
}

BODY(nest, read_x_and_refuse)
{
	return counter_read(tx, self->x) + REFUSED;
}

/* The rival reads y too, so no order has room for both. */
static void rival(fixture_t *self)
{
	struct stmk_tx *tx;

	if (self->rivals++)
		return;
	tx = test_tx_open(self->region);
	test_must(stmk_begin(tx, STMK_RESTART), "stmk_begin");
	counter_step(tx, self->x, 1);
	counter_step(tx, self->y, 1);
	test_must(stmk_commit(tx), "stmk_commit");
	stmk_tx_close(tx);
}

BODY(nest, store_the_refusal)
{
	int value = stmk_nested(tx, read_x_and_refuse, self);

	rival(self);
	return counter_step(tx, self->y, value);
}

TEST_F(nest, the_reads_of_a_failed_body_count)
{
	ASSERT_EQ(0, stmk_run(self->region, variant->mode, store_the_refusal, self));
	EXPECT_EQ(1 + 1 + REFUSED, counter_get(self->region, self->y));
}

BODY(nest, meet_a_conflict)
{
	counter_read(tx, self->x);
	rival(self);
	return counter_step(tx, self->y, 10);
}

BODY(nest, ignore_a_conflict)
{
	stmk_nested(tx, meet_a_conflict, self);
	counter_step(tx, self->z, 1);
	return 0;
}

TEST_F(nest, a_conflict_is_not_undone)
{
	ASSERT_EQ(0, stmk_run(self->region, variant->mode, ignore_a_conflict, self));
	EXPECT_EQ(11, counter_get(self->region, self->y));
	EXPECT_EQ(1, counter_get(self->region, self->z));
}

BODY(nest, count_depth)
{
	self->depth++;
	return 0;
}

BODY(nest, nest_after_an_error)
{
	counter_read(tx, STMK_NULL);
	EXPECT_EQ(-ESTALE, stmk_nested(tx, count_depth, self));
	EXPECT_EQ(-ESTALE, stmk_or_else(tx, count_depth, count_depth, self));
	return 0;
}

TEST_F(nest, does_not_clear_an_outer_error)
{
	EXPECT_EQ(-ESTALE, stmk_run(self->region, variant->mode, nest_after_an_error, self));
	EXPECT_EQ(0, self->depth);
}

BODY(nest, descend)
{
	counter_step(tx, self->x, 1);
	if (++self->depth == self->limit)
		return 0;
	return self->depth % 2 ? stmk_nested(tx, descend, self) :
				 stmk_run(self->region, STMK_AUTO, descend, self);
}

TEST_F(nest, depth_has_its_stated_limit)
{
	self->limit = STMK_DEPTH_MAX + 1;
	EXPECT_EQ(-ELOOP, stmk_run(self->region, variant->mode, descend, self));
	EXPECT_EQ(STMK_DEPTH_MAX, self->depth);
	EXPECT_EQ(0, counter_get(self->region, self->x));

	self->depth = 0;
	self->limit = STMK_DEPTH_MAX;
	EXPECT_EQ(0, stmk_run(self->region, variant->mode, descend, self));
	EXPECT_EQ(STMK_DEPTH_MAX, counter_get(self->region, self->x));
}

BODY(nest, run_elsewhere)
{
	EXPECT_EQ(-EXDEV, stmk_run(self->other, STMK_AUTO, count_depth, self));
	return counter_step(tx, self->x, 1);
}

TEST_F(nest, another_region_is_refused)
{
	self->other = test_region_open(NULL);
	EXPECT_EQ(0, stmk_run(self->region, variant->mode, run_elsewhere, self));
	EXPECT_EQ(0, self->depth);
	EXPECT_EQ(0, stmk_run(self->other, variant->mode, count_depth, self));
}

TEST_HARNESS_MAIN
