// SPDX-License-Identifier: GPL-2.0
/* What STMK_AUTO picks. A rival on a second handle overtakes each body's first attempt. */
#include <errno.h>
#include <stmk.h>
#include <time.h>
#include <kselftest_harness.h>

#include "test_region.h"

#define OBJECTS	200
#define RUNS	200
/* The losses that it takes to get a remedy. */
#define LOSSES	16

FIXTURE(hybrid) {
	struct stmk_region *region;
	struct stmk_tx *rival;
	stmk_ref refs[OBJECTS], out;
	unsigned int reads, attempts;
	long think_ns;
	bool strike, write, cycle;
	int64_t seen;
};

#define fixture_t FIXTURE_DATA(hybrid)

FIXTURE_SETUP(hybrid)
{
	int i;

	self->region = test_region_open(NULL);
	ASSERT_EQ(0, stmk_tx_open(self->region, &self->rival));
	ASSERT_EQ(0, stmk_begin(self->rival, STMK_RESTART));
	for (i = 0; i < OBJECTS; i++)
		stmk_alloc(self->rival, sizeof(int64_t), &self->refs[i]);
	stmk_alloc(self->rival, sizeof(int64_t), &self->out);
	ASSERT_EQ(0, stmk_commit(self->rival));
	self->write = true;
}

FIXTURE_TEARDOWN(hybrid)
{
	stmk_tx_close(self->rival);
	stmk_close(self->region);
}

static int body(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;
	struct timespec think = { 0, self->think_ns };
	const int64_t *value = NULL;
	unsigned int i;

	self->attempts++;
	for (i = 0; i < self->reads; i++)
		value = stmk_read(tx, self->refs[i], sizeof(*value));
	self->seen = value ? *value : -1;
	if (self->think_ns)
		TEMP_FAILURE_RETRY(nanosleep(&think, &think));
	if (self->strike) {
		self->strike = false;
		stmk_begin(self->rival, STMK_RESTART);
		if (self->cycle)
			stmk_read(self->rival, self->out, sizeof(int64_t));
		stmk_add(self->rival, self->refs[self->reads - 1], 0, 1);
		stmk_commit(self->rival);
	}
	return self->write ? stmk_add(tx, self->out, 0, 1) : 0;
}

static struct stmk_stats contend(fixture_t *self, unsigned int mode, int runs)
{
	struct stmk_stats stats;

	while (runs--) {
		self->strike = true;
		if (stmk_run(self->region, mode, body, self))
			abort();
	}
	stmk_stat(self->region, &stats, sizeof(stats));
	return stats;
}

TEST_F(hybrid, a_body_starts_by_restarting)
{
	self->reads = 2;
	EXPECT_EQ(0, contend(self, STMK_AUTO, 1).reordered);
	EXPECT_EQ(2, self->attempts);
}

TEST_F(hybrid, a_long_body_reorders_and_nothing_more_without_leave)
{
	struct stmk_stats stats;

	self->reads = OBJECTS;
	self->think_ns = 100000;
	stats = contend(self, STMK_AUTO, RUNS);
	EXPECT_EQ(RUNS - LOSSES, stats.reordered);
	EXPECT_EQ(RUNS + LOSSES, self->attempts);
	EXPECT_EQ(0, stats.rollbacks + stats.forwarded);
}

TEST_F(hybrid, a_long_body_that_seldom_loses_restarts)
{
	struct stmk_stats stats;
	int i, j;

	self->reads = OBJECTS;
	self->think_ns = 20000;
	for (i = 0; i < 2 * LOSSES; i++) {
		for (j = 0; j < 9; j++)
			ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, body, self));
		stats = contend(self, STMK_AUTO, 1);
	}
	EXPECT_EQ(0, stats.reordered);
	EXPECT_EQ(2 * LOSSES * 11, self->attempts);
}

TEST_F(hybrid, a_long_body_that_may_roll_back_still_reorders_where_it_can)
{
	struct stmk_stats stats;

	self->reads = OBJECTS;
	self->think_ns = 100000;
	stats = contend(self, STMK_AUTO | STMK_MAY_ROLLBACK, RUNS);
	EXPECT_EQ(RUNS - LOSSES, stats.reordered);
	EXPECT_EQ(0, stats.rollbacks);
}

TEST_F(hybrid, a_long_body_that_cannot_reorder_rolls_back_if_it_may)
{
	struct stmk_stats stats;

	self->reads = OBJECTS;
	self->think_ns = 100000;
	self->cycle = true;
	stats = contend(self, STMK_AUTO | STMK_MAY_ROLLBACK, RUNS);
	EXPECT_EQ(0, stats.reordered);
	/* A 32-bit process has no checkpoints. */
	EXPECT_EQ(sizeof(long) == 8, stats.rollbacks > 3 * RUNS / 4);
}

static int release_rival(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;
	int ret = body(tx, arg);

	if (self->seen == -7)
		stmk_commit(self->rival);
	return ret;
}

