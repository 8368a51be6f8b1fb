// SPDX-License-Identifier: GPL-2.0
/* The engine's ioctls in <linux/stmk_admin.h>: conflicts, who, and the carrying of refs. */
#include <errno.h>
#include <stmk.h>

#include "libstmk/util/clock.h"
#include "libstmk/core/tx.h"
#include "pace.h"
#include "test_region.h"
#include "workers.h"
#include <kselftest_harness.h>

#define OBJECTS		4
#define SIZE		1000
/* With its header and trailer, in its size class. */
#define VERSION_BYTES	1024
#define CROWD		1000
#define CAUSES		16
#define REF(generation, index)	((uint64_t)(generation) << 32 | (index))

FIXTURE(admin) {
	struct stmk_region *region;
	struct stmk_tx *tx[5];
	struct stmk_tx *other;
	stmk_ref refs[OBJECTS];
};

FIXTURE_SETUP(admin)
{
	struct stmk_options options = { .max_bytes = 16 << 20 };

	self->region = test_region_open(&options);
	ASSERT_EQ(0, stmk_tx_open(self->region, &self->other));
	for (size_t i = 0; i < ARRAY_SIZE(self->tx); i++)
		ASSERT_EQ(0, stmk_tx_open(self->region, &self->tx[i]));
}

FIXTURE_TEARDOWN(admin)
{
	for (size_t i = 0; i < ARRAY_SIZE(self->tx); i++)
		stmk_tx_close(self->tx[i]);
	stmk_tx_close(self->other);
	stmk_close(self->region);
}

static int populate(FIXTURE_DATA(admin) * self)
{
	stmk_begin(self->other, STMK_RESTART);
	for (int i = 0; i < OBJECTS; i++)
		stmk_alloc(self->other, SIZE, &self->refs[i]);
	return stmk_commit(self->other);
}

/* Reads and writes the objects that have a bit in @which. */
static int update(FIXTURE_DATA(admin) * self, unsigned int which)
{
	stmk_begin(self->other, STMK_RESTART);
	for (int i = 0; i < OBJECTS; i++)
		if (which >> i & 1)
			stmk_modify(self->other, self->refs[i], SIZE);
	return stmk_commit(self->other);
}

static int list(struct stmk_region *region, unsigned int cmd, void *records, uint32_t room)
{
	struct stmk_list_args args = { .records = (uintptr_t)records, .count = room };

	return stmk_region_call(region, NULL, cmd, &args) ?: (int)args.count;
}

/* Whether all @count aborts so far have @cause, and the last was over @ref. */
static bool blames(struct stmk_region *region, int cause, uint64_t count, stmk_ref ref)
{
	struct stmk_conflict_record records[CAUSES];
	int causes = list(region, STMK_IOC_CONFLICTS, records, CAUSES);
	struct stmk_stats stats;
	uint64_t total = 0;

	for (int i = 0; i < causes; i++)
		total += records[i].count;
	return causes > cause && total == count && records[cause].count == count &&
	       records[cause].refs[(count - 1) % STMK_CONFLICT_REFS] == ref &&
	       !stmk_stat(region, &stats, sizeof(stats)) && stats.aborts == count;
}

/* More than the slot's page remembers, and the handle closes before anyone asks. */
TEST_F(admin, conflicts_at_reads)
{
	struct stmk_tx *tx = self->tx[0];

	ASSERT_EQ(0, populate(self));
	for (int i = 0; i < 3 * STMK_CONFLICT_REFS + 5; i++) {
		stmk_begin(tx, STMK_RESTART);
		stmk_read(tx, self->refs[0], SIZE);
		ASSERT_EQ(0, update(self, 0xf));
		stmk_read(tx, self->refs[1 + i % 3], SIZE);
		ASSERT_EQ(-EAGAIN, stmk_commit(tx));
		if (!i)
			EXPECT_TRUE(blames(self->region, STMK_CAUSE_READ, 1, self->refs[1]));
	}
	stmk_tx_close(tx);
	self->tx[0] = NULL;
	EXPECT_TRUE(blames(self->region, STMK_CAUSE_READ, 3 * STMK_CONFLICT_REFS + 5,
			   self->refs[2]));
}

