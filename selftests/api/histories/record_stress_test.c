// SPDX-License-Identifier: GPL-2.0
/*
 * Workers fight over a few objects, are killed if they are processes, and are judged.
 *
 * Inside its bodies each worker also takes steps on handles of its own, so that
 * transactions overlap however few CPUs there are.
 */
#include <inttypes.h>
#include <sched.h>

#include <kselftest_harness.h>
#include <stmk.h>

#include "signal_stream.h"
#include "test_recording.h"
#include "test_region.h"
#include "workers.h"

#define WORKERS		3
#define SIDE_HANDLES	5
#define MAX_CELLS	48
#define ROUNDS		3
#define KILLS		8
/* More than a slot's log holds. */
#define LONG_READS	5000

/* What a test asks for. The rest of each round's mix comes from the seed. */
struct plan {
	unsigned int modes[12];
	unsigned int nr_modes;
	unsigned int yield_odds;
	bool feeds;
	unsigned int open_flags;
	uint64_t max_bytes;
	size_t big_write;
};

struct arena {
	struct plan plan;
	struct stmk_region *region;
	stmk_ref cells[MAX_CELLS];
	unsigned int nr_cells, max_steps, gc_odds;
	bool blind_writes;
	uint64_t seed;
	unsigned long done, goal;
	bool stop;
};

struct job {
	struct arena *arena;
	uint64_t random;
	bool writes;
};

struct side {
	struct stmk_tx *tx;
	struct job job;
	unsigned int steps;	/* that its transaction has left; 0 between transactions */
};

struct worker {
	struct arena *arena;
	uint64_t random;
	struct job job;
	unsigned int mode, attempts;
	struct stmk_tx *feeder;
	struct side sides[SIDE_HANDLES];
	int err;
};

static stmk_ref pick(struct job *job)
{
	return job->arena->cells[test_below(&job->random, job->arena->nr_cells)];
}

/* Replaces the object that a name is bound to, overwrites it, or unbinds it. */
static void rebind(struct stmk_tx *tx, struct job *job, const char *name)
{
	uint64_t choice = test_below(&job->random, 4), *data;
	stmk_ref old, new = STMK_NULL;

	if (stmk_lookup(tx, name, &old))
		return;
	if (old && job->writes && choice == 0) {
		stmk_write(tx, old, &job->random, sizeof(job->random));
		return;
	}
	if (old && test_below(&job->random, 2))
		stmk_read(tx, old, 1);
	if (!job->writes)
		return;
	if (old)
		stmk_free(tx, old);
	data = choice > 1 ? stmk_alloc(tx, 13, &new) : NULL;
	if (data)
		*data = job->random;
	stmk_bind(tx, name, new);
}

static void modify(struct stmk_tx *tx, struct job *job)
{
	stmk_ref ref = pick(job);
	uint64_t *words = stmk_modify(tx, ref, 2 * sizeof(*words));

	if (!words)
		return;
	/* Few values, so that they repeat. */
	words[0] = (words[0] + 1) % 4;
	if (test_below(&job->random, 4))
		stmk_publish(tx, ref);
}

static int modify_and_fail(struct stmk_tx *tx, void *job)
{
	modify(tx, job);
	return 1;
}

static void overwrite(struct stmk_tx *tx, struct job *job)
{
	uint64_t words[256] = { test_below(&job->random, 4) };

	stmk_write(tx, pick(job), words, words[0] ? 16 : job->arena->plan.big_write ?: 24);
}

static void take_step(struct stmk_tx *tx, struct job *job)
{
	switch (test_below(&job->random, job->writes ? 20 : 12)) {
	case 0:
		rebind(tx, job, test_below(&job->random, 2) ? "odd" : "even");
		break;
	case 1 ... 11:
		stmk_read(tx, pick(job), 8);
		break;
	case 12 ... 15:
		if (job->arena->blind_writes) {
			overwrite(tx, job);
			break;
		}
		/* fallthrough */
	case 16 ... 17:
		modify(tx, job);
		break;
	case 18:
		stmk_add(tx, job->arena->cells[test_below(&job->random, 2)], 8, -5);
		break;
	default:
		stmk_nested(tx, modify_and_fail, job);
	}
}

