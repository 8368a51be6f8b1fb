// SPDX-License-Identifier: GPL-2.0
/* Versions that a reader holds cost the probed engine no work, and the other readers no look. */
#include <errno.h>

#include <kselftest_harness.h>

#include "cache.h"
#include "counter.h"
#include "libstmk/core/state.h"
#include "probe.h"
#include "test_region.h"

#define FEW	2000
#define MANY	(10 * FEW)
#define BATCH	100

static stmk_ref refs[MANY];
static struct cache cache;

FIXTURE(held) {
	struct stmk_region *region;
	struct stmk_tx *holder, *passer;
};

FIXTURE_VARIANT(held) {
	enum stmk_mode mode;
};

FIXTURE_VARIANT_ADD(held, snapshot) { STMK_SNAPSHOT };
FIXTURE_VARIANT_ADD(held, read_only) { STMK_READ_ONLY };
FIXTURE_VARIANT_ADD(held, restart) { STMK_RESTART };

#define fixture_t FIXTURE_DATA(held)

static void overwrite(int count)
{
	for (int i = 0; i < count; i++) {
		if (!(i % BATCH))
			test_must(stmk_begin(cache.tx, STMK_RESTART), "stmk_begin");
		stmk_add(cache.tx, refs[i], 0, 1);
		if (!((i + 1) % BATCH) || i + 1 == count)
			test_must(stmk_commit(cache.tx), "stmk_commit");
	}
}

/* Opens a region in which a transaction holds an old version of each of @count counters. */
static void hold(fixture_t *self, enum stmk_mode mode, int count)
{
	struct stmk_options options = { .max_bytes = 4 << 20 };

	self->region = test_region_open(&options);
	self->holder = test_tx_open(self->region);
	self->passer = test_tx_open(self->region);
	cache_open(&cache, self->region);
	for (int i = 0; i < count; i += BATCH)
		counters_new(self->region, refs + i, BATCH, 0);
	test_must(stmk_begin(self->holder, mode), "stmk_begin");
	for (int i = 0; i < count; i++)
		counter_read(self->holder, refs[i]);
	overwrite(count);
	test_must(stmk_gc(self->region), "stmk_gc");
}

static void let_go(fixture_t *self)
{
	stmk_tx_close(self->holder);
	stmk_tx_close(self->passer);
	cache_close(&cache);
	stmk_close(self->region);
}

FIXTURE_SETUP(held)
{
	hold(self, variant->mode, FEW);
}

FIXTURE_TEARDOWN(held)
{
	let_go(self);
}

/* What the background does, after a commit and beside a short snapshot that holds something. */
static unsigned long long work_of_passes(fixture_t *self)
{
	unsigned long long before = probe_work;

	for (int i = 0; i < 40; i++) {
		test_must(stmk_begin(self->passer, STMK_SNAPSHOT), "stmk_begin");
		overwrite(1);
		test_must(stmk_gc(self->region) ?: stmk_gc(self->region), "stmk_gc");
		stmk_abort(self->passer);
	}
	return probe_work - before;
}

TEST_F(held, a_collection_does_not_pass_them_again)
{
	unsigned long long few = work_of_passes(self);

	let_go(self);
	hold(self, variant->mode, MANY);
	EXPECT_GT(2 * few, work_of_passes(self));
	EXPECT_EQ(MANY, test_region_settle(self->region).old_versions);
	stmk_abort(self->holder);
	EXPECT_EQ(0, test_region_settle(self->region).old_versions);
}

static uint32_t looks(const fixture_t *self)
{
	return STMK_GATE_LOOKS(self->holder->view.header->gate);
}

TEST_F(held, refused_commits_make_no_look_until_one_could_help)
{
	unsigned int items = cache_fill(&cache);
	uint32_t before;

	ASSERT_EQ(items, cache_fill(&cache));
	before = looks(self);
	for (int i = 0; i < 100; i++)
		ASSERT_EQ(items, cache_fill(&cache));
	EXPECT_EQ(before, looks(self));

	/* It ends without telling the engine, and the very next commit gets its room. */
	stmk_abort(self->holder);
	EXPECT_EQ(0, cache_turn_over(&cache, 1));
}

/* More snapshots than there are shelves, each with a version of its own of one counter. */
TEST_F(held, each_version_goes_when_its_own_snapshot_does)
{
	enum { SNAPSHOTS = 40 };
	struct stmk_tx *snapshots[SNAPSHOTS];

	for (int i = 0; i < SNAPSHOTS; i++) {
		snapshots[i] = test_tx_open(self->region);
		ASSERT_EQ(0, stmk_begin(snapshots[i], STMK_SNAPSHOT));
		overwrite(1);
		ASSERT_EQ(FEW + i + 1, test_region_settle(self->region).old_versions);
	}
	for (int i = 0; i < SNAPSHOTS; i++) {
		int nr = i * 7 % SNAPSHOTS;

		ASSERT_EQ(1 + nr, counter_read(snapshots[nr], refs[0]));
		stmk_tx_close(snapshots[nr]);
		ASSERT_EQ(FEW + SNAPSHOTS - i - 1, test_region_settle(self->region).old_versions);
	}
}

/* A sweep is taken on by commits, and one counter's list is far longer than one step. */
TEST(a_commit_sweeps_only_part_of_a_long_list)
{
	struct stmk_region *region = test_region_open(NULL);
	unsigned long long before, most = 0;

	probe.journal = 64;
	cache_open(&cache, region);
	refs[0] = counter_new(region, 0);
	for (int i = 0; i < MANY; i++) {
		before = probe_work;
		overwrite(1);
		if (probe_work - before > most)
			most = probe_work - before;
	}
	/* It has swept thousands of versions, with some dozens of blocks for each of 128 a step. */
	EXPECT_GT(MANY / 2, test_region_stats(region).old_versions);
	EXPECT_GT(128 * 100, most);
	cache_close(&cache);
	stmk_close(region);
}

/* Readers whose logs no look has seen. Those beyond the budget go on as snapshots. */
TEST(a_look_takes_in_only_so_many_reads)
{
	enum { READERS = 20, READS = 1000 };
	struct stmk_region *region = test_region_open(NULL);
	struct stmk_tx *readers[READERS];

	probe.look_reads = 3 * READS;
	counters_new(region, refs, READS + 1, 0);
	for (int i = 0; i < READERS; i++) {
		readers[i] = test_tx_open(region);
		ASSERT_EQ(0, stmk_begin(readers[i], STMK_READ_ONLY));
		for (int j = 0; j < READS; j++)
			counter_read(readers[i], refs[j]);
	}
	EXPECT_GT(4 * READS * 32, test_region_settle(region).bytes_held);
	counter_bump(region, refs[0], 1);
	for (int i = 0; i < READERS; i++) {
		EXPECT_EQ(0, counter_read(readers[i], refs[0]));
		stmk_tx_close(readers[i]);
	}
	stmk_close(region);
}

TEST_HARNESS_MAIN
