// SPDX-License-Identifier: GPL-2.0
/*
 * A transaction that keeps losing gets priority. A busy machine can outlast any
 * lease, so what must hold during one is excused once it may have expired.
 */
#include <errno.h>

#include "libstmk/core/tx.h"
#include "counter.h"
#include "modes.h"
#include "pace.h"
#include "priority.h"
#include "test_region.h"
#include "workers.h"
#include <kselftest_harness.h>

#define QUEUED 5

struct shared {
	struct stmk_region *region;
	stmk_ref x, y;
	unsigned int attempts, prepared, called, served, order[QUEUED];
	pid_t tids[QUEUED];
	bool done;
};

static struct shared *open_shared(unsigned int flags)
{
	struct shared *shared = workers_shared(sizeof(*shared));

	shared->region = test_region_open_as(flags, NULL);
	shared->x = counter_new(shared->region, 0);
	shared->y = counter_new(shared->region, 0);
	return shared;
}

FIXTURE(priority) {
	struct shared *shared;
	struct stmk_region *region;
	struct stmk_tx *tx;
	stmk_ref x, y;
};

MODE_VARIANTS(priority);
ADD_BOTH_PATHS(priority);

FIXTURE_SETUP(priority)
{
	self->shared = open_shared(variant->flags);
	self->region = self->shared->region;
	self->x = self->shared->x;
	self->y = self->shared->y;
	self->tx = test_tx_open(self->region);
}

FIXTURE_TEARDOWN(priority)
{
	stmk_tx_close(self->tx);
	stmk_close(self->region);
}

static int hammer(unsigned int id __attribute__((unused)), void *arg)
{
	struct shared *shared = arg;
	int err = 0;

	while (!err && !pace_get(shared->done))
		err = priority_rival(shared->region, shared->x, UINT64_MAX);
	return err;
}

/* It waits to be overtaken, so only priority lets it commit. */
static int dawdle(struct stmk_tx *tx, void *arg)
{
	struct shared *shared = arg;
	int64_t seen = counter_read(tx, shared->x);
	uint64_t until = pace_now() + (++shared->attempts > PRIORITY_LOSSES ? 50 * PACE_MS :
									      PACE_PATIENCE);

	while (pace_now() < until && counter_get(shared->region, shared->x) == seen)
		pace_sleep(PACE_MS);
	return counter_step(tx, shared->x, 1) ?: counter_step(tx, shared->y, 1);
}

TEST_F(priority, a_slow_writer_finishes_under_constant_writes)
{
	struct workers *rivals = workers_start(2, hammer, self->shared);

	EXPECT_EQ(0, stmk_run_until(self->region, STMK_AUTO, dawdle, self->shared,
				    pace_now() + PACE_PATIENCE));
	pace_set(self->shared->done, true);
	EXPECT_EQ(0, workers_wait(rivals, NULL));
	EXPECT_LT(PRIORITY_LOSSES, self->shared->attempts);
	EXPECT_EQ(1, counter_get(self->region, self->y));
}

static int lose(struct stmk_tx *tx, void *arg)
{
	struct shared *shared = arg;

	counter_step(tx, shared->x, 1);
	shared->attempts++;
	counter_bump(shared->region, shared->x, 1);
	return 0;
}

TEST_F(priority, a_deadline_ends_a_run_of_losses)
{
	const unsigned int modes[] = { MODES_WRITING };

	for (size_t i = 0; i < ARRAY_SIZE(modes); i++) {
		uint64_t deadline = pace_now() + 30 * PACE_MS;

		EXPECT_EQ(-ETIMEDOUT,
			  stmk_run_until(self->region, modes[i], lose, self->shared, deadline));
		EXPECT_LE(deadline, pace_now());
	}
	EXPECT_EQ(self->shared->attempts, counter_get(self->region, self->x));
	EXPECT_EQ(0, priority_rival(self->region, self->x, 0));
}

static int read_x(struct stmk_tx *tx, void *arg)
{
	return counter_read(tx, ((struct shared *)arg)->x) == COUNTER_FAILED;
}

TEST_F(priority, holds_off_conflicting_writers_alone)
{
	uint64_t expiry = priority_take(self->region, self->tx, self->x);
	const unsigned int modes[] = { MODES_ALL };
	int rival, commit;

	for (size_t i = 0; i < ARRAY_SIZE(modes); i++)
		EXPECT_EQ(0, stmk_run_until(self->region, modes[i], read_x, self->shared, 0));
	EXPECT_EQ(0, priority_rival(self->region, self->y, 0));
	rival = priority_rival(self->region, self->x, 0);
	commit = stmk_commit(self->tx);
	EXPECT_TRUE((rival == -ETIMEDOUT && !commit) || pace_now() >= expiry);
	EXPECT_EQ(1, counter_get(self->region, self->x));
}

TEST_F(priority, protects_reads_that_have_left_the_log)
{
	static stmk_ref refs[5000];
	uint64_t expiry;

	counters_new(self->region, refs, ARRAY_SIZE(refs), 0);
	expiry = priority_take(self->region, self->tx, self->x);
	for (size_t i = 0; i < ARRAY_SIZE(refs); i++)
		counter_read(self->tx, refs[i]);
	test_region_settle(self->region);
	EXPECT_TRUE(priority_rival(self->region, refs[0], 0) == -ETIMEDOUT || pace_now() >= expiry);
}

