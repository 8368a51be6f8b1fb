// SPDX-License-Identifier: GPL-2.0
/*
 * A reader that stalls under STMK_AUTO costs a full cache only what it has read. A body stalls
 * here by turning the cache over itself, so the tests choose where. module/crashes stops processes.
 */
#include <errno.h>
#include <sched.h>
#include <sys/syscall.h>

#include <kselftest_harness.h>
#include <stmk.h>

#include "cache.h"
#include "counter.h"
#include "modes.h"
#include "pace.h"
#include "refuse.h"
#include "test_region.h"
#include "workers.h"

#define MAX_BYTES	(2 << 20)
#define COUNTERS	12000
#define PUTS		100
/* Evictions beyond one for each put: the item that is held, and some pages of bookkeeping. */
#define SLACK		10
/* Runs after which a body that has written nothing is a snapshot, and one that loses reorders. */
#define QUIET_RUNS	70
#define LOSING_RUNS	20

static stmk_ref refs[COUNTERS];
static struct cache cache;

/**
 * struct reader - a body's plan, and what came of it
 * @region:   where it runs
 * @reads:    how many counters it reads. They add up to their number.
 * @stall_at: how many it has read when it stalls, or -1
 * @many:     it reads with stmk_read_many()
 * @slow:     it takes long enough for STMK_AUTO to give it a remedy
 * @loses:    its next attempt is overtaken half-way
 * @attempts: since it was last set to stall
 * @evicted:  by the puts that were made while it was stalled, or their error
 * @faults:   pointers that showed other bytes afterwards, and sums that were wrong
 */
struct reader {
	struct stmk_region *region;
	int reads;
	int stall_at;
	bool many;
	bool slow;
	bool loses;
	int attempts;
	int evicted;
	int faults;
};

FIXTURE(stalled) {
	struct reader reader;
};

MODE_VARIANTS(stalled);
ADD_BOTH_PATHS(stalled);

static void open_reader(struct reader *reader, unsigned int flags)
{
	struct stmk_options options = { .max_bytes = MAX_BYTES };
	struct stmk_region *region = test_region_open_as(flags, &options);

	for (int i = 0; i < COUNTERS; i += 100)
		counters_new(region, refs + i, 100, 1);
	cache_open(&cache, region);
	*reader = (struct reader){ .region = region, .stall_at = -1 };
}

FIXTURE_SETUP(stalled)
{
	open_reader(&self->reader, variant->flags);
}

FIXTURE_TEARDOWN(stalled)
{
	cache_close(&cache);
	stmk_close(self->reader.region);
}

/* Moves 1 from the first counter to the last that the reader reads. */
static void transfer(const struct reader *reader)
{
	test_must(stmk_begin(cache.tx, STMK_RESTART), "stmk_begin");
	counter_step(cache.tx, refs[0], -1);
	counter_step(cache.tx, refs[reader->reads - 1], 1);
	test_must(stmk_commit(cache.tx), "stmk_commit");
}

/* Frees and reuses all the memory that the reader has pointers to, as far as the kernel lets it. */
static void stall(struct reader *reader, const int64_t *first)
{
	int64_t before = first ? *first : 0;

	reader->stall_at = -1;
	transfer(reader);
	reader->evicted = cache_turn_over(&cache, PUTS);
	for (int i = 0; i < 300; i++)
		transfer(reader);
	reader->faults += first && *first != before;
}

static const int64_t *read_one(struct stmk_tx *tx, const struct reader *reader, int i)
{
	const void *value = NULL;

	if (!reader->many)
		return stmk_read(tx, refs[i], sizeof(int64_t));
	stmk_read_many(tx, &refs[i], 1, sizeof(int64_t), &value);
	return value;
}

