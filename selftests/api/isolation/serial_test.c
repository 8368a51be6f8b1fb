// SPDX-License-Identifier: GPL-2.0
/* What transactions that run side by side must never see or do. */
#include <errno.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "modes.h"
#include "pace.h"
#include "test_region.h"
#include "workers.h"

#define CELLS 16

struct shared {
	struct stmk_region *region;
	unsigned int mode;
	stmk_ref cells[CELLS];
	unsigned long rounds, attempts, commits, broken, arrived;
	bool done;
};

struct actor {
	struct shared *shared;
	unsigned int id;
	unsigned long attempts;
};

static struct shared *open_shared(unsigned int mode, unsigned int flags)
{
	struct shared *shared = workers_shared(sizeof(*shared));

	shared->region = test_region_open_as(flags, NULL);
	shared->mode = mode;
	counters_new(shared->region, shared->cells, CELLS, 0);
	return shared;
}

FIXTURE(writers) {
	struct shared *shared;
};

MODE_VARIANTS(writers);
ADD_WRITERS(writers);

FIXTURE_SETUP(writers)
{
	self->shared = open_shared(variant->mode, variant->flags);
}

FIXTURE_TEARDOWN(writers)
{
	stmk_close(self->shared->region);
}

static int increment(struct stmk_tx *tx, void *arg)
{
	return counter_step(tx, ((struct shared *)arg)->cells[0], 1);
}

static int increment_often(unsigned int id __attribute__((unused)), void *arg)
{
	struct shared *shared = arg;
	int err = 0;

	for (unsigned long i = 0; i < shared->rounds && !err; i++)
		err = stmk_run(shared->region, shared->mode, increment, shared);
	return err;
}

TEST_F(writers, eight_lose_no_increment)
{
	struct shared *shared = self->shared;

	/* With more workers than CPUs, each commit in turn costs a context switch. */
	shared->rounds = test_scale(variant->mode == STMK_FORWARD ? 10000 : 100000);
	ASSERT_EQ(0, workers_run(8, increment_often, shared));
	EXPECT_EQ(8 * shared->rounds, counter_get(shared->region, shared->cells[0]));
}

static int add(struct stmk_tx *tx, void *arg)
{
	struct shared *shared = arg;

	pace_inc(shared->attempts);
	return stmk_add(tx, shared->cells[0], 0, 1);
}

static int add_often(unsigned int id __attribute__((unused)), void *arg)
{
	struct shared *shared = arg;
	int err = 0;

	for (unsigned long i = 0; i < shared->rounds && !err; i++)
		err = stmk_run(shared->region, shared->mode, add, shared);
	return err;
}

TEST_F(writers, adds_never_conflict)
{
	struct shared *shared = self->shared;

	shared->rounds = test_scale(10000);
	ASSERT_EQ(0, workers_run(4, add_often, shared));
	EXPECT_EQ(4 * shared->rounds, counter_get(shared->region, shared->cells[0]));
	EXPECT_EQ(4 * shared->rounds, shared->attempts);
}

/* Each takes its cell only if neither is taken. Both first attempts read before either writes. */
static int take_if_free(struct stmk_tx *tx, void *arg)
{
	struct actor *actor = arg;
	struct shared *shared = actor->shared;
	const stmk_ref *pair = &shared->cells[shared->rounds * 2];
	bool taken = counter_read(tx, pair[0]) | counter_read(tx, pair[1]);

	if (!actor->attempts++) {
		pace_inc(shared->arrived);
		if (!pace_await(pace_get(shared->arrived) == 2))
			return -ETIMEDOUT;
	}
	return taken ? 0 : counter_write(tx, pair[actor->id], 1);
}

static int take(unsigned int id, void *arg)
{
	struct actor actor = { arg, id, 0 };

	return stmk_run(actor.shared->region, actor.shared->mode, take_if_free, &actor);
}

TEST_F(writers, no_write_skew)
{
	struct shared *shared = self->shared;

	for (; shared->rounds < CELLS / 2; shared->rounds++) {
		const stmk_ref *pair = &shared->cells[shared->rounds * 2];

		shared->arrived = 0;
		ASSERT_EQ(0, workers_run(2, take, shared));
		EXPECT_EQ(1, counter_get(shared->region, pair[0]) +
			     counter_get(shared->region, pair[1]));
	}
}

