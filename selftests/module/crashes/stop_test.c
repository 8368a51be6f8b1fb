// SPDX-License-Identifier: GPL-2.0
/* Processes that stop in mid-transaction, and holders of priority that stop or die. */
#include <errno.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "modes.h"
#include "pace.h"
#include "priority.h"
#include "test_region.h"
#include "workers.h"

static const unsigned int modes[] = { MODES_ALL };

/* The two counters are always equal. */
struct shared {
	struct stmk_region *region;
	stmk_ref x, y;
	uint64_t expiry;
	pid_t tids[2];
	bool broken, go;
	unsigned int prepared;
};

struct actor {
	struct shared *shared;
	unsigned int mode;
	bool stop;
};

FIXTURE(stop) {
	struct shared *shared;
	struct stmk_region *region;
};

FIXTURE_SETUP(stop)
{
	self->region = test_region_open(NULL);
	self->shared = workers_shared(sizeof(*self->shared));
	self->shared->region = self->region;
	self->shared->x = counter_new(self->region, 0);
	self->shared->y = counter_new(self->region, 0);
}

FIXTURE_TEARDOWN(stop)
{
	stmk_close(self->region);
}

static int step_both(struct stmk_tx *tx, void *arg)
{
	struct actor *actor = arg;
	struct shared *shared = actor->shared;
	const int64_t *held = stmk_read(tx, shared->x, sizeof(*held));
	int64_t x = held ? pace_get(*held) : 0, y;
	bool writes = mode_writes(actor->mode);

	if (writes)
		counter_write(tx, shared->x, x + 1);
	if (actor->stop) {
		actor->stop = false;
		raise(SIGSTOP);
	}
	y = counter_read(tx, shared->y);
	/* Only forwarding is not opaque. */
	if (held && (pace_get(*held) != x ||
		     (y != x && y != COUNTER_FAILED && actor->mode != STMK_FORWARD)))
		shared->broken = true;
	return writes ? counter_write(tx, shared->y, y + 1) : 0;
}

static int step_with_a_stop(unsigned int id, void *arg)
{
	struct actor actor = { arg, modes[id], true };

	return stmk_run(actor.shared->region, actor.mode, step_both, &actor);
}

/* With a deadline that has passed, any wait for the stopped ones would be an error. */
TEST_F(stop, for_ten_seconds_in_every_mode)
{
	struct workers *stopped = workers_start(ARRAY_SIZE(modes), step_with_a_stop, self->shared);
	struct actor actor = { .shared = self->shared };
	int64_t steps = 0;
	uint64_t until;

	for (size_t id = 0; id < ARRAY_SIZE(modes); id++) {
		ASSERT_TRUE(workers_await_stop(stopped, id));
		steps += mode_writes(modes[id]);
	}
	for (until = pace_now() + 10000 * PACE_MS; pace_now() < until; pace_sleep(100 * PACE_MS)) {
		for (int i = 0; i < 200; i++) {
			actor.mode = modes[i % ARRAY_SIZE(modes)];
			/* Forwarding waits once for a stopped forwarder, for a bounded time. */
			ASSERT_EQ(0, stmk_run_until(self->region, actor.mode, step_both, &actor,
						    actor.mode == STMK_FORWARD ? UINT64_MAX : 0));
			steps += mode_writes(actor.mode);
		}
	}
	for (size_t id = 0; id < ARRAY_SIZE(modes); id++)
		kill(workers_pid(stopped, id), SIGCONT);
	EXPECT_EQ(0, workers_wait(stopped, NULL));
	EXPECT_FALSE(self->shared->broken);
	EXPECT_EQ(steps, counter_get(self->region, self->shared->x));
	EXPECT_EQ(steps, counter_get(self->region, self->shared->y));
}

static int stop_with_priority(unsigned int id __attribute__((unused)), void *arg)
{
	struct shared *shared = arg;
	struct stmk_tx *tx = test_tx_open(shared->region);

	shared->expiry = priority_take(shared->region, tx, shared->x);
	raise(SIGSTOP);
	return stmk_commit(tx);
}