static unsigned int new_job(struct worker *worker, struct job *job)
{
	const struct plan *plan = &worker->arena->plan;
	unsigned int mode = plan->modes[test_below(&worker->random, plan->nr_modes)];

	*job = (struct job){
		worker->arena, test_random(&worker->random),
		mode != STMK_READ_ONLY && mode != STMK_SNAPSHOT,
	};
	return mode;
}

/* Only a writer may meet a conflict, and only a small region may be full. */
static void note_result(struct worker *worker, const struct job *job, int result)
{
	if (result < 0 && !(result == -EAGAIN && job->writes) &&
	    !(result == -ENOSPC && worker->arena->plan.max_bytes))
		worker->err = result;
	__atomic_add_fetch(&worker->arena->done, 1, __ATOMIC_RELAXED);
}

/* However it ends, its reads go on counting. */
static int end_side(struct worker *worker, struct side *side)
{
	int err;

	switch (test_below(&worker->random, 64)) {
	case 0:
		stmk_tx_close(side->tx);
		side->tx = NULL;
		return stmk_tx_open(worker->arena->region, &side->tx);
	case 1 ... 3:
		stmk_abort(side->tx);
		return 0;
	case 4 ... 6:
		/* A snapshot cannot wait, nor can one that has read nothing. */
		err = stmk_wait_fd(side->tx);
		return err == -EINVAL ? 0 : err;
	default:
		return stmk_commit(side->tx);
	}
}

static void step_aside(struct worker *worker)
{
	/* The last handle moves seldom, and so is overtaken by many. */
	struct side *side = &worker->sides[test_below(&worker->random, 8) ?
		test_below(&worker->random, SIDE_HANDLES - 1) : SIDE_HANDLES - 1];

	if (worker->err)
		return;
	if (!side->steps) {
		unsigned int mode = new_job(worker, &side->job) & ~STMK_MAY_FORWARD;
		/* A handle cannot roll back, and one that forwarded would wait for this thread. */
		bool able = mode != STMK_ROLLBACK && mode != STMK_FORWARD;
		int err = stmk_begin(side->tx, able ? mode : STMK_REORDER);

		if (err) {
			worker->err = err;
			return;
		}
		side->steps = 2 + test_below(&worker->random, worker->arena->max_steps);
	}
	if (--side->steps)
		take_step(side->tx, &side->job);
	else
		note_result(worker, &side->job, end_side(worker, side));
}

static void let_others_in(struct worker *worker)
{
	unsigned int odds = worker->mode == STMK_ROLLBACK ? 6 : 3;

	if (!test_below(&worker->random, worker->arena->plan.yield_odds))
		sched_yield();
	/* Later attempts are left alone, since one with priority would wait for itself. */
	while (worker->attempts < 3 && test_below(&worker->random, odds))
		step_aside(worker);
}

/*
 * Reads an object whose new value is on offer, and only then has that committed or
 * withdrawn. It must be the body's first step, or the feeder would wait for the body.
 */
static void read_an_offer(struct worker *worker, struct stmk_tx *tx)
{
	struct job job = { worker->arena, test_random(&worker->random), true };
	uint64_t words[2] = { job.random };
	stmk_ref ref = pick(&job);

	worker->err = worker->err ?: stmk_begin(worker->feeder, STMK_FORWARD);
	stmk_write(worker->feeder, ref, words, sizeof(words));
	stmk_read(tx, ref, 8);
	if (test_below(&job.random, 4))
		note_result(worker, &job, stmk_commit(worker->feeder));
	else
		stmk_abort(worker->feeder);
}

static int body(struct stmk_tx *tx, void *arg)
{
	struct worker *worker = arg;
	struct job job = worker->job;
	unsigned int steps = 1 + test_below(&job.random, job.arena->max_steps);

	/* A rollback would come back into the middle of it. */
	if (!worker->attempts++ && job.arena->plan.feeds && worker->mode != STMK_ROLLBACK &&
	    !(worker->mode & STMK_MAY_ROLLBACK) && !test_below(&worker->random, 3))
		read_an_offer(worker, tx);
	while (steps-- && !stmk_error(tx)) {
		take_step(tx, &job);
		let_others_in(worker);
		if (worker->attempts == 1 && !test_below(&worker->random, 2000))
			for (int i = 0; i < LONG_READS; i++)
				stmk_read(tx, job.arena->cells[i % 3], 8);
	}
	return !test_below(&job.random, 20);
}

