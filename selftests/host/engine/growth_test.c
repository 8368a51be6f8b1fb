// SPDX-License-Identifier: GPL-2.0
/*
 * A long transaction under constant writes does linear work. The measure is the basic
 * blocks that the probed engine runs, the writer's too. STMK_TEST_READS=N sets the length.
 */
#include <errno.h>

#include <kselftest_harness.h>
#include <stmk.h>

#include "probe.h"
#include "test_region.h"

#define READS_PER_COMMIT	8
#define FEW_OBJECTS		256
#define ALLOC_BATCH		4096
/* The short run, against which the long one is held, is this many times shorter. */
#define SHORTER			4
/* They take turns, so that what the engine remembers of one must not cost the other. */
#define READERS			2

enum workload {
	SCAN,		/* each object is read once, and any may be written */
	REREAD,		/* a few objects are read and written over and over */
	CHASE,		/* the writer stays just ahead, so the view keeps moving forward */
};

struct run {
	enum stmk_order order;
	enum stmk_mode mode;
	enum workload workload;
	struct stmk_region *region;
	struct stmk_tx *readers[READERS];
	int64_t sums[READERS];
	struct stmk_tx *writer;
	stmk_ref *refs;
	unsigned long count;
	uint64_t random;
};

FIXTURE(growth) {
};

FIXTURE_VARIANT(growth) {
	enum stmk_mode mode;
	enum workload workload;
};

FIXTURE_VARIANT_ADD(growth, snapshot_scan) { STMK_SNAPSHOT, SCAN };
FIXTURE_VARIANT_ADD(growth, snapshot_reread) { STMK_SNAPSHOT, REREAD };
FIXTURE_VARIANT_ADD(growth, read_only_scan) { STMK_READ_ONLY, SCAN };
FIXTURE_VARIANT_ADD(growth, read_only_reread) { STMK_READ_ONLY, REREAD };
FIXTURE_VARIANT_ADD(growth, read_only_chase) { STMK_READ_ONLY, CHASE };
FIXTURE_VARIANT_ADD(growth, reorder_scan) { STMK_REORDER, SCAN };
FIXTURE_VARIANT_ADD(growth, reorder_reread) { STMK_REORDER, REREAD };
FIXTURE_VARIANT_ADD(growth, reorder_chase) { STMK_REORDER, CHASE };
FIXTURE_VARIANT_ADD(growth, restart_chase) { STMK_RESTART, CHASE };

FIXTURE_SETUP(growth)
{
}

FIXTURE_TEARDOWN(growth)
{
}

static int create_accounts(struct run *run)
{
	int err = 0;

	for (unsigned long i = 0; i < run->count && !err;) {
		stmk_begin(run->writer, STMK_RESTART);
		do {
			stmk_alloc(run->writer, sizeof(int64_t), &run->refs[i]);
		} while (++i < run->count && i % ALLOC_BATCH);
		err = stmk_commit(run->writer);
	}
	return err;
}

static int transfer(struct run *run, unsigned long first, unsigned long count)
{
	int64_t *balance;

	stmk_begin(run->writer, STMK_RESTART);
	for (int amount = -1; amount <= 1; amount += 2) {
		stmk_ref ref = run->refs[first + test_below(&run->random, count)];

		balance = stmk_modify(run->writer, ref, sizeof(*balance));
		if (balance)
			*balance += amount;
	}
	return stmk_commit(run->writer);
}

/* Whenever a reader has passed all the accounts, they must add up. */
static int read_next(struct run *run, unsigned long i)
{
	for (int r = 0; r < READERS; r++) {
		const int64_t *balance;

		balance = stmk_read(run->readers[r], run->refs[i % run->count], sizeof(*balance));
		if (!balance)
			return stmk_error(run->readers[r]);
		run->sums[r] += *balance;
		if ((i + 1) % run->count == 0 && run->sums[r])
			return -EUCLEAN;
	}
	return 0;
}

static int read_all(struct run *run, unsigned long reads)
{
	int err = 0;

	for (int r = 0; r < READERS; r++)
		err = err ?: stmk_begin(run->readers[r], run->mode);
	for (unsigned long i = 0; i < reads && !err; i++) {
		if (i % READS_PER_COMMIT == 0)
			err = run->workload == CHASE ? transfer(run, i, READS_PER_COMMIT) :
						       transfer(run, 0, run->count);
		err = err ?: read_next(run, i);
	}
	for (int r = 0; r < READERS; r++)
		err = err ?: stmk_commit(run->readers[r]);
	return err;
}

/* The work for each read, in transactions of @reads. */
static unsigned long measure(struct __test_metadata *_metadata, struct run run, unsigned long reads)
{
	struct stmk_options options = { .size = sizeof(options), .order = run.order };
	unsigned long long work;

	run.region = test_region_open(&options);
	run.count = run.workload == REREAD ? FEW_OBJECTS : reads;
	run.refs = calloc(run.count, sizeof(*run.refs));
	ASSERT_NE(NULL, run.refs);
	for (int r = 0; r < READERS; r++)
		ASSERT_EQ(0, stmk_tx_open(run.region, &run.readers[r]));
	ASSERT_EQ(0, stmk_tx_open(run.region, &run.writer));
	ASSERT_EQ(0, create_accounts(&run));

	work = probe_work;
	ASSERT_EQ(0, read_all(&run, reads));
	work = probe_work - work;

	for (int r = 0; r < READERS; r++)
		stmk_tx_close(run.readers[r]);
	stmk_tx_close(run.writer);
	stmk_close(run.region);
	free(run.refs);
	return work / reads / READERS;
}

TEST_F(growth, work_is_linear)
{
	const char *text = getenv("STMK_TEST_READS");
	unsigned long reads = text ? strtoul(text, NULL, 0) : 1 << 14, few, many;
	struct run run = {
		.mode = variant->mode,
		.workload = variant->workload,
		.random = test_seed(),
	};

	reads -= reads % (SHORTER * READS_PER_COMMIT);
	ASSERT_GT(reads, 0);
	/* A list is walked until a sweep cuts it, so the short run too must see some sweeps. */
	probe.fresh_for_look = text ? 0 : 256;
	probe.fresh_for_sweep = probe.fresh_for_look;

	for (run.order = STMK_ORDER_REAL_TIME; run.order <= STMK_ORDER_NONE; run.order++) {
		few = measure(_metadata, run, reads / SHORTER);
		many = measure(_metadata, run, reads);
		TH_LOG("order %d: %lu blocks for each of %lu reads, %lu for each of %lu", run.order,
		       few, reads / SHORTER, many, reads);
		ASSERT_GT(few, 0);
		/* If it were quadratic, the factor would be SHORTER. */
		EXPECT_LE(many, 2 * few);
	}
}

TEST_HARNESS_MAIN
