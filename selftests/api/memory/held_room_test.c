// SPDX-License-Identifier: GPL-2.0
/* With max_held_bytes, a stalled snapshot makes no commit fail, and data gets no more room. */
#include <errno.h>

#include <kselftest_harness.h>
#include <stmk.h>

#include "cache.h"
#include "counter.h"
#include "test_region.h"

#define MAX_BYTES	(1 << 20)
/* What the pages that are only partly used may add to a count of items. */
#define SLACK		6

static stmk_ref refs[MAX_BYTES / 32];
static struct cache cache;

FIXTURE(held) {
	struct stmk_region *region;
	struct stmk_tx *snapshot;
};

static void open_region(FIXTURE_DATA(held) * self, uint64_t max_held_bytes)
{
	struct stmk_options options = {
		.size = sizeof(options),
		.max_bytes = MAX_BYTES,
		.max_held_bytes = max_held_bytes,
	};

	self->region = test_region_open(&options);
	self->snapshot = test_tx_open(self->region);
	cache_open(&cache, self->region);
}

FIXTURE_SETUP(held)
{
}

FIXTURE_TEARDOWN(held)
{
	cache_close(&cache);
	stmk_tx_close(self->snapshot);
	stmk_close(self->region);
}

TEST_F(held, a_cache_turns_over_beside_a_snapshot)
{
	unsigned int items;
	int evicted;

	open_region(self, MAX_BYTES + MAX_BYTES / 16);
	items = cache_fill(&cache);
	EXPECT_GE(MAX_BYTES, test_region_stats(self->region).bytes_resident);
	ASSERT_EQ(0, stmk_begin(self->snapshot, STMK_SNAPSHOT));
	evicted = cache_turn_over(&cache, 3 * items);
	EXPECT_LE(3 * items - SLACK, evicted);
	EXPECT_GE(3 * items + SLACK, evicted);
	for (unsigned int i = 0; i < items; i++)
		ASSERT_TRUE(cache_item_is_whole(stmk_read(self->snapshot, cache_ref(&cache, i), 0),
						i));
	stmk_abort(self->snapshot);
	EXPECT_GE(items + SLACK, cache_fill(&cache));
	EXPECT_GE(MAX_BYTES, test_region_settle(self->region).bytes_resident);
}

TEST_F(held, the_room_is_a_limit_too)
{
	open_region(self, MAX_BYTES / 4);
	cache_fill(&cache);
	ASSERT_EQ(0, stmk_begin(self->snapshot, STMK_SNAPSHOT));
	EXPECT_LE(0, cache_turn_over(&cache, MAX_BYTES / 4 / getpagesize() - SLACK));
	/* The cache has to evict all that the snapshot holds before it gains anything. */
	EXPECT_LT(MAX_BYTES / 2 / 4096, cache_turn_over(&cache, 4 * SLACK));
	EXPECT_GE(MAX_BYTES + MAX_BYTES / 4, test_region_stats(self->region).bytes_resident);
}

static int make_counter(stmk_ref *ref)
{
	stmk_begin(cache.tx, STMK_RESTART);
	stmk_alloc(cache.tx, sizeof(int64_t), ref);
	return stmk_commit(cache.tx);
}

static int fill_with_counters(int count)
{
	while (!make_counter(&refs[count]))
		count++;
	return count;
}

/* Every other one is overwritten, so each page that the snapshot held is half empty afterwards. */
TEST_F(held, data_cannot_take_what_a_snapshot_leaves)
{
	int count;

	open_region(self, MAX_BYTES);
	count = fill_with_counters(0);
	ASSERT_EQ(0, stmk_begin(self->snapshot, STMK_SNAPSHOT));
	for (int i = 0; i < count; i += 2) {
		stmk_begin(cache.tx, STMK_RESTART);
		counter_write(cache.tx, refs[i], 1);
		ASSERT_EQ(0, stmk_commit(cache.tx));
	}
	stmk_abort(self->snapshot);
	ASSERT_EQ(0, stmk_gc(self->region));
	fill_with_counters(count);
	EXPECT_GE(MAX_BYTES, test_region_settle(self->region).bytes_data);
}

TEST_F(held, twice_max_bytes_does_for_the_smallest_objects)
{
	int count;

	open_region(self, 2 * MAX_BYTES);
	count = fill_with_counters(0);
	ASSERT_EQ(0, stmk_begin(self->snapshot, STMK_SNAPSHOT));
	for (int i = 0; i < count; i++) {
		stmk_begin(cache.tx, STMK_RESTART);
		stmk_free(cache.tx, refs[i]);
		ASSERT_EQ(0, stmk_commit(cache.tx));
	}
	EXPECT_LE(count - SLACK * getpagesize() / 32, fill_with_counters(0));
}

TEST_F(held, a_large_object_is_overwritten_beside_a_snapshot)
{
	stmk_ref large;

	open_region(self, 2 * MAX_BYTES);
	ASSERT_EQ(0, stmk_root(self->region, "large", MAX_BYTES / 2, &large));
	cache_fill(&cache);
	ASSERT_EQ(0, stmk_begin(self->snapshot, STMK_SNAPSHOT));
	for (int i = 0; i < 3; i++) {
		stmk_begin(cache.tx, STMK_RESTART);
		stmk_modify(cache.tx, large, 1);
		ASSERT_EQ(0, stmk_commit(cache.tx));
		EXPECT_LE(0, cache_turn_over(&cache, 2));
	}
}

TEST(the_option_is_checked_and_older_callers_have_none)
{
	struct stmk_options options = { .size = sizeof(options), .max_held_bytes = 1 };
	unsigned int flags = STMK_O_CREAT | (test_is_local() ? STMK_O_LOCAL : 0);
	struct stmk_region *region;

	EXPECT_EQ(-EINVAL, stmk_open(NULL, flags, &options, &region));
	options.max_held_bytes = 65ULL << 30;
	EXPECT_EQ(-EINVAL, stmk_open(NULL, flags, &options, &region));
	options.size = offsetof(struct stmk_options, max_held_bytes);
	ASSERT_EQ(0, stmk_open(NULL, flags, &options, &region));
	stmk_close(region);
}

TEST_HARNESS_MAIN
