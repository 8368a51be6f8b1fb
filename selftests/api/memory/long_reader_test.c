// SPDX-License-Identifier: GPL-2.0
/*
 * A reader that stays open leaves the graph and the memory flat, in every mode and order.
 * Nothing here calls stmk_gc() before the end. STMK_TEST_COMMITS=N sets the length.
 */
#include <inttypes.h>

#include <kselftest_harness.h>
#include <stmk.h>

#include "test_region.h"

#define ACCOUNTS	64
#define SAMPLE_EVERY	128
#define NODES_MAX	32768
/* Commits that take in a few sweeps, and enough to reach the graph's budget of nodes. */
#define SWEEP_CYCLE	8192
#define GRAPH_CYCLE	(NODES_MAX + 4096)

struct bank {
	enum stmk_order order;
	enum stmk_mode mode;
	bool overtaken;
	struct stmk_region *region;
	struct stmk_tx *reader;
	struct stmk_tx *writer;
	stmk_ref accounts[ACCOUNTS];
	stmk_ref untouched;
	stmk_ref blind;
	stmk_ref passing;
	uint64_t random;
};

FIXTURE(long_reader) {
	struct bank bank;
};

FIXTURE_VARIANT(long_reader) {
	enum stmk_mode mode;
	bool overtaken;
};

FIXTURE_VARIANT_ADD(long_reader, snapshot) { STMK_SNAPSHOT, true };
FIXTURE_VARIANT_ADD(long_reader, read_only) { STMK_READ_ONLY, true };
FIXTURE_VARIANT_ADD(long_reader, restart) { STMK_RESTART, true };
FIXTURE_VARIANT_ADD(long_reader, reorder) { STMK_REORDER, true };
/* It could still go under any blind write, so the engine keeps all that its budgets allow. */
FIXTURE_VARIANT_ADD(long_reader, not_overtaken) { STMK_REORDER, false };

FIXTURE_SETUP(long_reader)
{
	self->bank.mode = variant->mode;
	self->bank.overtaken = variant->overtaken;
	self->bank.random = test_seed();
}

static void close_bank(struct bank *bank)
{
	stmk_tx_close(bank->reader);
	stmk_tx_close(bank->writer);
	stmk_close(bank->region);
}

FIXTURE_TEARDOWN(long_reader)
{
	close_bank(&self->bank);
}

static void open_bank(struct __test_metadata *_metadata, struct bank *bank, unsigned int flags)
{
	struct stmk_options options = { .size = sizeof(options), .order = bank->order };

	bank->region = test_region_open_as(flags, &options);
	ASSERT_EQ(0, stmk_tx_open(bank->region, &bank->reader));
	ASSERT_EQ(0, stmk_tx_open(bank->region, &bank->writer));
	ASSERT_EQ(0, stmk_begin(bank->writer, STMK_RESTART));
	for (int i = 0; i < ACCOUNTS; i++)
		stmk_alloc(bank->writer, sizeof(int64_t), &bank->accounts[i]);
	stmk_alloc(bank->writer, sizeof(int64_t), &bank->untouched);
	stmk_alloc(bank->writer, sizeof(int64_t), &bank->blind);
	stmk_alloc(bank->writer, sizeof(int64_t), &bank->passing);
	ASSERT_EQ(0, stmk_commit(bank->writer));
}

/* A transfer, and now and then a blind write, or an object that replaces another. */
static int write_one(struct bank *bank, uint64_t n)
{
	struct stmk_tx *tx = bank->writer;
	int64_t *from, *to;

	stmk_begin(tx, STMK_RESTART);
	from = stmk_modify(tx, bank->accounts[test_below(&bank->random, ACCOUNTS)], sizeof(*from));
	to = stmk_modify(tx, bank->accounts[test_below(&bank->random, ACCOUNTS)], sizeof(*to));
	if (from && to) {
		*from -= n;
		*to += n;
	}
	if (n % 8 == 0)
		stmk_write(tx, bank->blind, &n, sizeof(n));
	if (n % 8 == 4) {
		stmk_free(tx, bank->passing);
		stmk_alloc(tx, sizeof(n), &bank->passing);
	}
	return stmk_commit(tx);
}

static void raise_to(uint64_t *peak, uint64_t value)
{
	if (value > *peak)
		*peak = value;
}

static int write_many(struct bank *bank, uint64_t count, struct stmk_stats *peak)
{
	struct stmk_stats now;
	int err = 0;

	for (uint64_t n = 0; n < count && !err; n++) {
		err = write_one(bank, n);
		if (err || n % SAMPLE_EVERY)
			continue;
		err = stmk_stat(bank->region, &now, sizeof(now));
		raise_to(&peak->graph_nodes, now.graph_nodes);
		raise_to(&peak->bytes_used, now.bytes_used);
		raise_to(&peak->bytes_resident, now.bytes_resident);
	}
	printf("# %" PRIu64 " commits: at most %" PRIu64 " nodes and %" PRIu64 " KiB resident\n",
	       count, peak->graph_nodes, peak->bytes_resident >> 10);
	fflush(stdout);
	return err;
}

static uint64_t commits(uint64_t at_least)
{
	const char *text = getenv("STMK_TEST_COMMITS");
	uint64_t count = text ? strtoull(text, NULL, 0) : 0;

	return count > at_least ? count : at_least;
}

/* Only these need the graph for as long as they last, and so run into its budget. */
static bool fills_graph(const struct bank *bank)
{
	return bank->mode == STMK_REORDER ||
	       (bank->mode == STMK_READ_ONLY && bank->order != STMK_ORDER_REAL_TIME);
}