static int body(struct stmk_tx *tx, void *arg)
{
	unsigned int oldest = cache.oldest;
	const int64_t *first = NULL, *value;
	struct reader *reader = arg;
	const void *item = NULL;
	int64_t sum = 0;

	reader->attempts++;
	if (reader->slow)
		pace_sleep(PACE_MS / 20);
	if (reader->stall_at > 0)
		item = stmk_read(tx, cache_ref(&cache, oldest), CACHE_ITEM_BYTES);
	for (int i = 0; i <= reader->reads; i++) {
		if (i == reader->stall_at) {
			stall(reader, first);
			reader->faults += i && !cache_item_is_whole(item, oldest);
		}
		if (i == reader->reads)
			break;
		if (i == reader->reads / 2 && reader->loses) {
			reader->loses = false;
			transfer(reader);
		}
		value = read_one(tx, reader, i);
		if (!value)
			return stmk_error(tx);
		first = first ?: value;
		sum += *value;
	}
	reader->faults += sum != reader->reads;
	return 0;
}

static void train(struct reader *reader, int reads, int runs, bool loses)
{
	reader->reads = reads;
	while (runs--) {
		reader->loses = loses;
		test_must(stmk_run(reader->region, STMK_AUTO, body, reader), "a run");
	}
}

static void stall_at(struct __test_metadata *_metadata, struct reader *reader, int reads)
{
	cache_fill(&cache);
	reader->stall_at = reads;
	reader->attempts = 0;
	EXPECT_EQ(0, stmk_run(reader->region, STMK_AUTO, body, reader));
	EXPECT_LE(0, reader->evicted);
	EXPECT_GE(PUTS + SLACK, reader->evicted);
	EXPECT_GE(2, reader->attempts);
	EXPECT_EQ(0, reader->faults);
}

static void stall_everywhere(struct __test_metadata *_metadata, struct reader *reader)
{
	stall_at(_metadata, reader, 0);
	stall_at(_metadata, reader, 1);
	stall_at(_metadata, reader, reader->reads - 1);
	stall_at(_metadata, reader, reader->reads);
}

TEST_F(stalled, a_get)
{
	train(&self->reader, 2, QUIET_RUNS, false);
	stall_everywhere(_metadata, &self->reader);
	self->reader.many = true;
	stall_everywhere(_metadata, &self->reader);
}

TEST(a_local_get_where_membarrier_is_refused)
{
	struct reader reader;

	refuse_call(SYS_membarrier, EPERM);
	open_reader(&reader, STMK_O_LOCAL);
	train(&reader, 2, QUIET_RUNS, false);
	stall_everywhere(_metadata, &reader);
	cache_close(&cache);
	stmk_close(reader.region);
}

TEST_F(stalled, a_scan_that_is_new)
{
	self->reader.reads = COUNTERS;
	stall_everywhere(_metadata, &self->reader);
}

TEST_F(stalled, a_scan_that_runs_as_a_snapshot)
{
	train(&self->reader, 2, QUIET_RUNS, false);
	self->reader.reads = COUNTERS;
	stall_everywhere(_metadata, &self->reader);
	self->reader.many = true;
	stall_at(_metadata, &self->reader, COUNTERS / 2);
}

TEST_F(stalled, a_scan_that_has_lost_before)
{
	self->reader.slow = true;
	train(&self->reader, 300, LOSING_RUNS, true);
	self->reader.loses = true;
	self->reader.attempts = 0;
	ASSERT_EQ(0, stmk_run(self->reader.region, STMK_AUTO, body, &self->reader));
	/* It reorders by now, and so goes on though it is overtaken. */
	ASSERT_EQ(1, self->reader.attempts);
	stall_everywhere(_metadata, &self->reader);
	self->reader.loses = true;
	stall_at(_metadata, &self->reader, 200);
}

TEST_F(stalled, an_explicit_snapshot_is_never_revoked)
{
	struct stmk_tx *tx = test_tx_open(self->reader.region);
	unsigned int last = cache_fill(&cache) - 1;

	ASSERT_EQ(0, stmk_begin(tx, STMK_SNAPSHOT));
	EXPECT_EQ(-ENOSPC, cache_turn_over(&cache, PUTS));
	EXPECT_TRUE(cache_item_is_whole(stmk_read(tx, cache_ref(&cache, last), 0), last));
	stmk_tx_close(tx);
}

struct race {
	struct reader reader;
	unsigned int scans;
	unsigned int puts;
};

