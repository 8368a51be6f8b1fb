// SPDX-License-Identifier: GPL-2.0
/* Uses that would get round a bound on the engine's work or memory, on the probed engine. */
#include <errno.h>

#include "libstmk/core/tx.h"
#include "kselftest_harness.h"
#include "counter.h"
#include "priority.h"
#include "probe.h"
#include "test_region.h"

#define COUNTERS	300

/* How many allocations are to fail. */
static unsigned int failures;

/* Replaces the shim's. */
bool stmk_shim_should_fail(size_t bytes __attribute__((unused)))
{
	return failures && failures--;
}

FIXTURE(bounds) {
	struct stmk_region *region;
	struct stmk_tx *tx, *other;
	stmk_ref refs[COUNTERS];
};

#define fixture_t FIXTURE_DATA(bounds)

FIXTURE_VARIANT(bounds) {
	enum stmk_order order;
};

FIXTURE_VARIANT_ADD(bounds, real_time) { STMK_ORDER_REAL_TIME };
FIXTURE_VARIANT_ADD(bounds, unordered) { STMK_ORDER_NONE };

FIXTURE_SETUP(bounds)
{
	struct stmk_options options = { .size = sizeof(options), .order = variant->order };

	self->region = test_region_open(&options);
	self->tx = test_tx_open(self->region);
	self->other = test_tx_open(self->region);
	counters_new(self->region, self->refs, COUNTERS, 0);
}

FIXTURE_TEARDOWN(bounds)
{
	stmk_tx_close(self->tx);
	stmk_tx_close(self->other);
	stmk_close(self->region);
}

/* Each scan is live at a look, and so enters the graph outside the budgets. */
static struct stmk_stats scan_beside_a_stalled_reader(fixture_t *self)
{
	test_must(stmk_begin(self->tx, STMK_READ_ONLY), "stmk_begin");
	counter_read(self->tx, self->refs[0]);
	counter_bump(self->region, self->refs[0], 1);
	for (int scan = 0; scan < 200; scan++) {
		test_must(stmk_begin(self->other, STMK_RESTART), "stmk_begin");
		for (int i = 0; i < COUNTERS; i++)
			counter_read(self->other, self->refs[i]);
		test_must(stmk_gc(self->region) ?: stmk_commit(self->other), "a scan");
	}
	return test_region_settle(self->region);
}

TEST_F(bounds, finished_scans_keep_to_the_budget_for_nodes)
{
	probe.nodes = 16;
	EXPECT_GE(2 * probe.nodes, scan_beside_a_stalled_reader(self).graph_nodes);
	EXPECT_EQ(0, counter_read(self->tx, self->refs[0]));
}

TEST_F(bounds, and_to_that_for_reads)
{
	probe.reads = 4 * COUNTERS;
	EXPECT_GE(256 << 10, scan_beside_a_stalled_reader(self).bytes_used);
	EXPECT_EQ(0, counter_read(self->tx, self->refs[0]));
}

static unsigned long long work_of_adds(fixture_t *self, stmk_ref ref, int adds)
{
	unsigned long long before;

	test_must(stmk_begin(self->other, STMK_RESTART), "stmk_begin");
	for (int i = 0; i < adds; i++)
		stmk_add(self->other, ref, i % 2, 1);
	before = probe_work;
	test_must(stmk_commit(self->other), "stmk_commit");
	return probe_work - before;
}

TEST_F(bounds, adds_beside_a_lease_do_not_each_pass_the_objects_readers)
{
	enum { READERS = 200, ADDS = 1000 };
	struct stmk_tx *readers[READERS];
	stmk_ref pairs[2];

	ASSERT_EQ(0, stmk_begin(self->other, STMK_RESTART));
	for (int i = 0; i < 2; i++)
		stmk_alloc(self->other, 16, &pairs[i]);
	ASSERT_EQ(0, stmk_commit(self->other));
	for (int i = 0; i < READERS; i++) {
		readers[i] = test_tx_open(self->region);
		ASSERT_EQ(0, stmk_begin(readers[i], STMK_RESTART));
		counter_read(readers[i], pairs[0]);
	}
	priority_take(self->region, self->tx, self->refs[0]);
	ASSERT_EQ(0, stmk_gc(self->region));
	EXPECT_GT(2 * work_of_adds(self, pairs[1], ADDS), work_of_adds(self, pairs[0], ADDS));
	for (int i = 0; i < READERS; i++)
		stmk_tx_close(readers[i]);
}

#define FIRST_BUCKETS	256

/* Begins a transaction whose drained reads leave the readers' table due to grow. */
static int fill_first_buckets(fixture_t *self)
{
	int err = stmk_begin(self->tx, STMK_RESTART);

	for (int i = 0; i < FIRST_BUCKETS; i++)
		counter_read(self->tx, self->refs[i]);
	return err ?: stmk_gc(self->region);
}