static const int64_t *start_reading(struct bank *bank)
{
	test_must(stmk_begin(bank->reader, bank->mode), "stmk_begin");
	return stmk_read(bank->reader, bank->overtaken ? bank->accounts[0] : bank->untouched,
			 sizeof(int64_t));
}

/*
 * The module's timer may sweep before the commits do, which lowers a peak by chance. So the
 * true first peak is that of the same commits in a local region, which has no timer.
 */
static void peak_without_timer(struct __test_metadata *_metadata, struct bank twin,
			       struct stmk_stats *peak)
{
	open_bank(_metadata, &twin, STMK_O_LOCAL);
	ASSERT_NE(NULL, start_reading(&twin));
	ASSERT_EQ(0, write_many(&twin, SWEEP_CYCLE, peak));
	close_bank(&twin);
}

static void stay_flat(struct __test_metadata *_metadata, struct bank *bank)
{
	uint64_t cycle = fills_graph(bank) ? GRAPH_CYCLE : SWEEP_CYCLE;
	struct stmk_stats early = {}, late = {}, start, end;
	const int64_t *held, *balance;
	int64_t sum = 0;

	if (!test_is_local() && !fills_graph(bank))
		peak_without_timer(_metadata, *bank, &early);
	open_bank(_metadata, bank, 0);
	ASSERT_EQ(0, stmk_stat(bank->region, &start, sizeof(start)));
	held = start_reading(bank);
	ASSERT_NE(NULL, held);

	/* Memory rises and falls in cycles. Those after the first must not go much higher. */
	ASSERT_EQ(0, write_many(bank, cycle, &early));
	ASSERT_EQ(0, write_many(bank, commits(test_is_local() ? 2 * cycle : cycle), &late));
	EXPECT_LE(late.graph_nodes, fills_graph(bank) ? NODES_MAX + 2 : 4);
	EXPECT_LE(late.bytes_used, early.bytes_used * 3 / 2);
	EXPECT_LE(late.bytes_resident, early.bytes_resident * 3 / 2);
	EXPECT_LE(late.bytes_resident, fills_graph(bank) ? 16 << 20 : 1 << 20);

	/* It has one version of each account, and of the two other objects that changed. */
	ASSERT_EQ(0, stmk_gc(bank->region));
	ASSERT_EQ(0, stmk_stat(bank->region, &end, sizeof(end)));
	EXPECT_TRUE(end.old_versions <= ACCOUNTS + 2 || !bank->overtaken);

	EXPECT_EQ(0, *held);
	for (int i = 0; i < ACCOUNTS && bank->mode != STMK_RESTART; i++) {
		balance = stmk_read(bank->reader, bank->accounts[i], sizeof(*balance));
		ASSERT_NE(NULL, balance);
		sum += *balance;
	}
	EXPECT_EQ(0, sum);
	EXPECT_EQ(0, stmk_commit(bank->reader));

	ASSERT_EQ(0, stmk_gc(bank->region));
	ASSERT_EQ(0, stmk_stat(bank->region, &end, sizeof(end)));
	EXPECT_EQ(0, end.graph_nodes + end.old_versions);
	EXPECT_EQ(start.bytes_used, end.bytes_used);
}

TEST_F(long_reader, real_time_order)
{
	self->bank.order = STMK_ORDER_REAL_TIME;
	stay_flat(_metadata, &self->bank);
}

TEST_F(long_reader, handle_order)
{
	self->bank.order = STMK_ORDER_HANDLE;
	stay_flat(_metadata, &self->bank);
}

TEST_F(long_reader, no_order)
{
	self->bank.order = STMK_ORDER_NONE;
	stay_flat(_metadata, &self->bank);
}

static int set(struct stmk_tx *tx, stmk_ref ref, int64_t value)
{
	stmk_begin(tx, STMK_RESTART);
	stmk_write(tx, ref, &value, sizeof(value));
	return stmk_commit(tx);
}

/* Two readers take turns at a version that only the graph lets them have. */
TEST(reading_again_takes_no_memory)
{
	struct stmk_options options = { .size = sizeof(options), .order = STMK_ORDER_NONE };
	struct stmk_region *region = test_region_open(&options);
	struct stmk_stats stats[2];
	struct stmk_tx *tx[3];
	const int64_t *value;
	stmk_ref x, y;

	ASSERT_EQ(0, stmk_root(region, "x", sizeof(*value), &x));
	ASSERT_EQ(0, stmk_root(region, "y", sizeof(*value), &y));
	for (int i = 0; i < 3; i++)
		ASSERT_EQ(0, stmk_tx_open(region, &tx[i]));
	for (int i = 0; i < 2; i++) {
		ASSERT_EQ(0, stmk_begin(tx[i], STMK_READ_ONLY));
		ASSERT_NE(NULL, stmk_read(tx[i], x, sizeof(*value)));
	}
	ASSERT_EQ(0, set(tx[2], x, 1));
	ASSERT_EQ(0, set(tx[2], y, 2));

	for (int round = 0; round < 2; round++) {
		for (int i = 0; i < 1000; i++) {
			value = stmk_read(tx[i % 2], y, sizeof(*value));
			ASSERT_TRUE(value && *value == 2);
		}
		ASSERT_EQ(0, stmk_gc(region));
		ASSERT_EQ(0, stmk_stat(region, &stats[round], sizeof(stats[round])));
	}
	EXPECT_EQ(stats[0].bytes_used, stats[1].bytes_used);

	for (int i = 0; i < 3; i++)
		stmk_tx_close(tx[i]);
	stmk_close(region);
}

TEST_HARNESS_MAIN
