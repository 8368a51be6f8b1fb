// SPDX-License-Identifier: GPL-2.0
/* Transactions' reads never crowd out data, and one that only reads needs no room at all. */
#include <errno.h>

#include <kselftest_harness.h>
#include <stmk.h>

#include "cache.h"
#include "counter.h"
#include "modes.h"
#include "sleeper.h"
#include "test_region.h"

#define MAX_BYTES	(1 << 20)
/* A counter takes 40 bytes and a read 32, so these fill a quarter and five eighths. */
#define FEW		(MAX_BYTES / 160)
#define MANY		(MAX_BYTES / 64)
#define SCANS		8
/* The items that the nodes and the first reads of a few transactions may displace. */
#define SLACK		4

static stmk_ref refs[MANY];
static struct cache cache;

FIXTURE(room) {
	struct stmk_region *region;
	struct stmk_tx *scans[SCANS];
	int count;
	int attempts;
	bool fills;
	bool writes;
};

MODE_VARIANTS(room);
ADD_WRITERS(room);
ADD_READERS(room);
MODE_VARIANT(room, plain_restart, STMK_RESTART, STMK_O_PLAIN);

#define fixture_t FIXTURE_DATA(room)

static void open_region(fixture_t *self, unsigned int flags, enum stmk_order order, int count)
{
	struct stmk_options options = { .max_bytes = MAX_BYTES, .order = order };

	*self = (fixture_t){ .region = test_region_open_as(flags, &options), .count = count };
	for (int i = 0; i < count; i += 128)
		counters_new(self->region, refs + i, count - i < 128 ? count - i : 128, 1);
	cache_open(&cache, self->region);
}

static void close_region(fixture_t *self)
{
	for (int i = 0; i < SCANS; i++)
		stmk_tx_close(self->scans[i]);
	cache_close(&cache);
	stmk_close(self->region);
}

FIXTURE_SETUP(room)
{
	open_region(self, variant->flags, STMK_ORDER_REAL_TIME, FEW);
}

FIXTURE_TEARDOWN(room)
{
	close_region(self);
}

static int64_t sum(struct stmk_tx *tx, int from, int to)
{
	int64_t total = 0;

	for (int i = from; i < to; i++)
		total += counter_read(tx, refs[i]) == 1;
	return total;
}

/* Starts scans that have read all but the last counter, and that a look has found. */
static void start_scans(fixture_t *self, unsigned int mode, int count)
{
	for (int i = 0; i < count; i++) {
		self->scans[i] = test_tx_open(self->region);
		test_must(stmk_begin(self->scans[i], mode_for_handle(mode)), "stmk_begin");
		sum(self->scans[i], 0, self->count - 1);
		test_must(stmk_error(self->scans[i]) ?: stmk_gc(self->region), "a scan");
	}
}

static unsigned int capacity(fixture_t *self, unsigned int flags)
{
	unsigned int items = cache_fill(&cache);

	close_region(self);
	open_region(self, flags, STMK_ORDER_REAL_TIME, FEW);
	return items;
}

TEST_F(room, live_scans_give_way_to_data_and_finish)
{
	unsigned int items = capacity(self, variant->flags);

	start_scans(self, variant->mode, SCANS);
	EXPECT_LE(items - SLACK, cache_fill(&cache));
	counter_bump(self->region, refs[FEW - 1], 1);
	for (int i = 0; i < SCANS; i++) {
		EXPECT_EQ(FEW - 1, sum(self->scans[i], 0, FEW - 1));
		EXPECT_NE(COUNTER_FAILED, counter_read(self->scans[i], refs[FEW - 1]));
		EXPECT_EQ(0, stmk_commit(self->scans[i]));
	}
}

TEST_F(room, reads_keep_to_their_share)
{
	/* The share is checked once for each log that is drained. */
	uint64_t share = MAX_BYTES / (mode_writes(variant->mode) ? 2 : 4) + 4096 * 32;

	start_scans(self, variant->mode, SCANS);
	EXPECT_GE(share + SCANS * 4096, test_region_stats(self->region).bytes_held);
}

