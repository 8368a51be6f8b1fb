// SPDX-License-Identifier: GPL-2.0
/* The limits of a region and of a transaction. selftests/long goes right up to the large ones. */
#include <errno.h>
#include <sys/param.h>
#include <linux/stmk.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "test_region.h"

#define KIB	1024
#define MIB	(1024 * KIB)

static int try_size(uint64_t max_bytes)
{
	struct stmk_options options = { .size = sizeof(options), .max_bytes = max_bytes };
	struct stmk_region *region;
	int err = stmk_open(NULL, test_is_local() ? STMK_O_LOCAL : 0, &options, &region);

	if (err)
		return err;
	err = counter_get(region, counter_new(region, 7)) - 7;
	stmk_close(region);
	return err;
}

static struct stmk_region *open_sized(uint64_t max_bytes)
{
	struct stmk_options options = { .size = sizeof(options), .max_bytes = max_bytes };

	return test_region_open(&options);
}

/* Makes @count objects in one transaction. */
static int make(struct stmk_tx *tx, stmk_ref *refs, size_t count, size_t size)
{
	test_must(stmk_begin(tx, STMK_RESTART), "stmk_begin");
	while (count--)
		stmk_alloc(tx, size, &refs[count]);
	return stmk_commit(tx);
}

static int free_all(struct stmk_tx *tx, const stmk_ref *refs, size_t count)
{
	test_must(stmk_begin(tx, STMK_RESTART), "stmk_begin");
	while (count--)
		stmk_free(tx, refs[count]);
	return stmk_commit(tx);
}

/* Returns how many objects there was room for. */
static size_t fill(struct stmk_tx *tx, stmk_ref *refs, size_t size)
{
	size_t count = 0, batch;
	int err;

	for (batch = 256; batch; batch /= 4) {
		while (!(err = make(tx, refs + count, batch, size)))
			count += batch;
		test_must(err == -ENOSPC ? 0 : err, __func__);
	}
	return count;
}

TEST(a_regions_size)
{
	EXPECT_EQ(-EINVAL, try_size(STMK_REGION_MIN - 1));
	EXPECT_EQ(0, try_size(STMK_REGION_MIN));
	EXPECT_EQ(0, try_size(STMK_REGION_MAX));
	EXPECT_EQ(-EFBIG, try_size(STMK_REGION_MAX + 1));
	EXPECT_EQ(-EFBIG, try_size(UINT64_MAX));
}

TEST(an_objects_size_and_the_bytes_that_adds_copy)
{
	enum { COUNT = STMK_ADD_BYTES_MAX / STMK_OBJECT_MAX };
	struct stmk_region *region = test_region_open(NULL);
	struct stmk_tx *tx = test_tx_open(region);
	stmk_ref refs[COUNT + 1];

	EXPECT_EQ(-EMSGSIZE, make(tx, refs, 1, STMK_OBJECT_MAX + 1));
	EXPECT_EQ(-EMSGSIZE, make(tx, refs, 1, SIZE_MAX));
	ASSERT_EQ(0, make(tx, refs, COUNT, STMK_OBJECT_MAX));
	refs[COUNT] = counter_new(region, 0);

	for (int count = COUNT + 1; count >= COUNT; count--) {
		ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
		for (int i = 0; i < count; i++)
			stmk_add(tx, refs[i], 0, 1);
		EXPECT_EQ(count > COUNT ? -E2BIG : 0, stmk_commit(tx));
		EXPECT_EQ(count > COUNT ? 0 : 1, counter_get(region, refs[0]));
	}
	stmk_tx_close(tx);
	stmk_close(region);
}

TEST(too_many_writes)
{
	struct stmk_region *region = test_region_open(NULL);
	struct stmk_tx *tx = test_tx_open(region);
	stmk_ref ref = counter_new(region, 0);
	int err = stmk_begin(tx, STMK_RESTART);

	counter_write(tx, ref, 1);
	for (unsigned int i = 0; i < STMK_WRITES_MAX + 1 && !err; i++)
		err = stmk_alloc(tx, 1, &(stmk_ref){ 0 }) ? 0 : stmk_error(tx);
	EXPECT_EQ(-E2BIG, stmk_commit(tx));
	EXPECT_EQ(0, counter_get(region, ref));
	EXPECT_EQ(1, test_region_objects(region));
	stmk_tx_close(tx);
	stmk_close(region);
}

TEST(a_full_region_stays_usable)
{
	static stmk_ref refs[MIB / 32];
	/* The last takes whole pages. */
	const size_t sizes[] = { 8, 100, 4000, 5 * getpagesize() - 500 };

	for (int i = 0; i < ARRAY_SIZE(sizes); i++) {
		struct stmk_region *region = open_sized(MIB);
		struct stmk_tx *tx = test_tx_open(region);
		stmk_ref counter = counter_new(region, 0);
		size_t count = fill(tx, refs, sizes[i]);

		EXPECT_GT(count * (sizes[i] + 32), MIB * 2 / 3);
		EXPECT_LE(test_region_stats(region).bytes_resident, MIB);
		counter_bump(region, counter, 3000);
		EXPECT_EQ(3000, counter_get(region, counter));
		EXPECT_EQ(count + 1, test_region_objects(region));

		for (size_t done = 0; done < count; done += 100)
			ASSERT_EQ(0, free_all(tx, refs + done, MIN(count - done, 100)));
		EXPECT_GT(fill(tx, refs, sizes[i]), count * 9 / 10);
		stmk_tx_close(tx);
		stmk_close(region);
	}
}

TEST(small_objects_make_way_for_a_large_one)
{
	static stmk_ref refs[2 * MIB / 32];
	struct stmk_region *region = open_sized(2 * MIB);
	struct stmk_tx *tx = test_tx_open(region);
	size_t count = fill(tx, refs, 8);

	while (count) {
		size_t batch = MIN(count, 500);

		count -= batch;
		ASSERT_EQ(0, free_all(tx, refs + count, batch));
	}
	ASSERT_EQ(0, make(tx, refs, 1, 3 * MIB / 2));
	ASSERT_EQ(0, free_all(tx, refs, 1));
	stmk_tx_close(tx);
	ASSERT_EQ(0, stmk_gc(region));
	EXPECT_LE(test_region_stats(region).bytes_resident, 64 * KIB);
	stmk_close(region);
}

/* It holds pointers, so it cannot be evicted. */
TEST(a_stalled_reader_can_fill_a_region_until_it_ends)
{
	static const char data[10000];
	struct stmk_region *region = open_sized(MIB);
	struct stmk_tx *tx = test_tx_open(region), *reader = test_tx_open(region);
	stmk_ref refs[70];
	int err = 0, i;

	ASSERT_EQ(0, make(tx, refs, ARRAY_SIZE(refs), sizeof(data)));
	ASSERT_EQ(0, stmk_begin(reader, STMK_SNAPSHOT));
	for (i = 0; i < ARRAY_SIZE(refs) && !err; i++)
		err = stmk_begin(tx, STMK_RESTART) ?:
		      stmk_write(tx, refs[i], data, sizeof(data)) ?: stmk_commit(tx);
	EXPECT_EQ(-ENOSPC, err);
	stmk_tx_close(reader);
	for (i = 0, err = 0; i < ARRAY_SIZE(refs) && !err; i++)
		err = stmk_begin(tx, STMK_RESTART) ?:
		      stmk_write(tx, refs[i], data, sizeof(data)) ?: stmk_commit(tx);
	EXPECT_EQ(0, err);
	stmk_tx_close(tx);
	stmk_close(region);
}

TEST_HARNESS_MAIN
