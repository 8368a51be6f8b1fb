// SPDX-License-Identifier: GPL-2.0
/* Memory is charged to a cgroup, goes back to the system, and runs out only as an error. */
#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "guest.h"
#include "pace.h"
#include "raw.h"
#include "test_region.h"

#define MIB	(1 << 20)
#define ROOT	"/sys/fs/cgroup/"
#define GROUP	ROOT "stmk/"

static char data[8 * MIB];

FIXTURE(cgroup) {
	struct raw_region region;
	struct raw_slot slot;
};

FIXTURE_SETUP(cgroup)
{
	/* Before the move, so that it is charged elsewhere. */
	memset(data, 1, sizeof(data));
	guest_write(ROOT "cgroup.subtree_control", "+memory");
	ASSERT_EQ(0, mkdir(GROUP, 0700));
	ASSERT_EQ(0, raw_open(&self->region, NULL, 0, 64 * MIB));
	ASSERT_EQ(0, raw_slot_open(&self->region, &self->slot));
}

FIXTURE_TEARDOWN_PARENT(cgroup)
{
	guest_loud();
	EXPECT_TRUE(pace_await(!rmdir(GROUP)));
}

static void enter(void)
{
	guest_write(GROUP "cgroup.procs", "0");
}

static uint64_t charged(void)
{
	return guest_number(GROUP "memory.current", "");
}

static struct stmk_counts counts_of(const struct raw_region *region)
{
	struct stmk_counts counts = {};
	struct stmk_stat_args args = { .counts = (uintptr_t)&counts, .size = sizeof(counts) };

	raw_ioctl(region->fd, STMK_IOC_STAT, &args);
	return counts;
}

TEST_F(cgroup, pages_are_charged_and_go_back_by_themselves)
{
	uint64_t ref;

	enter();
	ASSERT_EQ(0, raw_create(&self->slot, data, sizeof(data), &ref));
	EXPECT_GE(charged(), sizeof(data));
	ASSERT_EQ(0, raw_begin(&self->slot, STMK_TX_RESTART));
	ASSERT_EQ(0, raw_commit(&self->slot, STMK_OP_FREE, ref, NULL, 0));
	EXPECT_TRUE(pace_await(charged() < 2 * MIB));
}

TEST_F(cgroup, so_do_those_of_a_commit_that_failed)
{
	enter();
	ASSERT_EQ(0, raw_begin(&self->slot, STMK_TX_RESTART));
	ASSERT_EQ(-ESTALE, raw_commit(&self->slot, STMK_OP_WRITE, 1, data, sizeof(data)));
	EXPECT_TRUE(pace_await(charged() < 2 * MIB));
}

TEST_F(cgroup, slots_and_bookkeeping_are_charged)
{
	struct raw_region largest;
	struct raw_slot slot;
	uint64_t before;

	enter();
	for (int i = 0; i < 100; i++)
		ASSERT_EQ(0, raw_slot_open(&self->region, &slot));
	before = charged();
	EXPECT_GE(before, 100 * slot.bytes);
	for (int i = 0; i < 8; i++)
		ASSERT_EQ(0, raw_open(&largest, NULL, 0, STMK_REGION_MAX));
	/* Two bits for each page. */
	EXPECT_GE(charged() - before, 8 * (STMK_REGION_MAX / getpagesize() / 4));
}

TEST_F(cgroup, the_limit_refuses_a_commit_whole_and_kills_nobody)
{
	struct stmk_write writes[2] = {
		{ 0, (uintptr_t)data, MIB, STMK_OP_WRITE },
		{ 0, (uintptr_t)data, sizeof(data), STMK_OP_WRITE },
	};
	struct stmk_commit_args commit = { .nr_writes = 2, .writes = (uintptr_t)writes };
	const struct stmk_header *header = raw_map_store(&self->region);
	const volatile char *store = (const char *)header;
	uint64_t ref;
	char byte;

	for (int i = 0; i < 2; i++) {
		ASSERT_EQ(0, raw_create(&self->slot, "a", 1, &ref));
		writes[i].ref = ref;
	}
	guest_write(GROUP "memory.max", "%d", 6 * MIB);
	enter();
	ASSERT_EQ(0, raw_begin(&self->slot, STMK_TX_RESTART));
	EXPECT_EQ(-ENOMEM, raw_call(&self->slot, STMK_IOC_COMMIT, &commit));
	/* At once, or the next page that the process touches would be its last. */
	EXPECT_LT(counts_of(&self->region).bytes_resident, MIB);

	ASSERT_EQ(0, raw_begin(&self->slot, STMK_TX_RESTART));
	for (int i = 0; i < 2; i++) {
		ASSERT_EQ(0, raw_read(&self->slot, writes[i].ref, &byte, 1));
		EXPECT_EQ('a', byte);
	}
	EXPECT_EQ(0, raw_commit(&self->slot, STMK_OP_WRITE, ref, data, MIB));

	/* The store is larger than the limit, and none of it gives SIGBUS. */
	for (size_t at = 0; at < header->table_bytes; at += 16 * getpagesize())
		(void)store[header->table + at];
	for (size_t at = 0; at < header->heap_bytes; at += 16 * getpagesize())
		(void)store[header->heap + at];
	EXPECT_EQ(0, guest_number(GROUP "memory.events", "oom_kill "));
}