TEST_F(admin, conflict_at_a_plain_read)
{
	struct stmk_begin_args begin = { .slot = self->tx[0]->slot.id, .mode = STMK_TX_RESTART };
	struct stmk_read_args read = { .slot = begin.slot };

	ASSERT_EQ(0, populate(self));
	ASSERT_EQ(0, stmk_tx_call(self->tx[0], STMK_IOC_BEGIN, &begin));
	read.ref = self->refs[0];
	ASSERT_EQ(0, stmk_tx_call(self->tx[0], STMK_IOC_READ, &read));
	ASSERT_EQ(0, update(self, 0x3));
	read.ref = self->refs[1];
	ASSERT_EQ(-EAGAIN, stmk_tx_call(self->tx[0], STMK_IOC_READ, &read));
	EXPECT_TRUE(blames(self->region, STMK_CAUSE_READ, 1, self->refs[1]));
}

/* The second time its reads have been drained, so the commit does not pass them. */
TEST_F(admin, overtaken)
{
	struct stmk_tx *tx = self->tx[0];

	ASSERT_EQ(0, populate(self));
	for (int i = 1; i <= 2; i++) {
		stmk_begin(tx, STMK_RESTART);
		stmk_read(tx, self->refs[1], SIZE);
		stmk_read(tx, self->refs[2], SIZE);
		stmk_modify(tx, self->refs[0], SIZE);
		if (i == 2)
			ASSERT_EQ(0, stmk_gc(self->region));
		ASSERT_EQ(0, update(self, 1 << i));
		ASSERT_EQ(-EAGAIN, stmk_commit(tx));
		EXPECT_TRUE(blames(self->region, STMK_CAUSE_OVERTAKEN, i, self->refs[i]));
	}
}

TEST_F(admin, lost_update)
{
	ASSERT_EQ(0, populate(self));
	for (int i = 1; i <= 2; i++) {
		stmk_begin(self->tx[0], i == 1 ? STMK_RESTART : STMK_REORDER);
		stmk_modify(self->tx[0], self->refs[i], SIZE);
		ASSERT_EQ(0, update(self, 1 << i));
		ASSERT_EQ(-EAGAIN, stmk_commit(self->tx[0]));
		EXPECT_TRUE(blames(self->region, STMK_CAUSE_LOST_UPDATE, i, self->refs[i]));
	}
}

TEST_F(admin, write_skew_is_a_cycle)
{
	ASSERT_EQ(0, populate(self));
	for (int i = 0; i < 2; i++) {
		stmk_begin(self->tx[i], STMK_REORDER);
		stmk_read(self->tx[i], self->refs[i], SIZE);
		stmk_modify(self->tx[i], self->refs[!i], SIZE);
	}
	ASSERT_EQ(0, stmk_commit(self->tx[0]));
	ASSERT_EQ(-EAGAIN, stmk_commit(self->tx[1]));
	EXPECT_TRUE(blames(self->region, STMK_CAUSE_CYCLE, 1, self->refs[1]));
}

TEST_F(admin, write_to_what_is_gone)
{
	ASSERT_EQ(0, populate(self));
	stmk_begin(self->tx[0], STMK_RESTART);
	ASSERT_EQ(0, stmk_write(self->tx[0], self->refs[3], "x", 1));
	stmk_begin(self->other, STMK_RESTART);
	stmk_free(self->other, self->refs[3]);
	ASSERT_EQ(0, stmk_commit(self->other));
	ASSERT_EQ(-EAGAIN, stmk_commit(self->tx[0]));
	EXPECT_TRUE(blames(self->region, STMK_CAUSE_GONE, 1, self->refs[3]));
}

/* The second time it gives up without a commit. */
TEST_F(admin, source_aborts)
{
	struct stmk_tx *tx = self->tx[0];

	ASSERT_EQ(0, populate(self));
	for (int i = 1; i <= 2; i++) {
		stmk_begin(self->other, STMK_FORWARD);
		stmk_modify(self->other, self->refs[i], SIZE);
		ASSERT_EQ(0, stmk_publish(self->other, self->refs[i]));
		stmk_begin(tx, STMK_FORWARD);
		stmk_modify(tx, self->refs[i], SIZE);
		stmk_read(tx, self->refs[0], SIZE);
		stmk_abort(self->other);
		if (i == 1)
			EXPECT_EQ(-EAGAIN, stmk_commit(tx));
		stmk_abort(tx);
		EXPECT_TRUE(blames(self->region, STMK_CAUSE_DOOMED, i, self->refs[i]));
	}
}

