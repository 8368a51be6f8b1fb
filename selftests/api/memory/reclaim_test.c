// SPDX-License-Identifier: GPL-2.0
/* Memory stays for as long as a reader holds it, and comes back when none does. */
#include <errno.h>
#include <pthread.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "modes.h"
#include "pace.h"
#include "test_region.h"
#include "workers.h"

#define THREADS		100
#define NODES		200
#define NODE_WORDS	125

/* Each word of a node is its own ref, which no later user of its memory has. */
static stmk_ref new_node(struct stmk_tx *tx)
{
	stmk_ref ref, *words = stmk_alloc(tx, NODE_WORDS * sizeof(*words), &ref);

	for (int i = 0; words && i < NODE_WORDS; i++)
		words[i] = ref;
	return ref;
}

static const stmk_ref *read_node(struct stmk_tx *tx, stmk_ref ref)
{
	return stmk_read(tx, ref, NODE_WORDS * sizeof(ref));
}

static bool is_intact(const stmk_ref *words, stmk_ref ref)
{
	for (int i = 0; words && i < NODE_WORDS; i++)
		if (words[i] != ref)
			return false;
	return words;
}

struct shared {
	struct stmk_region *region;
	unsigned int mode;
	stmk_ref link, nodes[NODES];
	unsigned long swaps, broken;
	pthread_barrier_t barrier;
	bool done;
};

FIXTURE(held) {
	struct shared *shared;
	struct stmk_region *region;
	struct stmk_tx *tx;
};

MODE_VARIANTS(held);
ADD_READERS(held);
MODE_VARIANT(held, restart, STMK_RESTART, 0);
MODE_VARIANT(held, reorder, STMK_REORDER, 0);

FIXTURE_SETUP(held)
{
	self->region = test_region_open_as(variant->flags, NULL);
	self->tx = test_tx_open(self->region);
	self->shared = workers_shared(sizeof(*self->shared));
	self->shared->region = self->region;
	self->shared->mode = variant->mode;
	self->shared->link = counter_new(self->region, STMK_NULL);
}

FIXTURE_TEARDOWN(held)
{
	stmk_tx_close(self->tx);
	stmk_close(self->region);
}

static int make_nodes(struct stmk_tx *tx, void *arg)
{
	for (int i = 0; i < NODES; i++)
		((stmk_ref *)arg)[i] = new_node(tx);
	return 0;
}

static int free_nodes(struct stmk_tx *tx, void *arg)
{
	for (int i = 0; i < NODES; i++)
		stmk_free(tx, ((stmk_ref *)arg)[i]);
	return 0;
}

/* Gives whatever memory is free to other objects. */
static void reuse_memory(struct stmk_region *region)
{
	stmk_ref refs[NODES];

	for (int round = 0; round < 3; round++) {
		test_region_settle(region);
		test_must(stmk_run(region, STMK_AUTO, make_nodes, refs), "make_nodes");
		test_must(stmk_run(region, STMK_AUTO, free_nodes, refs), "free_nodes");
	}
}

static int hold_nodes(struct stmk_tx *tx, void *arg)
{
	struct shared *shared = arg;
	const stmk_ref *first = read_node(tx, shared->nodes[0]), *words;

	pthread_barrier_wait(&shared->barrier);
	pthread_barrier_wait(&shared->barrier);
	if (!is_intact(first, shared->nodes[0]))
		pace_inc(shared->broken);
	/* The others are a conflict for a mode that does not read the past. */
	for (int i = 1; i < NODES && shared->mode != STMK_RESTART; i++) {
		words = read_node(tx, shared->nodes[i]);
		if (!is_intact(words, shared->nodes[i]))
			pace_inc(shared->broken);
	}
	return 0;
}

static void *holder(void *arg)
{
	struct shared *shared = arg;

	return (void *)(intptr_t)stmk_run(shared->region, shared->mode, hold_nodes, shared);
}

