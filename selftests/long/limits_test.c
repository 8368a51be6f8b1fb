// SPDX-License-Identifier: GPL-2.0
/* Right up to the large limits, and past them. It takes 6 GiB of memory: `make check-limits`. */
#include <errno.h>
#include <linux/stmk.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "test_region.h"

#define MINUTES(n)	((n) * 60)

FIXTURE(largest) {
	struct stmk_region *region;
	struct stmk_tx *tx;
};

FIXTURE_SETUP(largest)
{
	struct stmk_options options = { .size = sizeof(options), .max_bytes = STMK_REGION_MAX };

	self->region = test_region_open(&options);
	self->tx = test_tx_open(self->region);
}

FIXTURE_TEARDOWN(largest)
{
	stmk_tx_close(self->tx);
	stmk_close(self->region);
}

/* Past 4 GiB, where an offset that was cut to 32 bits would show. */
TEST_F_TIMEOUT(largest, holds_5_gib_and_gives_them_back, MINUTES(20))
{
	enum { COUNT = 320, LAST = STMK_OBJECT_MAX / sizeof(int64_t) - 1 };
	struct stmk_tx *tx = self->tx;
	struct stmk_stats stats;
	stmk_ref refs[COUNT];

	for (int i = 0; i < COUNT; i++) {
		int64_t *data;

		ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
		data = stmk_alloc(tx, STMK_OBJECT_MAX, &refs[i]);
		ASSERT_NE(NULL, data);
		data[0] = i;
		data[LAST] = -i;
		ASSERT_EQ(0, stmk_commit(tx));
	}
	ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
	for (int i = 0; i < COUNT; i++) {
		const int64_t *data = stmk_read(tx, refs[i], STMK_OBJECT_MAX);

		ASSERT_TRUE(data && data[0] == i && data[LAST] == -i);
		stmk_free(tx, refs[i]);
	}
	ASSERT_EQ(0, stmk_commit(tx));
	ASSERT_EQ(0, test_region_objects(self->region));
	ASSERT_EQ(0, stmk_stat(self->region, &stats, sizeof(stats)));
	EXPECT_LT(stats.bytes_resident, 1 << 20);
}

static int read_and_step(struct stmk_tx *tx, const stmk_ref *refs, size_t count, stmk_ref sum)
{
	int64_t total = 0;

	test_must(stmk_begin(tx, STMK_RESTART), "stmk_begin");
	for (size_t i = 0; i < count && !stmk_error(tx); i++)
		total += counter_read(tx, refs[i]);
	counter_write(tx, sum, total);
	return stmk_commit(tx);
}

TEST_F_TIMEOUT(largest, takes_the_most_writes_and_reads_and_no_more, MINUTES(30))
{
	const size_t count = STMK_READS_MAX + STMK_WRITES_MAX;
	stmk_ref *refs = calloc(count, sizeof(*refs)), sum = counter_new(self->region, 0);

	ASSERT_NE(NULL, refs);
	for (size_t i = 0; i < count; i += STMK_WRITES_MAX)
		counters_new(self->region, refs + i, STMK_WRITES_MAX, 1);
	EXPECT_EQ(0, read_and_step(self->tx, refs, STMK_READS_MAX - 1, sum));
	EXPECT_EQ(-E2BIG, read_and_step(self->tx, refs, count, sum));
	EXPECT_EQ(STMK_READS_MAX - 1, counter_get(self->region, sum));

	/* One that only reads goes on as a snapshot. */
	ASSERT_EQ(0, stmk_begin(self->tx, STMK_READ_ONLY));
	for (size_t i = 0; i < count; i++)
		ASSERT_EQ(1, counter_read(self->tx, refs[i]));
	EXPECT_EQ(0, stmk_commit(self->tx));
	free(refs);
}

TEST_F_TIMEOUT(largest, has_every_handle_in_a_transaction_at_once, MINUTES(20))
{
	static struct stmk_tx *txs[STMK_SLOTS_MAX];
	static stmk_ref refs[STMK_SLOTS_MAX];
	struct stmk_tx *more;
	int i;

	counters_new(self->region, refs, STMK_SLOTS_MAX, 0);
	txs[0] = self->tx;
	for (i = 1; i < STMK_SLOTS_MAX; i++)
		txs[i] = test_tx_open(self->region);
	EXPECT_EQ(-EMFILE, stmk_tx_open(self->region, &more));
	for (i = 0; i < STMK_SLOTS_MAX; i++)
		ASSERT_EQ(0, stmk_begin(txs[i], STMK_RESTART) ?: counter_step(txs[i], refs[i], i));
	ASSERT_EQ(0, stmk_gc(self->region));
	for (i = 0; i < STMK_SLOTS_MAX; i++)
		ASSERT_EQ(0, stmk_commit(txs[i]));
	for (i = 1; i < STMK_SLOTS_MAX; i++)
		stmk_tx_close(txs[i]);
	EXPECT_EQ(STMK_SLOTS_MAX - 1, counter_get(self->region, refs[STMK_SLOTS_MAX - 1]));
}

TEST_HARNESS_MAIN