TEST_F(admin, who_holds_what)
{
	static const struct stmk_who_record expected[] = {
		{ .mode = STMK_SNAPSHOT, .behind = 101, .held_versions = 3 },
		{ .mode = STMK_READ_ONLY, .behind = 101, .held_versions = 3,
		  .flags = STMK_WHO_OVERTAKEN },
		{ .mode = STMK_RESTART, .behind = 101, .held_versions = 1,
		  .flags = STMK_WHO_OVERTAKEN },
		{ .mode = STMK_SNAPSHOT, .behind = 100, .held_versions = 2 },
		{ .mode = STMK_SNAPSHOT },
	};
	struct stmk_who_record who[8];
	struct stmk_stats stats;

	ASSERT_EQ(0, populate(self));
	EXPECT_EQ(0, list(self->region, STMK_IOC_WHO, who, ARRAY_SIZE(who)));
	for (int i = 0; i < 5; i++) {
		if (i == 3)
			ASSERT_EQ(0, update(self, 0x7));
		for (int n = 0; i == 4 && n < 100; n++)
			ASSERT_EQ(0, update(self, 0x3));
		stmk_begin(self->tx[i], expected[i].mode);
		stmk_read(self->tx[i], self->refs[0], SIZE);
	}
	ASSERT_EQ(0, stmk_gc(self->region));
	ASSERT_EQ(0, stmk_stat(self->region, &stats, sizeof(stats)));
	EXPECT_EQ(3 + 2, stats.old_versions);
	pace_sleep(20 * PACE_MS);

	ASSERT_EQ(5, list(self->region, STMK_IOC_WHO, who, ARRAY_SIZE(who)));
	for (int i = 0; i < 5; i++) {
		EXPECT_EQ(i + 1, who[i].slot);
		EXPECT_EQ(getpid(), who[i].pid);
		EXPECT_EQ(expected[i].mode, who[i].mode);
		EXPECT_EQ(expected[i].flags, who[i].flags);
		EXPECT_EQ(expected[i].behind, who[i].behind);
		EXPECT_EQ(stats.commits - expected[i].behind, who[i].began);
		EXPECT_EQ(expected[i].held_versions, who[i].held_versions);
		EXPECT_EQ(expected[i].held_versions * VERSION_BYTES, who[i].held_bytes);
		EXPECT_EQ(!!expected[i].behind, who[i].age_ns >= 20000000);
	}

	/* It says how many there are, and writes no more than fit. */
	memset(who, 0, sizeof(who));
	EXPECT_EQ(5, list(self->region, STMK_IOC_WHO, who, 1));
	EXPECT_EQ(0, who[1].mode);
	EXPECT_EQ(5, list(self->region, STMK_IOC_WHO, NULL, 0));
	EXPECT_EQ(-EFAULT, list(self->region, STMK_IOC_WHO, NULL, 1));
}

TEST_F(admin, who_has_priority)
{
	struct stmk_priority_args args = {
		.slot = self->tx[0]->slot.id,
		.lease_ns = STMK_LEASE_MAX_NS,
		.deadline = STMK_NO_DEADLINE,
	};
	uint64_t before = stmk_now();
	struct stmk_who_record who;

	ASSERT_EQ(0, stmk_tx_call(self->tx[0], STMK_IOC_PRIORITY, &args));
	ASSERT_EQ(1, list(self->region, STMK_IOC_WHO, &who, 1));
	EXPECT_TRUE(who.flags == STMK_WHO_PRIORITY || stmk_now() - before >= args.lease_ns);
}

struct crowd {
	struct stmk_region *region;
	stmk_ref refs[CROWD];
	unsigned long rounds;
	unsigned int finished;
};

/* Handles come and go, and so do the objects that sweeps take off their list. */
static int stir(unsigned int id, void *arg)
{
	struct crowd *crowd = arg;
	stmk_ref spare = STMK_NULL;
	struct stmk_tx *tx;
	int err = 0;

	for (unsigned long round = 0; round < crowd->rounds && !err; round++) {
		err = stmk_tx_open(crowd->region, &tx);
		if (err)
			break;
		for (int i = id; i < CROWD && !err; i += 2) {
			stmk_begin(tx, STMK_RESTART);
			stmk_modify(tx, crowd->refs[i], SIZE);
			if (spare)
				stmk_free(tx, spare);
			stmk_alloc(tx, 1, &spare);
			err = stmk_commit(tx);
		}
		stmk_tx_close(tx);
	}
	__atomic_add_fetch(&crowd->finished, 1, __ATOMIC_RELEASE);
	return err;
}