/* In the kernel that happens when whoever makes the look is being killed. */
TEST_F(bounds, a_transaction_commits_though_the_readers_buckets_could_not_grow)
{
	ASSERT_EQ(0, fill_first_buckets(self));
	counter_step(self->tx, self->refs[FIRST_BUCKETS], 1);
	failures = 1;
	ASSERT_EQ(0, stmk_gc(self->region));
	ASSERT_EQ(0, failures);
	EXPECT_EQ(0, stmk_commit(self->tx));
}

TEST_F(bounds, repeated_reads_do_not_each_try_to_grow_them)
{
	enum { REPEATS = 100 };

	ASSERT_EQ(0, fill_first_buckets(self));
	for (int i = 0; i < REPEATS; i++)
		counter_read(self->tx, self->refs[FIRST_BUCKETS - 1 - i % 2]);
	failures = REPEATS;
	EXPECT_EQ(0, stmk_gc(self->region));
	EXPECT_EQ(REPEATS, failures);
	failures = 0;
}

static unsigned long long held_at, longest_hold;

static void measure_hold(bool held)
{
	if (held)
		held_at = probe_work;
	else if (probe_work - held_at > longest_hold)
		longest_hold = probe_work - held_at;
}

/* The most work that is done in one hold of the lock, while a transaction reads and ends. */
static unsigned long long longest_hold_of_a_scan(fixture_t *self, size_t count)
{
	stmk_ref *refs = calloc(count, sizeof(*refs));

	counters_new(self->region, refs, count, 0);
	test_must(stmk_gc(self->region) ?: stmk_begin(self->tx, STMK_RESTART), __func__);
	longest_hold = 0;
	stmk_local_lock_hook = measure_hold;
	for (size_t i = 0; i < count; i++)
		counter_read(self->tx, refs[i]);
	test_must(stmk_commit(self->tx) ?: stmk_gc(self->region), __func__);
	stmk_local_lock_hook = NULL;
	free(refs);
	return longest_hold;
}

TEST_F(bounds, the_readers_buckets_grow_and_shrink_in_short_steps)
{
	unsigned long long few = longest_hold_of_a_scan(self, 20000);

	EXPECT_LT(longest_hold_of_a_scan(self, 200000), 2 * few);
}

/* The work of overwriting an object of several pages, with @holes of one page before it. */
static unsigned long long work_past_holes(fixture_t *self, size_t holes)
{
	stmk_ref *refs = calloc(2 * holes, sizeof(*refs));
	static const char value[20000];
	unsigned long long before;

	stmk_begin(self->tx, STMK_RESTART);
	for (size_t i = 0; i < 2 * holes; i++)
		stmk_alloc(self->tx, 4000, &refs[i]);
	test_must(stmk_commit(self->tx) ?: stmk_begin(self->tx, STMK_RESTART), __func__);
	for (size_t i = 0; i < holes; i++)
		stmk_free(self->tx, refs[2 * i]);
	test_must(stmk_commit(self->tx) ?: stmk_gc(self->region), __func__);
	before = probe_work;
	for (int i = 0; i < 100; i++)
		test_must(stmk_begin(self->tx, STMK_RESTART) ?:
			  stmk_write(self->tx, self->refs[0], value, sizeof(value)) ?:
			  stmk_commit(self->tx), __func__);
	free(refs);
	return probe_work - before;
}

TEST_F(bounds, holes_do_not_slow_allocation)
{
	unsigned long long few = work_past_holes(self, 100);

	EXPECT_LT(work_past_holes(self, 5000), 2 * few);
}

TEST_F(bounds, a_read_of_any_size_takes_one_entry_of_the_log)
{
	const void *objects[2];

	ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
	ASSERT_NE(NULL, stmk_read(self->tx, self->refs[0], 0));
	EXPECT_EQ(1, stmk_tx_nr_reads(self->tx));
	ASSERT_EQ(0, stmk_read_many(self->tx, self->refs + 1, 2, 0, objects));
	EXPECT_EQ(3, stmk_tx_nr_reads(self->tx));
}

TEST_F(bounds, a_small_write_frees_the_index_that_a_large_one_needed)
{
	ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
	for (int i = 0; i < COUNTERS; i++)
		counter_write(self->tx, self->refs[i], 1);
	ASSERT_EQ(0, stmk_commit(self->tx));
	EXPECT_NE(NULL, self->tx->changes.index.places);
	ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
	counter_write(self->tx, self->refs[0], 2);
	ASSERT_EQ(0, stmk_commit(self->tx));
	EXPECT_EQ(NULL, self->tx->changes.index.places);
}

TEST_HARNESS_MAIN