static int step_all(struct stmk_tx *tx, void *arg)
{
	for (int i = 0; i < CELLS; i++)
		counter_step(tx, ((struct shared *)arg)->cells[i], 1);
	return 0;
}

static int step_all_once(unsigned int id __attribute__((unused)), void *arg)
{
	return stmk_run(((struct shared *)arg)->region, STMK_RESTART, step_all, arg);
}

/* The cells are always equal. Another worker moves them on at a later read in each attempt. */
static int compare_while_overtaken(struct stmk_tx *tx, void *arg)
{
	struct shared *shared = arg;
	int64_t first = counter_read(tx, shared->cells[0]), value;
	unsigned long attempt = ++shared->attempts;

	for (int i = 1; i < CELLS; i++) {
		if (i == attempt % 8 && shared->commits < 7) {
			shared->commits++;
			test_must(workers_run(1, step_all_once, shared), "the rival");
		}
		value = counter_read(tx, shared->cells[i]);
		shared->broken += value != COUNTER_FAILED && value != first;
	}
	return step_all(tx, shared);
}

TEST_F(writers, attempts_that_abort_see_the_invariant)
{
	struct shared *shared = self->shared;

	ASSERT_EQ(0, stmk_run(shared->region, variant->mode, compare_while_overtaken, shared));
	EXPECT_EQ(8, shared->attempts);
	EXPECT_EQ(0, shared->broken);
	EXPECT_EQ(8, counter_get(shared->region, shared->cells[CELLS - 1]));
}

FIXTURE(readers) {
	struct shared *shared;
};

MODE_VARIANTS(readers);
ADD_READERS(readers);

FIXTURE_SETUP(readers)
{
	self->shared = open_shared(variant->mode, variant->flags);
}

FIXTURE_TEARDOWN(readers)
{
	stmk_close(self->shared->region);
}

static int step_all_until_done(unsigned int id, void *arg)
{
	static const unsigned int modes[] = { MODES_WRITING };
	struct shared *shared = arg;
	int err = 0;

	for (; !err && !pace_get(shared->done); pace_inc(shared->commits))
		err = stmk_run(shared->region, modes[id++ % ARRAY_SIZE(modes)], step_all, shared);
	return err;
}

/* It lets at least @rounds commits pass after each read. */
static int compare_slowly(struct stmk_tx *tx, void *arg)
{
	struct shared *shared = arg;
	int64_t first = counter_read(tx, shared->cells[0]);

	shared->attempts++;
	for (int i = 1; i < CELLS; i++) {
		unsigned long until = pace_get(shared->commits) + shared->rounds;

		if (!pace_await(pace_get(shared->commits) >= until))
			return -ETIMEDOUT;
		shared->broken += counter_read(tx, shared->cells[i]) != first;
	}
	return 0;
}

TEST_F(readers, a_slow_one_finishes_on_its_first_try)
{
	struct shared *shared = self->shared;
	struct workers *writers = workers_start(2, step_all_until_done, shared);

	shared->rounds = test_scale(1000);
	EXPECT_EQ(0, stmk_run(shared->region, variant->mode, compare_slowly, shared));
	pace_set(shared->done, true);
	EXPECT_EQ(0, workers_wait(writers, NULL));
	EXPECT_EQ(1, shared->attempts);
	EXPECT_EQ(0, shared->broken);
}

TEST_F(readers, quick_ones_never_abort)
{
	struct shared *shared = self->shared;
	struct workers *writers = workers_start(2, step_all_until_done, shared);
	unsigned long runs = 0, commits = test_scale(5000);
	int err = 0;

	for (; !err && pace_get(shared->commits) < commits; runs++)
		err = stmk_run(shared->region, variant->mode, compare_slowly, shared);
	pace_set(shared->done, true);
	EXPECT_EQ(0, workers_wait(writers, NULL));
	EXPECT_EQ(0, err);
	EXPECT_EQ(runs, shared->attempts);
	EXPECT_EQ(0, shared->broken);
}

TEST_HARNESS_MAIN