/* Takes long enough for many puts to want the room that it holds. */
static int slow_scan(struct stmk_tx *tx, void *arg)
{
	int64_t sum = 0;

	for (int i = 0; i < 1000; i++) {
		if (arg && !(i % 100))
			pace_sleep(PACE_MS);
		sum += counter_read(tx, refs[i]) == 1;
	}
	return stmk_error(tx) ?: sum == 1000 ? 0 : -EDOM;
}

static int scan_or_put(unsigned int id, void *arg)
{
	struct race *race = arg;
	struct stmk_region *region = race->reader.region;
	int ret = 0;

	if (!id) {
		for (int i = 0; i < QUIET_RUNS && !ret; i++)
			ret = stmk_run(region, STMK_AUTO, slow_scan, NULL);
		for (; race->scans < 5 && !ret; pace_inc(race->scans))
			ret = stmk_run(region, STMK_AUTO, slow_scan, race);
		pace_set(race->scans, 5);
		return ret;
	}
	cache.tx = test_tx_open(region);
	for (; pace_get(race->scans) < 5 && ret >= 0; race->puts++) {
		ret = cache_turn_over(&cache, 1);
		race->reader.evicted += ret;
	}
	cache_close(&cache);
	return ret < 0 ? ret : 0;
}

TEST_F(stalled, a_slow_scan_finishes_beside_a_busy_cache)
{
	struct race *race = workers_shared(sizeof(*race));
	struct stmk_tx *own = cache.tx;

	cache_fill(&cache);
	race->reader = self->reader;
	EXPECT_EQ(0, workers_run(2, scan_or_put, race));
	cache.tx = own;
	EXPECT_LT(0, race->puts);
	EXPECT_GE(race->puts + SLACK, race->reader.evicted);
}

#define AUDITED		600
#define AUDITORS	12
#define TELLERS		3

/* Adds the counters up only once it has pointers to all, and has let others run. */
static int audit(struct stmk_tx *tx, void *arg)
{
	const int64_t *values[AUDITED];
	struct race *race = arg;
	int64_t sum = 0;

	if (!race)
		return 0;
	pace_inc(race->reader.attempts);
	for (int i = 0; i < AUDITED; i++) {
		if (i % 256 == 100)
			sched_yield();
		values[i] = stmk_read(tx, refs[i], sizeof(int64_t));
		if (!values[i])
			return stmk_error(tx);
	}
	sched_yield();
	for (int i = 0; i < AUDITED; i++)
		sum += *values[i];
	return sum == AUDITED ? 0 : -EDOM;
}

static int move(struct stmk_tx *tx, void *random)
{
	counter_step(tx, refs[test_below(random, AUDITED)], -1);
	return counter_step(tx, refs[test_below(random, AUDITED)], 1);
}

static int audit_move_or_put(unsigned int id, void *arg)
{
	struct race *race = arg;
	struct stmk_region *region = race->reader.region;
	uint64_t random = test_seed() + id;
	int audits = test_scale(30), ret = 0;

	if (id < AUDITORS) {
		/* The first audits are logged. Empty runs then make the rest snapshots. */
		for (int i = -audits; i < QUIET_RUNS + audits && !ret; i++)
			ret = stmk_run(region, STMK_AUTO, audit,
				       i < 0 || i >= QUIET_RUNS ? race : NULL);
		pace_inc(race->scans);
		return ret;
	}
	if (id == AUDITORS)
		cache.tx = test_tx_open(region);
	while (pace_get(race->scans) < AUDITORS && ret >= 0) {
		ret = id == AUDITORS ? cache_turn_over(&cache, 1) :
				       stmk_run(region, STMK_AUTO, move, &random);
		sched_yield();
	}
	if (id == AUDITORS)
		cache_close(&cache);
	return ret < 0 ? ret : 0;
}

TEST_F(stalled, audits_that_are_revoked_at_any_moment_see_no_wrong_sum)
{
	struct race *race = workers_shared(sizeof(*race));
	struct stmk_tx *own = cache.tx;

	test_seed();
	cache_fill(&cache);
	race->reader = self->reader;
	EXPECT_EQ(0, workers_run(AUDITORS + 1 + TELLERS, audit_move_or_put, race));
	cache.tx = own;
	printf("# %d attempts for %lu audits\n", race->reader.attempts,
	       2 * AUDITORS * test_scale(30));
}

TEST_HARNESS_MAIN