static struct workers *start_holder(struct shared *shared)
{
	struct workers *holder = workers_start(1, stop_with_priority, shared);

	test_must(workers_await_stop(holder, 0) ? 0 : -ECHILD, __func__);
	return holder;
}

TEST_F(stop, a_holder_delays_rivals_for_its_lease_and_readers_never)
{
	struct shared *shared = self->shared;
	struct workers *holder = start_holder(shared);
	uint64_t latest = pace_now() + STMK_LEASE_MAX_NS + 1;
	struct actor reader = { shared, STMK_SNAPSHOT, false };

	for (size_t i = 0; i < ARRAY_SIZE(modes); i++)
		EXPECT_EQ(0, stmk_run_until(self->region, modes[i], step_both, &reader, 0));
	EXPECT_EQ(0, priority_rival(self->region, shared->y, 0));
	EXPECT_EQ(0, priority_rival(self->region, shared->x, latest));
	EXPECT_LE(shared->expiry, pace_now());

	kill(workers_pid(holder, 0), SIGCONT);
	EXPECT_EQ(-EAGAIN, workers_wait(holder, NULL));
	EXPECT_EQ(1, counter_get(self->region, shared->x));
}

static int rival(unsigned int id __attribute__((unused)), void *arg)
{
	struct shared *shared = arg;

	return priority_rival(shared->region, shared->x, shared->expiry);
}

/* One rival is killed as it waits. The other would time out were it not woken. */
TEST_F(stop, a_killed_holder_lets_rivals_go_at_once)
{
	struct shared *shared = self->shared;
	struct workers *holder = start_holder(shared), *killed, *woken;
	bool in_time;
	int err;

	killed = workers_start(1, rival, shared);
	woken = workers_start(1, rival, shared);
	pace_sleep(200 * PACE_MS);
	err = workers_kill(killed);
	EXPECT_TRUE((!err && !counter_get(self->region, shared->x)) ||
		    pace_now() >= shared->expiry);
	ASSERT_EQ(0, workers_kill(holder));
	in_time = pace_now() < shared->expiry - STMK_LEASE_MAX_NS / 2;
	EXPECT_TRUE(!workers_wait(woken, NULL) || !in_time);
	EXPECT_EQ(0, priority_rival(self->region, shared->x, 0));
}

static int queue_up(unsigned int id, void *arg)
{
	struct shared *shared = arg;
	struct stmk_tx *tx = test_tx_open(shared->region);

	if (!pace_await(pace_get(shared->prepared) == id))
		return -ETIMEDOUT;
	priority_lose(shared->region, tx, PRIORITY_LOSSES);
	pace_inc(shared->prepared);
	if (!pace_await(pace_get(shared->go)))
		return -ETIMEDOUT;
	pace_set(shared->tids[id], gettid());
	if (stmk_begin(tx, STMK_AUTO))
		return -EDOM;
	/* The elder must still be there to be stopped, however late that comes. */
	while (!id && pace_get(shared->go))
		pace_sleep(PACE_MS);
	return stmk_add(tx, shared->y, 0, 1) ?: stmk_commit(tx);
}

TEST_F(stop, one_that_waits_for_priority_keeps_no_place_in_the_queue)
{
	struct shared *shared = self->shared;
	struct workers *queued = workers_start(2, queue_up, shared), *holder;

	ASSERT_TRUE(pace_await(pace_get(shared->prepared) == 2));
	holder = start_holder(shared);
	pace_set(shared->go, true);
	ASSERT_TRUE(pace_await(pace_get(shared->tids[0]) && pace_get(shared->tids[1]) &&
			       pace_is_asleep(shared->tids[0])));
	kill(shared->tids[0], SIGSTOP);
	ASSERT_TRUE(workers_await_stop(queued, 0));
	ASSERT_EQ(0, workers_kill(holder));

	ASSERT_TRUE(pace_await(counter_get(self->region, shared->y) == 1));
	pace_set(shared->go, false);
	kill(shared->tids[0], SIGCONT);
	EXPECT_EQ(0, workers_wait(queued, NULL));
	EXPECT_EQ(2, counter_get(self->region, shared->y));
}

TEST_HARNESS_MAIN