TEST_F(hybrid, a_slow_body_with_few_reads_that_may_forwards)
{
	unsigned int mode = STMK_AUTO | STMK_MAY_FORWARD;
	int64_t offer = -7;
	int i;

	self->reads = 1;
	self->think_ns = 100000;
	for (i = 0; i < LOSSES; i++) {
		self->strike = true;
		ASSERT_EQ(0, stmk_run(self->region, mode, release_rival, self));
	}
	ASSERT_EQ(0, stmk_begin(self->rival, STMK_FORWARD));
	ASSERT_EQ(0, stmk_write(self->rival, self->refs[0], &offer, sizeof(offer)));
	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, release_rival, self));
	EXPECT_EQ(LOSSES, self->seen);
	ASSERT_EQ(0, stmk_run(self->region, mode, release_rival, self));
	EXPECT_EQ(offer, self->seen);
}

/* Or it would have given up by the time that a rival, which decides alone, tries it. */
TEST_F(hybrid, a_very_slow_body_goes_on_forwarding_though_its_rival_does_not)
{
	unsigned int mode = STMK_AUTO | STMK_MAY_FORWARD;
	int64_t offer = -7;

	self->reads = 1;
	self->think_ns = 100000;
	self->cycle = true;
	for (int i = 0; i < RUNS; i++) {
		self->strike = true;
		ASSERT_EQ(0, stmk_run(self->region, mode, release_rival, self));
	}
	/* One try may fall between two terms. */
	for (int i = 0; i < 2 && self->seen != offer; i++) {
		self->strike = true;
		ASSERT_EQ(0, stmk_run(self->region, mode, release_rival, self));
		ASSERT_EQ(0, stmk_begin(self->rival, STMK_FORWARD));
		ASSERT_EQ(0, stmk_write(self->rival, self->refs[0], &offer, sizeof(offer)));
		ASSERT_EQ(0, stmk_run(self->region, mode, release_rival, self));
		stmk_abort(self->rival);
	}
	EXPECT_EQ(offer, self->seen);
}

/* Or the one of two rivals who mostly wins would never join the other. */
TEST_F(hybrid, a_very_slow_body_tries_forwarding_though_it_seldom_loses)
{
	unsigned int mode = STMK_AUTO | STMK_MAY_FORWARD;
	int64_t offer = -7;

	self->reads = 1;
	self->think_ns = 100000;
	for (int i = 1; i <= 8 * LOSSES; i++) {
		self->strike = !(i % 8);
		ASSERT_EQ(0, stmk_run(self->region, mode, release_rival, self));
	}
	ASSERT_EQ(0, stmk_begin(self->rival, STMK_FORWARD));
	ASSERT_EQ(0, stmk_write(self->rival, self->refs[0], &offer, sizeof(offer)));
	ASSERT_EQ(0, stmk_run(self->region, mode, release_rival, self));
	EXPECT_EQ(offer, self->seen);
}

/* Reordering that loses seldom enough to be kept must not shut forwarding out. */
TEST_F(hybrid, a_slow_body_tries_forwarding_again_after_another_remedy)
{
	unsigned int mode = STMK_AUTO | STMK_MAY_FORWARD;
	int64_t offer = -7;

	self->reads = 1;
	self->think_ns = 100000;
	self->cycle = true;
	/* It loses while it forwards alone, and goes on to reorder. */
	for (int i = 0; i < 2 * LOSSES + 8; i++) {
		self->strike = true;
		ASSERT_EQ(0, stmk_run(self->region, mode, release_rival, self));
	}
	for (int i = 0; i < 2 * RUNS; i++) {
		self->strike = !(i % 3);
		ASSERT_EQ(0, stmk_run(self->region, mode, release_rival, self));
	}
	ASSERT_EQ(0, stmk_begin(self->rival, STMK_FORWARD));
	ASSERT_EQ(0, stmk_write(self->rival, self->refs[0], &offer, sizeof(offer)));
	ASSERT_EQ(0, stmk_run(self->region, mode, release_rival, self));
	EXPECT_EQ(offer, self->seen);
}

TEST_F(hybrid, a_remedy_that_does_not_help_is_dropped)
{
	struct stmk_stats stats;

	/* A conflict at the first read leaves a rollback nothing to keep. */
	self->reads = OBJECTS;
	self->think_ns = 100000;
	self->refs[0] = self->refs[OBJECTS - 1];
	self->cycle = true;
	stats = contend(self, STMK_AUTO | STMK_MAY_ROLLBACK, 2 * RUNS);
	EXPECT_EQ(sizeof(long) == 8, stats.rollbacks > 0);
	EXPECT_LT(stats.rollbacks, RUNS / 4);
}

static int wait_if_asked(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;

	body(tx, arg);
	if (self->think_ns && !self->seen) {
		self->strike = true;
		return stmk_retry(tx);
	}
	return 0;
}

TEST_F(hybrid, a_body_that_was_taken_for_a_reader_can_still_write_and_wait)
{
	const int64_t *out;
	int i;

	self->reads = 1;
	self->write = false;
	for (i = 0; i < 1000; i++)
		ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, wait_if_asked, self));
	EXPECT_EQ(1000, self->attempts);
	self->write = true;
	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, wait_if_asked, self));
	EXPECT_EQ(1002, self->attempts);

	self->write = false;
	for (i = 0; i < 1000; i++)
		ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, wait_if_asked, self));
	self->think_ns = 1;
	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, wait_if_asked, self));
	EXPECT_EQ(1, self->seen);

	ASSERT_EQ(0, stmk_begin(self->rival, STMK_SNAPSHOT));
	out = stmk_read(self->rival, self->out, sizeof(*out));
	EXPECT_EQ(1, *out);
}

TEST_HARNESS_MAIN
