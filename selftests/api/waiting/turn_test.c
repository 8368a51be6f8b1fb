// SPDX-License-Identifier: GPL-2.0
/* Sleepers on one queue are woken one at a time, and no wake-up is lost. */
#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stmk_queue.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "modes.h"
#include "pace.h"
#include "test_region.h"
#include "workers.h"

#define CROWD	40
#define JOBS	6
/* The one that takes the item, the next in line, and the first again when it comes back. */
#define RUNS_PER_JOB	3
#define STOP	1

/* What the first sleeper in line does with its turn. */
enum fault { FAILS, RETRIES, WANTS_TWO, STALLS, DIES };

struct pool {
	struct stmk_region *region;
	unsigned int mode;
	stmk_ref queue, other, flag;
	stmk_body *work, *first_work;
	enum fault fault;
	unsigned int runs, done, started;
	bool stalled, go_on;
	pid_t tids[CROWD + 1];
	struct workers *crowd, *first;
};

FIXTURE(turn) {
	struct pool *pool;
};

MODE_VARIANTS(turn);
ADD_WRITERS(turn);

FIXTURE_SETUP(turn)
{
	struct pool *pool = workers_shared(sizeof(*pool));

	self->pool = pool;
	pool->region = test_region_open_as(variant->flags, NULL);
	pool->mode = variant->mode;
	pool->flag = counter_new(pool->region, 0);
	ASSERT_EQ(0, stmk_queue_open(pool->region, "queue", STMK_QUEUE_UNBOUNDED, &pool->queue));
	ASSERT_EQ(0, stmk_queue_open(pool->region, "other", 1, &pool->other));
}

/* The flag is no part of any turn, so it wakes every sleeper. */
FIXTURE_TEARDOWN(turn)
{
	struct pool *pool = self->pool;

	pace_set(pool->go_on, true);
	counter_set(pool->region, pool->flag, 1);
	if (pool->crowd)
		EXPECT_EQ(0, workers_wait(pool->crowd, NULL));
	if (pool->first)
		workers_wait(pool->first, NULL);
	stmk_close(pool->region);
}

static int pop(struct stmk_tx *tx, void *pool)
{
	return stmk_queue_pop(tx, ((struct pool *)pool)->queue, NULL);
}

static int push(struct stmk_tx *tx, void *pool)
{
	return stmk_queue_push(tx, ((struct pool *)pool)->queue, "job", 3);
}

static int pop_other(struct stmk_tx *tx, void *pool)
{
	return stmk_queue_pop(tx, ((struct pool *)pool)->other, NULL);
}

static int push_other(struct stmk_tx *tx, void *pool)
{
	return stmk_queue_push(tx, ((struct pool *)pool)->other, "job", 3);
}

static int pop_either(struct stmk_tx *tx, void *pool)
{
	return stmk_or_else(tx, pop_other, pop, pool);
}

static int push_many(struct stmk_tx *tx, void *pool)
{
	for (int i = 0; i < CROWD; i++)
		push(tx, pool);
	return stmk_error(tx);
}

static int attempt(struct stmk_tx *tx, void *arg)
{
	struct pool *pool = arg;

	pace_inc(pool->runs);
	return counter_read(tx, pool->flag) ? STOP : pool->work(tx, pool);
}

static int serve(unsigned int id, void *arg)
{
	struct pool *pool = arg;
	int err;

	pace_set(pool->tids[id], gettid());
	pace_inc(pool->started);
	while (!(err = stmk_run(pool->region, pool->mode, attempt, pool)))
		pace_inc(pool->done);
	return err == STOP ? 0 : err;
}

static int serve_once(unsigned int id, void *arg)
{
	struct pool *pool = arg;

	pace_set(pool->tids[id], gettid());
	pace_inc(pool->started);
	return stmk_run(pool->region, pool->mode, attempt, pool);
}

static bool is_quiet(struct pool *pool)
{
	unsigned int runs = pace_get(pool->runs);

	for (int pass = 0; pass < 2; pass++)
		for (int i = 0; i < CROWD; i++)
			if (!pace_is_asleep(pace_get(pool->tids[i])))
				return false;
	return runs == pace_get(pool->runs);
}

static void gather(struct pool *pool, worker_fn *fn, stmk_body *work)
{
	pool->work = work;
	pool->crowd = workers_start(CROWD, fn, pool);
	test_must(!pace_await(pace_get(pool->started) == CROWD && is_quiet(pool)), "sleeping");
}