TEST_F(held, everything_is_freed_under_100_threads)
{
	struct stmk_stats empty = test_region_settle(self->region), full, after;
	struct shared *shared = self->shared;
	pthread_t threads[THREADS];
	void *result;

	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, make_nodes, shared->nodes));
	full = test_region_settle(self->region);
	pthread_barrier_init(&shared->barrier, NULL, THREADS + 1);
	for (int i = 0; i < THREADS; i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, holder, shared));

	pthread_barrier_wait(&shared->barrier);
	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, free_nodes, shared->nodes));
	reuse_memory(self->region);
	EXPECT_EQ(empty.objects, test_region_objects(self->region));
	pthread_barrier_wait(&shared->barrier);

	for (int i = 0; i < THREADS; i++) {
		pthread_join(threads[i], &result);
		EXPECT_EQ(NULL, result);
	}
	EXPECT_EQ(0, shared->broken);
	after = test_region_settle(self->region);
	EXPECT_EQ(empty.bytes_used, after.bytes_used);
	EXPECT_GE(full.bytes_resident - NODES * NODE_WORDS * 4, after.bytes_resident);
}

/* Links a new node, and leaves the old one's ref. */
static int swap_node(struct stmk_tx *tx, void *arg)
{
	struct shared *shared = arg;

	shared->nodes[0] = counter_read(tx, shared->link);
	return counter_write(tx, shared->link, new_node(tx));
}

static int free_node(struct stmk_tx *tx, void *arg)
{
	return *(stmk_ref *)arg ? stmk_free(tx, *(stmk_ref *)arg) : 0;
}

static int unlink_then_free(struct shared *shared)
{
	return stmk_run(shared->region, STMK_AUTO, swap_node, shared) ?:
	       stmk_run(shared->region, STMK_AUTO, free_node, &shared->nodes[0]);
}

TEST_F(held, a_node_is_unlinked_and_then_freed)
{
	struct shared *shared = self->shared;
	const stmk_ref *words;
	stmk_ref ref;

	ASSERT_EQ(0, unlink_then_free(shared));
	/* The reader has the node's address, or as yet only its ref. */
	for (int early = 0; early < 2; early++) {
		ASSERT_EQ(0, stmk_begin(self->tx, variant->mode));
		ref = counter_read(self->tx, shared->link);
		words = early ? read_node(self->tx, ref) : NULL;
		ASSERT_EQ(0, unlink_then_free(shared));
		reuse_memory(self->region);
		words = words ?: read_node(self->tx, ref);
		EXPECT_EQ(!early && variant->mode == STMK_RESTART ? -EAGAIN : 0,
			  stmk_error(self->tx));
		EXPECT_TRUE(!words || is_intact(words, ref));
		stmk_abort(self->tx);
	}
}

static int follow_link(struct stmk_tx *tx, void *arg)
{
	struct shared *shared = arg;
	stmk_ref ref = counter_read(tx, shared->link);
	const stmk_ref *words = read_node(tx, ref);

	for (int i = 0; words && i < 20; i++)
		if (!is_intact(words, ref))
			pace_inc(shared->broken);
	return 0;
}

static int swap_or_follow(unsigned int id, void *arg)
{
	struct shared *shared = arg;
	int err = 0;

	if (id) {
		while (!err && !pace_get(shared->done))
			err = stmk_run(shared->region, shared->mode, follow_link, shared);
		return err;
	}
	for (unsigned long i = test_scale(5000); i && !err; i--)
		err = unlink_then_free(shared) ?: i % 8 ? 0 : stmk_gc(shared->region);
	pace_set(shared->done, true);
	return err;
}

TEST_F(held, nodes_are_unlinked_and_freed_under_running_readers)
{
	ASSERT_EQ(0, unlink_then_free(self->shared));
	EXPECT_EQ(0, workers_run(3, swap_or_follow, self->shared));
	EXPECT_EQ(0, self->shared->broken);
	EXPECT_EQ(2, test_region_objects(self->region));
}