TEST_F(admin, who_while_all_moves)
{
	struct crowd *crowd = workers_shared(sizeof(*crowd));
	struct stmk_who_record who[8];
	struct workers *workers;

	*crowd = (struct crowd){ .region = self->region, .rounds = test_scale(50) };
	stmk_begin(self->other, STMK_RESTART);
	for (int i = 0; i < CROWD; i++)
		stmk_alloc(self->other, SIZE, &crowd->refs[i]);
	ASSERT_EQ(0, stmk_commit(self->other));
	stmk_begin(self->tx[0], STMK_SNAPSHOT);

	workers = workers_start(2, stir, crowd);
	while (__atomic_load_n(&crowd->finished, __ATOMIC_ACQUIRE) < 2) {
		ASSERT_LE(1, list(self->region, STMK_IOC_WHO, who, ARRAY_SIZE(who)));
		ASSERT_GE(CROWD, who[0].held_versions);
		ASSERT_EQ(who[0].held_versions * VERSION_BYTES, who[0].held_bytes);
	}
	EXPECT_EQ(0, workers_wait(workers, NULL));
	ASSERT_EQ(0, stmk_gc(self->region));
	ASSERT_EQ(1, list(self->region, STMK_IOC_WHO, who, ARRAY_SIZE(who)));
	EXPECT_EQ(CROWD, who[0].held_versions);
}

/* Gives how many records a whole scan brings, in parts of @step. */
static int scan(struct stmk_region *region, unsigned int cmd, void *records, uint32_t step)
{
	size_t size = cmd == STMK_IOC_REFS ? sizeof(uint64_t) : sizeof(uint32_t);
	struct stmk_scan_args args = {};
	int total = 0, err;

	do {
		args.records = (uintptr_t)records + total * size;
		args.count = step;
		err = stmk_region_call(region, NULL, cmd, &args);
		total += args.count;
	} while (!err && args.next);
	return err ?: total;
}

TEST_F(admin, refs_of_a_snapshot)
{
	uint64_t refs[2 * OBJECTS];

	EXPECT_EQ(0, scan(self->region, STMK_IOC_REFS, refs, 1));
	ASSERT_EQ(0, populate(self));
	stmk_begin(self->tx[0], STMK_SNAPSHOT);
	stmk_begin(self->other, STMK_RESTART);
	stmk_free(self->other, self->refs[0]);
	ASSERT_EQ(0, stmk_commit(self->other));
	ASSERT_EQ(0, stmk_gc(self->region));
	ASSERT_EQ(OBJECTS, scan(self->region, STMK_IOC_REFS, refs, 3));
	EXPECT_EQ(0, memcmp(refs, self->refs, sizeof(self->refs)));

	stmk_abort(self->tx[0]);
	ASSERT_EQ(0, stmk_gc(self->region));
	ASSERT_EQ(OBJECTS - 1, scan(self->region, STMK_IOC_REFS, refs, 1));
	EXPECT_EQ(self->refs[1], refs[0]);
}

static int claim(struct stmk_tx *tx, uint64_t ref)
{
	struct stmk_reserve_args args = { .slot = tx->slot.id, .refs = { (uintptr_t)&ref, 1, 0 } };

	return stmk_tx_call(tx, STMK_IOC_CLAIM, &args);
}

static int raise_span(struct stmk_region *region, uint64_t span, uint32_t generation)
{
	struct stmk_scan_args args = { (uintptr_t)&generation, span, 1, 0 };

	return stmk_region_call(region, NULL, STMK_IOC_RAISE, &args);
}

