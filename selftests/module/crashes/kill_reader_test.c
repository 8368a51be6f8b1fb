// SPDX-License-Identifier: GPL-2.0
/* What a dead reader or sleeper held goes by itself. Nothing here calls stmk_gc(). */
#include <errno.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "modes.h"
#include "pace.h"
#include "sleeper.h"
#include "test_region.h"
#include "workers.h"

static const unsigned int modes[] = { MODES_ALL };

struct shared {
	struct stmk_region *region;
	unsigned int mode, reading;
	stmk_ref x;
	pid_t heir;
	int gate[2];
};

static struct shared *open_shared(unsigned int mode, unsigned int flags)
{
	struct shared *shared = workers_shared(sizeof(*shared));

	shared->region = test_region_open_as(flags, NULL);
	shared->mode = mode;
	shared->x = counter_new(shared->region, 0);
	test_must(pipe(shared->gate) ? -errno : 0, "pipe");
	return shared;
}

/* Holds a version until it is killed, or the gate is closed. */
static int hold(struct stmk_tx *tx, void *arg)
{
	struct shared *shared = arg;
	const int64_t *held = stmk_read(tx, shared->x, sizeof(*held));
	int64_t value = held ? pace_get(*held) : 0;
	char byte;

	close(shared->gate[1]);
	pace_inc(shared->reading);
	if (!held || read(shared->gate[0], &byte, 1))
		return -EIO;
	return pace_get(*held) == value ? 0 : -EDOM;
}

static bool comes_clean(struct stmk_region *region, uint64_t handles)
{
	struct stmk_stats stats;

	return pace_await((stats = test_region_stats(region),
			   stats.handles == handles && !stats.old_versions && !stats.graph_nodes));
}

FIXTURE(reader) {
	struct shared *shared;
	struct stmk_region *region;
};

MODE_VARIANTS(reader);
ADD_READERS(reader);
ADD_WRITERS(reader);

FIXTURE_SETUP(reader)
{
	self->shared = open_shared(variant->mode, variant->flags);
	self->region = self->shared->region;
}

FIXTURE_TEARDOWN(reader)
{
	stmk_close(self->region);
}

/* Its child has the descriptor and the store's mapping, and outlives it. */
static int fork_and_hold(struct stmk_tx *tx, void *arg)
{
	struct shared *shared = arg;
	char byte;

	counter_read(tx, shared->x);
	if (!fork()) {
		close(shared->gate[1]);
		pace_set(shared->heir, getpid());
		_exit(read(shared->gate[0], &byte, 1));
	}
	return hold(tx, arg);
}

static int hold_with_an_heir(unsigned int id __attribute__((unused)), void *arg)
{
	struct shared *shared = arg;

	return stmk_run(shared->region, shared->mode, fork_and_hold, shared);
}

TEST_F(reader, dies_and_its_versions_are_freed)
{
	struct shared *shared = self->shared;
	struct workers *reader = workers_start(1, hold_with_an_heir, shared);

	ASSERT_TRUE(pace_await(pace_get(shared->reading) && pace_get(shared->heir)));
	counter_bump(self->region, shared->x, 1);
	EXPECT_EQ(1, test_region_stats(self->region).old_versions);
	ASSERT_EQ(0, workers_kill(reader));
	EXPECT_TRUE(comes_clean(self->region, 0));
	EXPECT_EQ(0, kill(shared->heir, 0));
}

static int hold_in_any_mode(unsigned int id, void *arg)
{
	struct shared *shared = arg;

	return stmk_run(shared->region, modes[id % ARRAY_SIZE(modes)], hold, shared);
}

TEST(ten_thousand_die_while_500_stay)
{
	struct shared *shared = open_shared(0, 0);
	unsigned int stay = test_scale(500), batch = 50;
	struct workers *stayers = workers_start(stay, hold_in_any_mode, shared), *victims;

	ASSERT_TRUE(pace_await(pace_get(shared->reading) == stay));
	for (unsigned int dead = 0; dead < test_scale(10000); dead += batch) {
		counter_bump(shared->region, shared->x, 1);
		victims = workers_start(batch, hold_in_any_mode, shared);
		ASSERT_TRUE(pace_await(pace_get(shared->reading) == stay + dead + batch));
		ASSERT_EQ(0, workers_kill(victims));
		ASSERT_EQ(stay, test_region_stats(shared->region).handles);
	}
	close(shared->gate[1]);
	EXPECT_EQ(0, workers_wait(stayers, NULL));
	EXPECT_TRUE(comes_clean(shared->region, 0));
	stmk_close(shared->region);
}

FIXTURE(waiter) {
	struct sleeper plan;
};

MODE_VARIANTS(waiter);
ADD_WRITERS(waiter);
MODE_VARIANT(waiter, read_only, STMK_READ_ONLY, 0);

FIXTURE_SETUP(waiter)
{
	self->plan.region = test_region_open_as(variant->flags, NULL);
	self->plan.mode = variant->mode;
	self->plan.ref = counter_new(self->plan.region, 0);
}

FIXTURE_TEARDOWN(waiter)
{
	stmk_close(self->plan.region);
}

TEST_F(waiter, is_killed_and_the_others_still_wake)
{
	struct stmk_region *region = self->plan.region;
	struct sleeper *sleepers[6], *successor;

	for (int i = 0; i < 6; i++)
		sleepers[i] = sleeper_start(self->plan);
	for (int i = 0; i < 6; i += 2)
		ASSERT_EQ(0, workers_kill(sleepers[i]->worker));

	/* This one may get a dead one's slot, and must not get its wait. */
	self->plan.other = self->plan.ref;
	self->plan.ref = counter_new(region, 0);
	successor = sleeper_start(self->plan);
	counter_set(region, self->plan.other, 1);
	for (int i = 1; i < 6; i += 2)
		EXPECT_EQ(0, sleeper_finish(sleepers[i]));
	EXPECT_TRUE(sleeper_settles(successor, 1));
	ASSERT_EQ(0, workers_kill(successor->worker));
	EXPECT_TRUE(comes_clean(region, 0));
}

TEST_F(waiter, that_is_stopped_wakes_when_it_goes_on)
{
	struct sleeper *stopped = sleeper_start(self->plan), *other = sleeper_start(self->plan);

	for (int value = 0; value < 2; value++) {
		kill(stopped->tid, SIGSTOP);
		ASSERT_TRUE(workers_await_stop(stopped->worker, 0));
		if (value) {
			counter_set(self->plan.region, self->plan.ref, value);
			EXPECT_EQ(0, sleeper_finish(other));
		}
		kill(stopped->tid, SIGCONT);
		EXPECT_TRUE(value || sleeper_settles(stopped, 1));
	}
	EXPECT_EQ(0, sleeper_finish(stopped));
}

TEST_HARNESS_MAIN