/* The other modes get a tenth, which is enough to show any growth. */
TEST_F(held, one_reader_stays_open_through_a_million_commits)
{
	bool full = variant->mode == STMK_SNAPSHOT && !variant->flags;
	unsigned long commits = test_scale(full ? 1000000 : 100000) / 10;
	stmk_ref x = self->shared->link, y = counter_new(self->region, 5);
	const int64_t *seen;

	ASSERT_EQ(0, stmk_begin(self->tx, variant->mode));
	seen = stmk_read(self->tx, x, sizeof(*seen));
	for (int part = 0; part < 10; part++) {
		counter_bump(self->region, part % 2 ? y : x, commits);
		/* The graph's budget, for a transaction that may yet commit in the past. */
		ASSERT_GT(variant->mode == STMK_REORDER ? 32 << 20 : 2 << 20,
			  test_region_stats(self->region).bytes_resident);
	}
	EXPECT_GE(2, test_region_settle(self->region).old_versions);
	EXPECT_EQ(0, *seen);
	EXPECT_EQ(variant->mode == STMK_RESTART ? COUNTER_FAILED : 5, counter_read(self->tx, y));
	stmk_abort(self->tx);
	EXPECT_EQ(0, test_region_settle(self->region).old_versions);
}

TEST_F(held, an_update_whose_read_was_drained_keeps_no_more_than_another)
{
	struct stmk_tx *writer = test_tx_open(self->region);
	stmk_ref x = self->shared->link;

	ASSERT_EQ(0, stmk_begin(self->tx, variant->mode));
	counter_read(self->tx, x);
	ASSERT_EQ(0, stmk_begin(writer, STMK_RESTART));
	counter_step(writer, x, 1);
	ASSERT_EQ(0, stmk_gc(self->region));
	ASSERT_EQ(0, stmk_commit(writer));
	counter_bump(self->region, x, 100);
	EXPECT_EQ(1, test_region_settle(self->region).old_versions);
	stmk_tx_close(writer);
}

FIXTURE(aborted) {
	struct stmk_region *region;
	stmk_ref x, kept;
	unsigned int round, rivals;
};

#define fixture_t FIXTURE_DATA(aborted)

MODE_VARIANTS(aborted);
ADD_WRITERS(aborted);

FIXTURE_SETUP(aborted)
{
	struct stmk_options options = { .size = sizeof(options), .max_bytes = 256 << 10 };

	self->region = test_region_open_as(variant->flags, &options);
	self->x = counter_new(self->region, 0);
	self->kept = counter_new(self->region, 0);
}

FIXTURE_TEARDOWN(aborted)
{
	stmk_close(self->region);
}

/* Ends in a refusal, an error, a retry, a commit that does not fit, or a conflict. */
static int allocate_and_fail(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;
	stmk_ref ref;

	counter_step(tx, self->x, 1);
	stmk_free(tx, self->kept);
	for (int i = 0; i < 60; i++)
		stmk_alloc(tx, self->round % 2 ? 8 : 500, &ref);
	switch (self->round % 5) {
	case 0:
		return 1;
	case 1:
		return stmk_free(tx, self->kept);
	case 2:
		return stmk_retry(tx);
	case 3:
		return !stmk_alloc(tx, 300000, &ref);
	default:
		if (self->rivals++ % 2)
			return 1;
		counter_bump(self->region, self->x, 1);
		return 0;
	}
}

/* The region is too small to hold what they allocate, even the refs alone. */
TEST_F(aborted, attempts_leak_nothing)
{
	const int results[] = { 1, -ESTALE, -ETIMEDOUT, -ENOSPC, 1 };
	struct stmk_stats before = test_region_settle(self->region), after;

	for (; self->round < 1000; self->round++)
		ASSERT_EQ(results[self->round % 5],
			  stmk_run_until(self->region, variant->mode, allocate_and_fail, self,
					 self->round % 5 == 2 ? 0 : UINT64_MAX));
	after = test_region_settle(self->region);
	EXPECT_EQ(before.objects, after.objects);
	EXPECT_EQ(before.bytes_used, after.bytes_used);
	EXPECT_EQ(0, counter_get(self->region, self->kept));
}

TEST_HARNESS_MAIN
