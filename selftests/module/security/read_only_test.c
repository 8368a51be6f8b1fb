// SPDX-License-Identifier: GPL-2.0
/* A user with read permission alone reads consistently, and can change and block nothing. */
#include <errno.h>
#include <sys/mman.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "guest.h"
#include "pace.h"
#include "raw.h"
#include "test_region.h"
#include "workers.h"

#define NAME	"read-only"
#define GUEST	7021

struct shared {
	struct stmk_region *region;
	stmk_ref pair[2];
	uint64_t seed;
	unsigned long audits, scribbles;
	bool done;
};

FIXTURE(member) {
	struct shared *shared;
	struct raw_region theirs;
};

FIXTURE_SETUP(member)
{
	struct stmk_options options = { .size = sizeof(options), .mode = 0644 };
	struct shared *shared = workers_shared(sizeof(*shared));

	self->shared = shared;
	shared->seed = test_seed();
	ASSERT_EQ(0, stmk_open(NAME, STMK_O_CREAT | STMK_O_TEMPORARY, &options, &shared->region));
	counters_new(shared->region, shared->pair, 2, 0);
	guest_become(GUEST);
	ASSERT_EQ(0, raw_open(&self->theirs, NAME, STMK_OPEN_RDONLY, 0));
	guest_become(0);
}

FIXTURE_TEARDOWN(member)
{
	stmk_unlink(NAME);
}

TEST_F(member, changes_nothing)
{
	struct stmk_priority_args priority = { .lease_ns = STMK_LEASE_MAX_NS };
	struct stmk_sync_args sync = { .flags = STMK_SYNC_DRAIN };
	struct raw_slot slot;
	uint64_t ref = self->shared->pair[0];
	int64_t one = 1;

	ASSERT_EQ(0, raw_slot_open(&self->theirs, &slot));
	EXPECT_EQ(-EROFS, raw_create(&slot, &one, sizeof(one), &(uint64_t){ 0 }));
	EXPECT_EQ(-EROFS, raw_call(&slot, STMK_IOC_PRIORITY, &priority));
	EXPECT_EQ(-EROFS, raw_call(&slot, STMK_IOC_SYNC, &sync));
	EXPECT_EQ(-EROFS, raw_ioctl(slot.fd, STMK_IOC_COLLECT, NULL));
	ASSERT_EQ(0, raw_begin(&slot, STMK_TX_RESTART));
	EXPECT_EQ(-EROFS, raw_commit(&slot, STMK_OP_WRITE, ref, &one, sizeof(one)));

	/* Nor with a log that says it is a writer. */
	slot.page->log[0] = (struct stmk_log_entry){ STMK_LOG_BEGIN | STMK_TX_RESTART, 1 };
	slot.page->head = STMK_LOG_STEP | STMK_LOG_LIVE;
	EXPECT_EQ(-EROFS, raw_commit(&slot, STMK_OP_FREE, ref, NULL, 0));
	EXPECT_EQ(0, counter_get(self->shared->region, ref));
}

/* A writer passes them all whenever it adds a page. */
TEST_F(member, has_only_so_many_mappings)
{
	enum { MOST = 64 };
	size_t page = getpagesize();
	struct stmk_region *region;
	char *last = NULL;

	/* The fixture has one. */
	for (int i = 1; i < MOST; i++) {
		last = mmap(NULL, 3 * page, PROT_READ, MAP_SHARED, self->theirs.fd, 0);
		ASSERT_NE(MAP_FAILED, last);
	}
	EXPECT_EQ(-ENOMEM, raw_map_store(&self->theirs) ? 0 : -errno);
	EXPECT_EQ(-ENOMEM, munmap(last + page, page) ? -errno : 0);
	/* The library does without. */
	ASSERT_EQ(0, stmk_open(NAME, STMK_O_RDONLY, NULL, &region));
	EXPECT_EQ(0, counter_get(region, self->shared->pair[0]));
	ASSERT_EQ(0, munmap(last, 3 * page));
	EXPECT_NE(MAP_FAILED, mmap(NULL, page, PROT_READ, MAP_SHARED, self->theirs.fd, 0));
}

static int audit(struct stmk_tx *tx, void *arg)
{
	const struct shared *shared = arg;

	return counter_read(tx, shared->pair[0]) + counter_read(tx, shared->pair[1]) ? -EDOM : 0;
}

static int keep_auditing(struct shared *shared)
{
	struct stmk_region *region;
	int err = stmk_open(NAME, STMK_O_RDONLY, NULL, &region);

	while (!err && !pace_get(shared->done))
		err = stmk_run(region, pace_inc(shared->audits) % 2 ? STMK_AUTO : STMK_READ_ONLY,
			       audit, shared);
	return err;
}

static int keep_scribbling(struct shared *shared)
{
	struct raw_region region;
	struct raw_slot slot;
	int err = raw_open(&region, NAME, STMK_OPEN_RDONLY, 0);

	while (!err && !pace_get(shared->done)) {
		err = raw_slot_open(&region, &slot);
		for (int i = 0; i < 300 && !err; i++)
			((uint64_t *)slot.page)[i] = test_random(&shared->seed) >> i % 64;
		raw_read(&slot, shared->pair[0], NULL, 0);
		raw_slot_close(&slot);
		pace_inc(shared->scribbles);
	}
	return err;
}

static int visit(unsigned int id, void *shared)
{
	guest_become(GUEST);
	return id ? keep_scribbling(shared) : keep_auditing(shared);
}

TEST_F(member, reads_consistently_and_costs_a_writer_no_attempt)
{
	struct shared *shared = self->shared;
	struct workers *visitors = workers_start(2, visit, shared);
	struct stmk_tx *tx = test_tx_open(shared->region);
	uint64_t until = pace_now() + PACE_PATIENCE;

	for (int i = 0; i < 5000 || pace_get(shared->audits) < 1000 ||
	     pace_get(shared->scribbles) < 200; i++) {
		ASSERT_EQ(0, stmk_begin(tx, i % 2 ? STMK_RESTART : STMK_REORDER));
		counter_step(tx, shared->pair[0], 1);
		counter_step(tx, shared->pair[1], -1);
		ASSERT_EQ(0, stmk_commit(tx));
		ASSERT_LT(pace_now(), until);
	}
	pace_set(shared->done, true);
	EXPECT_EQ(0, workers_wait(visitors, NULL));
}

TEST_F(member, uses_up_no_writers_handle)
{
	struct raw_slot slot;
	int count = 0, err;

	guest_become(GUEST);
	while (!(err = raw_slot_open(&self->theirs, &slot)))
		count++;
	EXPECT_EQ(-EMFILE, err);
	EXPECT_EQ(STMK_SLOTS_MAX, count);
	guest_become(0);
	counter_bump(self->shared->region, self->shared->pair[0], 1);
	EXPECT_EQ(1, counter_get(self->shared->region, self->shared->pair[0]));
}

TEST_HARNESS_MAIN