/* Whoever looks at the logs needs memory for the reads in them. */
TEST_F(cgroup, one_at_its_limit_cannot_fail_the_commit_of_another)
{
	enum { READS = 3000 };
	static stmk_ref refs[READS];
	struct stmk_region *region = test_region_open(NULL);
	struct stmk_tx *tx = test_tx_open(region);
	pid_t child;

	counters_new(region, refs, READS, 0);
	test_region_settle(region);
	ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
	for (int i = 0; i < READS; i++)
		counter_read(tx, refs[i]);
	child = fork();
	if (!child) {
		/* All its own pages come first, and are charged elsewhere. */
		test_must(mlockall(MCL_CURRENT) ? -errno : 0, "mlockall");
		guest_write(GROUP "memory.max", "0");
		enter();
		_exit(stmk_gc(region));
	}
	EXPECT_EQ(0, guest_wait(child));
	counter_step(tx, refs[0], 1);
	EXPECT_EQ(0, stmk_commit(tx));
}

/* Fills the cgroup to its limit with pages that can be reclaimed, as the page cache does. */
static void fill_with_cache(size_t limit)
{
	char *cache;

	guest_write(GROUP "memory.max", "%zu", limit);
	enter();
	for (size_t done = 0; done < 2 * limit; done += MIB) {
		cache = mmap(NULL, MIB, PROT_READ | PROT_WRITE,
			     MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
		test_must(madvise(cache, MIB, MADV_FREE) ? -errno : 0, "madvise");
	}
}

/* Nothing under the region's lock can wait for reclaim, and yet this is no lack of memory. */
TEST_F(cgroup, one_that_is_full_of_cache_has_room)
{
	enum { READS = 60000 };
	static stmk_ref refs[READS];
	struct stmk_region *region;
	struct stmk_tx *tx;
	uint64_t ref;

	fill_with_cache(40 * MIB);
	for (int i = 0; i < 500; i++)
		ASSERT_EQ(0, raw_create(&self->slot, data, 2000, &ref));
	ASSERT_EQ(0, raw_create(&self->slot, data, 4 * MIB, &ref));

	region = test_region_open(NULL);
	tx = test_tx_open(region);
	counters_new(region, refs, READS, 0);
	test_region_settle(region);
	fill_with_cache(40 * MIB);
	ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
	for (int i = 0; i < READS; i++)
		counter_read(tx, refs[i]);
	counter_step(tx, refs[0], 1);
	EXPECT_EQ(0, stmk_commit(tx));
	EXPECT_GT(guest_number(GROUP "memory.events", "max "), 0);
	EXPECT_EQ(0, guest_number(GROUP "memory.events", "oom_kill "));
}

/* Fills both objects with the same byte, in commits whose own data takes ever more memory. */
static int commit_until_killed(const struct raw_region *region, const uint64_t *refs)
{
	enum { SIZE = MIB / 4 };
	struct stmk_write writes[2];
	struct stmk_commit_args commit = { .nr_writes = 2, .writes = (uintptr_t)writes };
	struct raw_slot slot, snapshot;

	if (raw_slot_open(region, &slot) || raw_slot_open(region, &snapshot) ||
	    raw_begin(&snapshot, STMK_TX_SNAPSHOT))
		return EXIT_FAILURE;
	enter();
	for (int round = 1; round < 100; round++) {
		char *bytes = mmap(NULL, SIZE, PROT_READ | PROT_WRITE,
				   MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

		memset(bytes, round, SIZE);
		for (int i = 0; i < 2; i++)
			writes[i] = (struct stmk_write){ refs[i], (uintptr_t)bytes, SIZE,
							 STMK_OP_WRITE };
		raw_begin(&slot, STMK_TX_RESTART);
		raw_call(&slot, STMK_IOC_COMMIT, &commit);
	}
	return EXIT_FAILURE;
}

TEST_F(cgroup, the_oom_killer_takes_a_member)
{
	char first[2] = {};
	uint64_t refs[2];
	pid_t child;

	for (int i = 0; i < 2; i++)
		ASSERT_EQ(0, raw_create(&self->slot, "", 1, &refs[i]));
	guest_write(GROUP "memory.max", "%d", 6 * MIB);
	guest_quiet();
	child = fork();
	if (!child)
		_exit(commit_until_killed(&self->region, refs));
	ASSERT_EQ(128 + SIGKILL, guest_wait(child));
	EXPECT_GE(guest_number(GROUP "memory.events", "oom_kill "), 1);

	ASSERT_EQ(0, raw_begin(&self->slot, STMK_TX_RESTART));
	for (int i = 0; i < 2; i++)
		ASSERT_EQ(0, raw_read(&self->slot, refs[i], &first[i], 1));
	EXPECT_GT(first[0], 0);
	EXPECT_EQ(first[0], first[1]);
	EXPECT_EQ(0, raw_commit(&self->slot, STMK_OP_WRITE, refs[0], "b", 1));
	EXPECT_TRUE(pace_await(counts_of(&self->region).handles == 1 &&
			       !counts_of(&self->region).old_versions));
}

TEST_HARNESS_MAIN
