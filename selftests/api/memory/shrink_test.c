// SPDX-License-Identifier: GPL-2.0
/* Objects can be made smaller in a full region, though that empties none of its pages. */
#include <errno.h>

#include <stmk.h>

#include "kselftest_harness.h"
#include "test_region.h"

#define REGION_BYTES	(2 << 20)
#define LARGE		400
#define PRIME		1000003

static int resize(struct stmk_tx *tx, stmk_ref ref, size_t size)
{
	char bytes[LARGE];

	memset(bytes, (unsigned char)ref, size);
	return stmk_begin(tx, STMK_RESTART) ?: stmk_write(tx, ref, bytes, size) ?: stmk_commit(tx);
}

TEST(full_region_lets_objects_shrink)
{
	struct stmk_options options = { .size = sizeof(options), .max_bytes = REGION_BYTES };
	struct stmk_region *region = test_region_open(&options);
	static stmk_ref refs[REGION_BYTES / LARGE];
	struct stmk_stats before, after;
	struct stmk_tx *tx;
	uint64_t count = 0;
	int err;

	ASSERT_EQ(0, stmk_tx_open(region, &tx));
	ASSERT_EQ(0, stmk_stat(region, &before, sizeof(before)));
	do {
		ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
		stmk_alloc(tx, LARGE, &refs[count]);
		err = stmk_commit(tx);
	} while (!err && ++count < ARRAY_SIZE(refs));
	ASSERT_EQ(-ENOSPC, err);

	err = 0;
	for (uint64_t i = 0; i < count && !err; i++)
		err = resize(tx, refs[i * PRIME % count], LARGE - 100);
	ASSERT_EQ(0, err);

	for (uint64_t i = 0; i < count; i++) {
		const unsigned char *bytes;
		size_t size;

		ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
		bytes = stmk_read_whole(tx, refs[i], &size);
		ASSERT_TRUE(bytes && size == LARGE - 100);
		ASSERT_TRUE(bytes[0] == (unsigned char)refs[i] && bytes[size - 1] == bytes[0]);
		ASSERT_EQ(0, stmk_free(tx, refs[i]) ?: stmk_commit(tx));
	}
	ASSERT_EQ(0, stmk_gc(region) ?: stmk_stat(region, &after, sizeof(after)));
	EXPECT_EQ(before.bytes_used, after.bytes_used);
	stmk_tx_close(tx);
	stmk_close(region);
}

TEST_HARNESS_MAIN