static unsigned long progress(const struct arena *arena)
{
	return __atomic_load_n(&arena->done, __ATOMIC_RELAXED);
}

static bool is_over(const struct arena *arena)
{
	return progress(arena) >= arena->goal && __atomic_load_n(&arena->stop, __ATOMIC_RELAXED);
}

static int work(unsigned int id, void *arg)
{
	struct arena *arena = arg;
	struct worker worker = {
		.arena = arena,
		.random = mix64(arena->seed + id) + progress(arena),
	};

	worker.err = stmk_tx_open(arena->region, &worker.feeder);
	for (int i = 0; i < SIDE_HANDLES; i++)
		worker.err = worker.err ?: stmk_tx_open(arena->region, &worker.sides[i].tx);
	while (!worker.err && !is_over(arena)) {
		worker.mode = new_job(&worker, &worker.job);
		worker.attempts = 0;
		note_result(&worker, &worker.job,
			    stmk_run(arena->region, worker.mode, body, &worker));
		if (!test_below(&worker.random, arena->gc_odds))
			worker.err = worker.err ?: stmk_gc(arena->region);
	}
	for (int i = 0; i < SIDE_HANDLES; i++)
		stmk_tx_close(worker.sides[i].tx);
	stmk_tx_close(worker.feeder);
	return worker.err;
}

static int make_cells(struct stmk_tx *tx, void *arg)
{
	struct arena *arena = arg;

	for (int i = 0; i < arena->nr_cells; i++)
		stmk_alloc(tx, 16, &arena->cells[i]);
	return 0;
}

static int read_cells(struct stmk_tx *tx, void *arg)
{
	struct arena *arena = arg;

	for (int i = 0; i < arena->nr_cells; i++)
		stmk_read(tx, arena->cells[i], 16);
	return 0;
}

/* Kills by progress and not by time, so that slow guests do the same work. */
static void kill_workers(struct arena *arena, struct workers *workers)
{
	uint64_t random = arena->seed;

	for (int i = 1; i <= KILLS; i++) {
		/* The bound is for workers that have failed. */
		for (int waits = 0; waits < 5000; waits++) {
			usleep(500);
			if (progress(arena) > i * arena->goal / KILLS / 2)
				break;
		}
		workers_restart(workers, test_below(&random, WORKERS));
	}
}

struct totals {
	unsigned int by_status[TX_ABORTED + 1];
	uint64_t commits, reordered, rollbacks, forwarded;
};

static void run_round(struct __test_metadata *_metadata, struct arena *arena, enum stmk_order order,
		      struct totals *totals)
{
	struct stmk_options options = {
		.size = sizeof(options), .max_bytes = arena->plan.max_bytes, .order = order,
	};
	unsigned int flags = STMK_O_CREAT | (test_is_local() ? STMK_O_LOCAL : 0);
	const char *dir = test_record_start();
	const struct test_judgement *j;
	struct workers *workers;
	struct stmk_stats stats;

	ASSERT_EQ(0, stmk_open(NULL, flags | arena->plan.open_flags, &options, &arena->region));
	ASSERT_EQ(0, stmk_run(arena->region, STMK_RESTART, make_cells, arena));
	workers = workers_start(WORKERS, work, arena);
	if (!test_is_local())
		kill_workers(arena, workers);
	__atomic_store_n(&arena->stop, true, __ATOMIC_RELAXED);
	EXPECT_EQ(0, workers_wait(workers, NULL));
	EXPECT_EQ(0, stmk_run(arena->region, STMK_SNAPSHOT, read_cells, arena));
	ASSERT_EQ(0, stmk_stat(arena->region, &stats, sizeof(stats)));
	stmk_close(arena->region);

	j = test_record_judge(dir);
	ASSERT_TRUE(j->opaque)
		TH_LOG("%s is kept; %s", dir, j->report);
	EXPECT_GE(j->transactions, arena->goal / 2);
	EXPECT_GE(j->by_status[TX_COMMITTED] + j->by_status[TX_PENDING], stats.commits);
	for (int i = 0; i <= TX_ABORTED; i++)
		totals->by_status[i] += j->by_status[i];
	totals->commits += stats.commits;
	totals->reordered += stats.reordered;
	totals->rollbacks += stats.rollbacks;
	totals->forwarded += stats.forwarded;
	test_record_stop();
}

