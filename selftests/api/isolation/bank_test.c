// SPDX-License-Identifier: GPL-2.0
/* Transfers between accounts in every mode at once, while others check the total. */
#include <errno.h>
#include <stmk.h>
#include <kselftest_harness.h>

#include "test_region.h"
#include "workers.h"

#define ACCOUNTS	32
#define OPENING		1000

struct bank {
	struct stmk_region *region;
	stmk_ref accounts[ACCOUNTS];
	unsigned long rounds;
	uint64_t seed;
};

struct teller {
	const struct bank *bank;
	uint64_t random;
	unsigned long attempts;
	unsigned long broken;
};

static const unsigned int modes[] = {
	STMK_AUTO, STMK_RESTART, STMK_REORDER, STMK_REORDER, STMK_ROLLBACK, STMK_FORWARD,
	STMK_FORWARD, STMK_AUTO | STMK_MAY_ROLLBACK, STMK_READ_ONLY, STMK_SNAPSHOT,
};

static int open_accounts(struct stmk_tx *tx, void *arg)
{
	struct bank *bank = arg;
	int64_t *balance;
	int i;

	for (i = 0; i < ACCOUNTS; i++) {
		balance = stmk_alloc(tx, sizeof(*balance), &bank->accounts[i]);
		if (balance)
			*balance = OPENING;
	}
	return 0;
}

static int audit(struct stmk_tx *tx, void *arg)
{
	struct teller *teller = arg;
	const int64_t *balance;
	int64_t total = 0;
	int i;

	teller->attempts++;
	for (i = 0; i < ACCOUNTS; i++) {
		balance = stmk_read(tx, teller->bank->accounts[i], sizeof(*balance));
		if (!balance)
			return 0;
		total += *balance;
	}
	teller->broken += total != ACCOUNTS * OPENING;
	return 0;
}

static int transfer(struct stmk_tx *tx, void *arg)
{
	struct teller *teller = arg;
	const stmk_ref *accounts = teller->bank->accounts;
	int64_t *from;

	/* Even an attempt that is going to abort must find the total right. */
	if (!test_below(&teller->random, 4))
		audit(tx, teller);
	from = stmk_modify(tx, accounts[test_below(&teller->random, ACCOUNTS)], sizeof(*from));
	if (from)
		*from -= 7;
	return stmk_add(tx, accounts[test_below(&teller->random, ACCOUNTS)], 0, 7);
}

static int work(unsigned int id, void *arg)
{
	const struct bank *bank = arg;
	struct teller teller = { .bank = bank, .random = bank->seed + id };
	bool reader = modes[id] == STMK_READ_ONLY || modes[id] == STMK_SNAPSHOT;
	unsigned long i;
	int err = 0;

	for (i = 0; i < bank->rounds && !err; i++)
		err = stmk_run(bank->region, modes[id], reader ? audit : transfer, &teller);
	if (reader && teller.attempts != i)
		return -EAGAIN;
	return err ?: teller.broken ? -EDOM : 0;
}

FIXTURE(bank) {
	struct bank bank;
};

FIXTURE_VARIANT(bank) {
	unsigned int order;
};

FIXTURE_VARIANT_ADD(bank, real_time) { STMK_ORDER_REAL_TIME };
FIXTURE_VARIANT_ADD(bank, handle) { STMK_ORDER_HANDLE };
FIXTURE_VARIANT_ADD(bank, unordered) { STMK_ORDER_NONE };

FIXTURE_SETUP(bank)
{
	struct stmk_options options = { .size = sizeof(options), .order = variant->order };

	self->bank.region = test_region_open(&options);
	self->bank.rounds = test_scale(20000);
	self->bank.seed = test_seed();
	ASSERT_EQ(0, stmk_run(self->bank.region, STMK_AUTO, open_accounts, &self->bank));
}

FIXTURE_TEARDOWN(bank)
{
	stmk_close(self->bank.region);
}

TEST_F(bank, every_attempt_sees_the_total)
{
	struct teller teller = { .bank = &self->bank };
	struct stmk_stats stats;

	ASSERT_EQ(0, workers_run(ARRAY_SIZE(modes), work, &self->bank));
	ASSERT_EQ(0, stmk_run(self->bank.region, STMK_SNAPSHOT, audit, &teller));
	EXPECT_EQ(0, teller.broken);
	ASSERT_EQ(0, stmk_gc(self->bank.region));
	ASSERT_EQ(0, stmk_stat(self->bank.region, &stats, sizeof(stats)));
	EXPECT_EQ(1 + (ARRAY_SIZE(modes) - 2) * self->bank.rounds, stats.commits);
	EXPECT_EQ(ACCOUNTS, stats.objects);
	EXPECT_EQ(0, stats.old_versions);
	EXPECT_EQ(0, stats.graph_nodes);
}

TEST_HARNESS_MAIN