/* Half-way through, another moves 1 from a counter that it has read to one that it has not. */
static int scan(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;
	int64_t total = sum(tx, 0, self->count - 1);

	if (!self->attempts++ && self->fills)
		cache_fill(&cache);
	if (self->attempts == 1 && !self->writes) {
		test_must(stmk_gc(self->region), "stmk_gc");
		counter_bump(self->region, refs[self->count - 1], 1);
	}
	total += counter_read(tx, refs[self->count - 1]) > 0;
	if (self->writes)
		counter_write(tx, refs[0], 1);
	return stmk_error(tx) ?: total == self->count ? 0 : -EDOM;
}

TEST_F(room, a_scan_whose_reads_do_not_fit_runs_once)
{
	for (enum stmk_order order = 0; order <= STMK_ORDER_NONE; order++) {
		close_region(self);
		open_region(self, variant->flags, order, MANY);
		EXPECT_EQ(0, stmk_run(self->region, variant->mode, scan, self));
		EXPECT_EQ(1, self->attempts);
	}
}

TEST_F(room, so_does_one_in_a_region_that_is_full)
{
	cache_fill(&cache);
	EXPECT_EQ(0, stmk_run(self->region, variant->mode, scan, self));
	EXPECT_EQ(1, self->attempts);
}

TEST_F(room, a_frozen_scan_keeps_what_it_reads_afterwards)
{
	bool firm = !mode_writes(variant->mode) || variant->mode == STMK_REORDER;
	const void *item;
	int evicted;

	cache_fill(&cache);
	start_scans(self, variant->mode, 1);
	item = stmk_read(self->scans[0], cache_ref(&cache, 0), CACHE_ITEM_BYTES);
	evicted = cache_turn_over(&cache, 20);
	EXPECT_TRUE(firm ? evicted == -ENOSPC : evicted >= 0 && evicted <= 20 + SLACK);
	EXPECT_TRUE(cache_item_is_whole(item, 0));
}

FIXTURE(writer) {
	fixture_t room;
};

MODE_VARIANTS(writer);
ADD_WRITERS(writer);

FIXTURE_SETUP(writer)
{
	open_region(&self->room, variant->flags, STMK_ORDER_REAL_TIME, 2 * FEW);
	self->room.writes = true;
}

FIXTURE_TEARDOWN(writer)
{
	close_region(&self->room);
}

TEST_F(writer, its_reads_may_take_two_fifths_of_the_region)
{
	EXPECT_EQ(0, stmk_run(self->room.region, variant->mode, scan, &self->room));
	EXPECT_EQ(1, self->room.attempts);
}

TEST_F(writer, the_reads_of_others_make_it_run_again_and_not_fail)
{
	start_scans(&self->room, STMK_RESTART, 1);
	EXPECT_EQ(0, stmk_run(self->room.region, variant->mode, scan, &self->room));
	EXPECT_LE(self->room.attempts, 2);
	EXPECT_EQ(1, counter_read(self->room.scans[0], refs[2 * FEW - 1]));
}

TEST_F(writer, one_that_gave_way_to_data_is_told_to_run_again)
{
	struct stmk_tx *tx;

	start_scans(&self->room, variant->mode, 1);
	tx = self->room.scans[0];
	cache_fill(&cache);
	EXPECT_EQ(0, counter_write(tx, refs[0], 1));
	EXPECT_EQ(-EAGAIN, stmk_commit(tx));
}

TEST_F(writer, one_whose_reads_can_never_fit_fails)
{
	cache_fill(&cache);
	EXPECT_EQ(-ENOSPC, stmk_run(self->room.region, variant->mode, scan, &self->room));
	EXPECT_LE(self->room.attempts, 2);
}

static int scan_and_wait(struct stmk_tx *tx, void *arg)
{
	sum(tx, 0, FEW);
	return sleeper_until_set(tx, arg);
}

TEST(a_sleeper_with_many_reads_gives_way_and_still_wakes)
{
	struct sleeper *sleeper;
	unsigned int items;
	fixture_t self;
	stmk_ref flag;

	open_region(&self, 0, STMK_ORDER_REAL_TIME, FEW);
	items = capacity(&self, 0);
	flag = counter_new(self.region, 0);
	sleeper = sleeper_start((struct sleeper){
		.region = self.region, .mode = STMK_RESTART, .body = scan_and_wait, .ref = flag,
	});
	EXPECT_LE(items - SLACK, cache_fill(&cache));
	counter_set(self.region, flag, 1);
	EXPECT_EQ(0, sleeper_finish(sleeper));
	close_region(&self);
}

TEST_HARNESS_MAIN