static struct totals stress(struct __test_metadata *_metadata, enum stmk_order order,
			    struct plan plan)
{
	static const unsigned int cells[ROUNDS] = { 4, 12, MAX_CELLS };
	struct arena *arena = workers_shared(sizeof(*arena));
	uint64_t random = test_seed();
	struct totals totals = {};

	for (int round = 0; round < ROUNDS; round++) {
		*arena = (struct arena){
			.plan = plan,
			.nr_cells = cells[round],
			.max_steps = 3 + test_below(&random, 2 + 3 * round),
			.gc_odds = 1 << (2 + test_below(&random, 12)),
			.blind_writes = round == 1 || test_below(&random, 2),
			.seed = test_random(&random),
			.goal = test_scale(6000),
		};
		run_round(_metadata, arena, order, &totals);
	}
	TH_LOG("%u committed, %u aborted, %u killed live, %u in mid-commit",
	       totals.by_status[TX_COMMITTED], totals.by_status[TX_ABORTED],
	       totals.by_status[TX_LIVE], totals.by_status[TX_PENDING]);
	TH_LOG("%" PRIu64 " reordered, %" PRIu64 " rollbacks, %" PRIu64 " values forwarded",
	       totals.reordered, totals.rollbacks, totals.forwarded);
	EXPECT_TRUE(test_is_local() || totals.by_status[TX_LIVE]);
	return totals;
}

FIXTURE(order) {};
FIXTURE_VARIANT(order) { enum stmk_order order; };
FIXTURE_VARIANT_ADD(order, real_time) { STMK_ORDER_REAL_TIME };
FIXTURE_VARIANT_ADD(order, handle) { STMK_ORDER_HANDLE };
FIXTURE_VARIANT_ADD(order, none) { STMK_ORDER_NONE };
FIXTURE_SETUP(order) {}
FIXTURE_TEARDOWN(order) {}

/* No snapshots, since nothing is reordered across one. */
static const struct plan reordering = {
	.modes = { [0 ... 3] = STMK_REORDER, STMK_READ_ONLY, STMK_RESTART },
	.nr_modes = 6,
	.yield_odds = 50,
};

static const struct plan every_mode = {
	.modes = {
		STMK_AUTO, STMK_AUTO | STMK_MAY_ROLLBACK | STMK_MAY_FORWARD, STMK_RESTART,
		STMK_REORDER, STMK_ROLLBACK, STMK_ROLLBACK, STMK_FORWARD, STMK_FORWARD,
		STMK_FORWARD, STMK_FORWARD, STMK_READ_ONLY, STMK_SNAPSHOT,
	},
	.nr_modes = 12,
	.yield_odds = 8,
	.feeds = true,
};

TEST_F(order, full_of_reorderings)
{
	struct totals totals = stress(_metadata, variant->order, reordering);

	EXPECT_GE(totals.reordered, totals.commits / 100);
}

TEST_F(order, every_mode)
{
	struct totals totals = stress(_metadata, variant->order, every_mode);

	EXPECT_GT(totals.reordered, 0);
	/* A 32-bit body restarts instead. */
	EXPECT_EQ(sizeof(long) == 8, totals.rollbacks > 0);
	EXPECT_GT(totals.forwarded, 0);
}

TEST_F(order, plain_ioctls)
{
	struct plan plan = every_mode;

	plan.open_flags = STMK_O_PLAIN;
	stress(_metadata, variant->order, plan);
}

/* The graph and the old versions keep running out of room. */
TEST_F(order, small_region)
{
	struct plan plan = reordering;

	plan.max_bytes = 256 << 10;
	plan.big_write = 2048;
	stress(_metadata, variant->order, plan);
}

TEST(signals_do_not_stop_a_recording)
{
	signal_stream_start(SA_RESTART);
	stress(_metadata, STMK_ORDER_REAL_TIME, every_mode);
}

TEST_HARNESS_MAIN