TEST_F(priority, goes_with_the_transaction_however_that_ends)
{
	for (int end = 0; end < 4; end++) {
		priority_take(self->region, self->tx, self->x);
		if (end == 0)
			stmk_commit(self->tx);
		else if (end == 1)
			stmk_abort(self->tx);
		else if (end == 2)
			stmk_wait_fd(self->tx);
		else
			stmk_tx_close(self->tx);
		EXPECT_EQ(0, priority_rival(self->region, self->x, 0));
		if (end == 3)
			break;

		/* The next one starts with none. */
		ASSERT_EQ(0, stmk_begin(self->tx, STMK_AUTO));
		counter_read(self->tx, self->x);
		EXPECT_EQ(0, priority_rival(self->region, self->x, 0));
		stmk_abort(self->tx);
	}
	self->tx = NULL;
}

/* Loses until it has priority, and then only reads. */
static int read_once_first(struct stmk_tx *tx, void *arg)
{
	struct shared *shared = arg;

	return shared->attempts < PRIORITY_LOSSES ? lose(tx, arg) : read_x(tx, arg);
}

TEST_F(priority, goes_with_a_run_that_wrote_nothing)
{
	struct stmk_priority_args args = { .slot = self->tx->slot.id };

	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, read_once_first, self->shared));
	EXPECT_EQ(0, stmk_tx_call(self->tx, STMK_IOC_PRIORITY, &args));
}

static int be_held_off(unsigned int id __attribute__((unused)), void *arg)
{
	struct shared *shared = arg;

	return priority_rival(shared->region, shared->x, UINT64_MAX);
}

TEST_F(priority, a_writer_that_was_held_off_goes_on)
{
	struct workers *rivals;
	int err;

	priority_take(self->region, self->tx, self->x);
	rivals = workers_start(3, be_held_off, self->shared);
	pace_sleep(50 * PACE_MS);
	err = stmk_commit(self->tx);
	EXPECT_EQ(0, workers_wait(rivals, NULL));
	EXPECT_EQ(3 + !err, counter_get(self->region, self->x));
}

static int queue_up(unsigned int id, void *arg)
{
	/* Neither the order of age nor its reverse. */
	static const unsigned int arrival[QUEUED] = { 3, 5, 1, 4, 2 };
	struct shared *shared = arg;
	struct stmk_tx *tx = test_tx_open(shared->region);
	int err;

	if (!pace_await(pace_get(shared->prepared) == id))
		return -ETIMEDOUT;
	priority_lose(shared->region, tx, PRIORITY_LOSSES + PRIORITY_DOUBLINGS);
	pace_inc(shared->prepared);
	if (!pace_await(pace_get(shared->called) >= arrival[id]))
		return -ETIMEDOUT;
	pace_set(shared->tids[arrival[id] - 1], gettid());
	err = stmk_begin(tx, STMK_AUTO);
	shared->order[pace_inc(shared->served) - 1] = id;
	stmk_tx_close(tx);
	return err;
}

TEST_F(priority, goes_in_order_of_age)
{
	struct shared *shared = self->shared;
	struct workers *workers = workers_start(QUEUED, queue_up, shared);
	uint64_t expiry;

	ASSERT_TRUE(pace_await(pace_get(shared->prepared) == QUEUED));
	expiry = priority_take(self->region, self->tx, self->x);
	for (int i = 0; i < QUEUED; i++) {
		pace_inc(shared->called);
		ASSERT_TRUE(pace_await(pace_now() >= expiry || (pace_get(shared->tids[i]) &&
								pace_is_asleep(shared->tids[i]))));
	}
	EXPECT_TRUE(!pace_get(shared->served) || pace_now() >= expiry);
	stmk_abort(self->tx);
	ASSERT_EQ(0, workers_wait(workers, NULL));
	for (int i = 0; i < QUEUED; i++)
		EXPECT_TRUE(shared->order[i] == i || pace_now() >= expiry);
}

/* The rival's deadline bounds each lease from above, whatever the scheduler does. */
TEST(a_lease_doubles_at_each_expiry_up_to_the_cap)
{
	struct shared *shared = open_shared(0);
	struct stmk_tx *tx = test_tx_open(shared->region);
	uint64_t lease, before;

	for (int loss = 0; loss <= PRIORITY_LOSSES + PRIORITY_DOUBLINGS + 1; loss++) {
		lease = loss < PRIORITY_LOSSES ? 0 :
			STMK_LEASE_MAX_NS >> PRIORITY_DOUBLINGS << (loss - PRIORITY_LOSSES);
		lease = lease < STMK_LEASE_MAX_NS ? lease : STMK_LEASE_MAX_NS;
		before = pace_now();
		ASSERT_EQ(0, stmk_begin(tx, STMK_AUTO));
		counter_step(tx, shared->x, 1);
		ASSERT_EQ(0, priority_rival(shared->region, shared->x, pace_now() + lease + 1));
		EXPECT_LE(before + lease, pace_now());
		ASSERT_EQ(-EAGAIN, stmk_commit(tx));
	}
	stmk_tx_close(tx);
	stmk_close(shared->region);
}

TEST_HARNESS_MAIN