/* A sleeper that is slow to get a CPU has others woken, so this gives the least of some jobs. */
static unsigned int runs_per_job(struct pool *pool, stmk_body *job)
{
	unsigned int least = UINT_MAX;

	for (int i = 0; i < JOBS; i++) {
		unsigned int runs = pace_get(pool->runs), done = pace_get(pool->done);

		test_must(stmk_run(pool->region, STMK_RESTART, job, pool), "the job");
		test_must(!pace_await(pace_get(pool->done) == done + 1 && is_quiet(pool)), "work");
		runs = pace_get(pool->runs) - runs;
		least = runs < least ? runs : least;
	}
	return least;
}

TEST_F(turn, one_item_wakes_about_one_consumer)
{
	gather(self->pool, serve, pop);
	EXPECT_GE(RUNS_PER_JOB, runs_per_job(self->pool, push));
}

TEST_F(turn, one_pop_wakes_about_one_producer)
{
	ASSERT_EQ(0, stmk_run(self->pool->region, STMK_RESTART, push_other, self->pool));
	gather(self->pool, serve, push_other);
	EXPECT_GE(RUNS_PER_JOB, runs_per_job(self->pool, pop_other));
}

TEST_F(turn, so_does_an_item_in_either_of_two_queues)
{
	gather(self->pool, serve, pop_either);
	EXPECT_GE(RUNS_PER_JOB, runs_per_job(self->pool, push));
	EXPECT_GE(RUNS_PER_JOB, runs_per_job(self->pool, push_other));
}

TEST_F(turn, a_burst_wakes_enough)
{
	struct pool *pool = self->pool;

	gather(pool, serve_once, pop);
	ASSERT_EQ(0, stmk_run(pool->region, STMK_RESTART, push_many, pool));
	EXPECT_EQ(0, workers_wait(pool->crowd, NULL));
	pool->crowd = NULL;
}

static int misbehave(struct stmk_tx *tx, void *arg)
{
	struct pool *pool = arg;
	int err = counter_read(tx, pool->flag) || pace_get(pool->go_on) ? STOP : pop(tx, pool);

	if (err)
		return err;
	switch (pool->fault) {
	case RETRIES:
		return pace_get(pool->done) ? STOP : stmk_retry(tx);
	case WANTS_TWO:
		return pop(tx, pool);
	case STALLS:
		pace_set(pool->stalled, true);
		return pace_await(pace_get(pool->go_on)) ? STOP : -ETIMEDOUT;
	case DIES:
		if (test_is_local())
			pthread_exit(NULL);
		return raise(SIGKILL);
	default:
		return -EIO;
	}
}

static int go_first(unsigned int id __attribute__((unused)), void *arg)
{
	struct pool *pool = arg;

	pace_set(pool->tids[CROWD], gettid());
	return stmk_run(pool->region, STMK_RESTART, pool->first_work, pool);
}

static void start_first(struct pool *pool, stmk_body *work)
{
	pool->first_work = work;
	pool->first = workers_start(1, go_first, pool);
	test_must(!pace_await(pace_get(pool->tids[CROWD]) && pace_is_asleep(pool->tids[CROWD])),
		  "sleeping");
}

static bool job_is_done_despite(struct pool *pool, enum fault fault)
{
	pool->fault = fault;
	start_first(pool, misbehave);
	gather(pool, serve, pop);
	test_must(stmk_run(pool->region, STMK_RESTART, push, pool), "push");
	return pace_await(pace_get(pool->done) == 1);
}

TEST_F(turn, passes_on_if_the_first_fails)
{
	EXPECT_TRUE(job_is_done_despite(self->pool, FAILS));
}

TEST_F(turn, passes_on_if_the_first_retries_for_another_reason)
{
	EXPECT_TRUE(job_is_done_despite(self->pool, RETRIES));
}

TEST_F(turn, passes_on_if_the_first_wants_two_items)
{
	EXPECT_TRUE(job_is_done_despite(self->pool, WANTS_TWO));
}

TEST_F(turn, passes_on_if_the_first_stalls_in_its_body)
{
	EXPECT_TRUE(job_is_done_despite(self->pool, STALLS));
	EXPECT_TRUE(pace_await(pace_get(self->pool->stalled)));
}

TEST_F(turn, passes_on_if_the_first_dies)
{
	EXPECT_TRUE(job_is_done_despite(self->pool, DIES));
}

static bool is_ready(int fd, int timeout_ms)
{
	struct pollfd entry = { .fd = fd, .events = POLLIN };

	return TEMP_FAILURE_RETRY(poll(&entry, 1, timeout_ms)) == 1;
}

static struct stmk_tx *having_tried(struct pool *pool)
{
	struct stmk_tx *tx = test_tx_open(pool->region);