TEST_F(admin, no_ref_is_claimed_twice)
{
	struct stmk_tx *tx = self->tx[0];

	EXPECT_EQ(-EINVAL, claim(tx, REF(0, 5000)));
	EXPECT_EQ(-EINVAL, claim(tx, REF(STMK_GENERATION_MAX + 1, 5000)));
	EXPECT_EQ(-EINVAL, claim(tx, REF(1U << 31, 5000)));
	EXPECT_EQ(-EEXIST, claim(tx, REF(1, STMK_NAME_BUCKETS - 1)));
	EXPECT_EQ(-ENOSPC, claim(tx, REF(1, UINT32_MAX)));
	ASSERT_EQ(0, populate(self));
	EXPECT_EQ(-EEXIST, claim(tx, self->refs[OBJECTS - 1]));

	EXPECT_EQ(0, claim(tx, REF(7, 5000)));
	EXPECT_EQ(-EEXIST, claim(tx, REF(7, 5000)));
	EXPECT_EQ(-EEXIST, claim(tx, REF(8, 4999)));
	EXPECT_EQ(0, raise_span(self->region, 20, 1));
	EXPECT_EQ(-EEXIST, claim(tx, REF(8, 21 * STMK_GENERATION_SPAN - 1)));
	EXPECT_EQ(0, claim(tx, REF(8, 21 * STMK_GENERATION_SPAN)));
}

TEST_F(admin, generations_only_rise)
{
	uint32_t generations[16];

	EXPECT_EQ(-EINVAL, raise_span(self->region, 2, STMK_GENERATION_MAX + 1));
	EXPECT_EQ(-ENOSPC, raise_span(self->region, UINT64_MAX, 1));
	EXPECT_EQ(-ENOSPC, raise_span(self->region, 1ULL << 32, 1));
	/* Whatever the size of a page, the first four spans are spent. */
	for (int span = 0; span < 8; span++)
		ASSERT_EQ(0, raise_span(self->region, span, span < 4 ? STMK_GENERATION_MAX : 900));
	ASSERT_EQ(0, raise_span(self->region, 4, 5));
	ASSERT_EQ(0, populate(self));
	EXPECT_EQ(REF(901, 4 * STMK_GENERATION_SPAN), self->refs[0]);

	ASSERT_EQ(8, scan(self->region, STMK_IOC_GENERATIONS, generations, 3));
	EXPECT_EQ(STMK_GENERATION_MAX, generations[3]);
	EXPECT_LE(901, generations[4]);
}

TEST_F(admin, bad_arguments)
{
	static const unsigned int scans[] = { STMK_IOC_REFS, STMK_IOC_GENERATIONS, STMK_IOC_RAISE };
	struct stmk_list_args list = { .reserved = 1 };
	struct stmk_region *region = self->region;
	uint64_t room = 0;
	struct stmk_scan_args reserved = { (uintptr_t)&room, 0, 1, 1 }, fault = { .count = 1 };
	struct stmk_scan_args empty = { .records = (uintptr_t)&room };
	struct stmk_scan_args far = { (uintptr_t)&room, ~0ULL, 1, 0 };

	ASSERT_EQ(0, populate(self));
	EXPECT_EQ(-EINVAL, stmk_region_call(region, NULL, STMK_IOC_WHO, &list));
	EXPECT_EQ(-EINVAL, stmk_region_call(region, NULL, STMK_IOC_CONFLICTS, &list));
	for (size_t i = 0; i < ARRAY_SIZE(scans); i++) {
		EXPECT_EQ(-EINVAL, stmk_region_call(region, NULL, scans[i], &reserved));
		EXPECT_EQ(-EINVAL, stmk_region_call(region, NULL, scans[i], &empty));
		EXPECT_EQ(-EFAULT, stmk_region_call(region, NULL, scans[i], &fault));
	}
	EXPECT_EQ(0, stmk_region_call(region, NULL, STMK_IOC_REFS, &far));
	EXPECT_EQ(0, far.count + far.next);
}

TEST_F(admin, a_reader_changes_nothing)
{
	unsigned int flags = STMK_O_RDONLY | (test_is_local() ? STMK_O_LOCAL : 0);
	struct stmk_who_record who;
	struct stmk_region *region;
	struct stmk_tx *tx;

	ASSERT_EQ(0, stmk_open(NULL, flags, NULL, &region));
	ASSERT_EQ(0, stmk_tx_open(region, &tx));
	EXPECT_EQ(-EROFS, claim(tx, REF(1, 5000)));
	EXPECT_EQ(-EROFS, raise_span(region, 5, 1));
	ASSERT_EQ(0, stmk_begin(tx, STMK_READ_ONLY));
	ASSERT_EQ(1, list(region, STMK_IOC_WHO, &who, 1));
	EXPECT_EQ(STMK_WHO_RDONLY, who.flags);
	EXPECT_EQ(STMK_TX_SNAPSHOT, who.mode);
	stmk_tx_close(tx);
	stmk_close(region);
}

TEST_HARNESS_MAIN