	test_must(stmk_begin(tx, mode_for_handle(pool->mode)), "stmk_begin");
	test_must(stmk_queue_try_pop(tx, pool->queue, NULL) != -ENOENT, "the queue is empty");
	return tx;
}

/* Nobody polls these descriptors, so they are as good as frozen. */
TEST_F(turn, gets_past_many_that_never_answer)
{
	struct pool *pool = self->pool;
	struct stmk_tx *deaf[5 * CROWD];

	for (size_t i = 0; i < ARRAY_SIZE(deaf); i++) {
		deaf[i] = having_tried(pool);
		ASSERT_LE(0, stmk_wait_fd(deaf[i]));
	}
	gather(pool, serve, pop);
	ASSERT_EQ(0, stmk_run(pool->region, STMK_RESTART, push, pool));
	EXPECT_TRUE(pace_await(pace_get(pool->done) == 1));
	for (size_t i = 0; i < ARRAY_SIZE(deaf); i++)
		stmk_tx_close(deaf[i]);
}

TEST_F(turn, one_that_has_timed_out_or_is_cancelled_leaves_the_line)
{
	struct pool *pool = self->pool;
	struct stmk_tx *late = having_tried(pool), *cancelled = having_tried(pool);

	EXPECT_EQ(-ETIMEDOUT, stmk_wait(late, 0));
	gather(pool, serve, pop);
	ASSERT_EQ(0, stmk_tx_set_waits(cancelled, STMK_WAITS_CANCELLED));
	EXPECT_EQ(-ECANCELED, stmk_wait(cancelled, UINT64_MAX));
	EXPECT_GE(RUNS_PER_JOB, runs_per_job(pool, push));
	stmk_tx_close(late);
	stmk_tx_close(cancelled);
}

/* It is the last in line, but it has also read the queue's objects outside the turn. */
TEST_F(turn, one_that_also_peeks_is_woken_by_every_item)
{
	struct pool *pool = self->pool;
	struct stmk_tx *tx;
	int fd;

	gather(pool, serve, pop);
	tx = having_tried(pool);
	ASSERT_EQ(-ENOENT, stmk_queue_peek(tx, pool->queue, NULL));
	fd = stmk_wait_fd(tx);
	ASSERT_EQ(0, stmk_run(pool->region, STMK_RESTART, push, pool));
	EXPECT_TRUE(is_ready(fd, 0));
	stmk_tx_close(tx);
}

/* A semaphore whose sleepers want different amounts. Each amount is a condition of its own. */
static int take_units(struct stmk_tx *tx, struct pool *pool, int64_t wanted)
{
	if (counter_read(tx, pool->other) < wanted)
		return stmk_take_turns(tx, &pool->other, 1, wanted) ?: stmk_retry(tx);
	return counter_step(tx, pool->other, -wanted);
}

static int take_one(struct stmk_tx *tx, void *pool)
{
	return take_units(tx, pool, 1);
}

static int give_one(struct stmk_tx *tx, void *pool)
{
	return counter_step(tx, ((struct pool *)pool)->other, 1);
}

static int take_two(struct stmk_tx *tx, void *arg)
{
	struct pool *pool = arg;

	return counter_read(tx, pool->flag) ? STOP : take_units(tx, pool, 2);
}

/* If the greedy one were in the same line, it would end the calls by joining again. */
TEST_F(turn, a_program_can_use_them_for_its_own_objects)
{
	struct pool *pool = self->pool;

	pool->other = counter_new(pool->region, 0);
	start_first(pool, take_two);
	gather(pool, serve, take_one);
	EXPECT_GE(RUNS_PER_JOB, runs_per_job(pool, give_one));
}

TEST(bad_arguments_are_refused)
{
	struct stmk_region *region = test_region_open(NULL);
	struct stmk_tx *tx = test_tx_open(region);
	stmk_ref refs[STMK_TURN_OBJECTS + 1], none = STMK_NULL;
	const struct { const stmk_ref *refs; size_t count; } bad[] = {
		{ NULL, 1 }, { refs, 0 }, { refs, ARRAY_SIZE(refs) }, { &none, 1 },
	};

	counters_new(region, refs, ARRAY_SIZE(refs), 0);
	EXPECT_EQ(-EINVAL, stmk_take_turns(tx, refs, 1, 0));
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
		ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
		EXPECT_EQ(0, stmk_take_turns(tx, refs, STMK_TURN_OBJECTS, 0));
		EXPECT_EQ(-EINVAL, stmk_take_turns(tx, bad[i].refs, bad[i].count, 0));
		EXPECT_EQ(-EINVAL, stmk_commit(tx));
	}
	stmk_tx_close(tx);
	stmk_close(region);
}

TEST_HARNESS_MAIN
