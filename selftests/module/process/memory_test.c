// SPDX-License-Identifier: GPL-2.0
/* Regions in a process that limits, locks, copies or dumps its memory. */
#include <errno.h>
#include <fcntl.h>
#include <sys/fsuid.h>
#include <sys/mman.h>
#include <sys/personality.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <kselftest_harness.h>

#include "libstmk/util/mapping.h"
#include "libstmk/backends/region.h"
#include "counter.h"
#include "guest.h"
#include "refuse.h"
#include "test_region.h"

#define MIB		(1 << 20)
#define BULK_MIB	32
#define HANDLES		100
#define NOBODY		65534

static stmk_ref bulk[BULK_MIB];

static long status_kib(const char *key)
{
	return guest_number("/proc/self/status", key);
}

static void limit(int resource, rlim_t value)
{
	test_must(setrlimit(resource, &(struct rlimit){ value, value }) ? -errno : 0, "setrlimit");
}

static struct stmk_region *open_with(unsigned int flags, uint64_t max_bytes)
{
	struct stmk_options options = { .size = sizeof(options), .max_bytes = max_bytes };
	struct stmk_region *region;

	test_must(stmk_open(NULL, flags, &options, &region), "stmk_open");
	return region;
}

static int make_one(struct stmk_tx *tx, void *ref)
{
	char *data = stmk_alloc(tx, MIB, ref);

	if (data)
		memset(data, 'a' + ((stmk_ref *)ref - bulk), MIB);
	return stmk_error(tx);
}

static int check_one(struct stmk_tx *tx, void *ref)
{
	const char *data = stmk_read(tx, *(stmk_ref *)ref, MIB);

	for (int at = 0; data && at < MIB; at += 4096)
		if (data[at] != (char)('a' + ((stmk_ref *)ref - bulk)))
			return -EUCLEAN;
	return stmk_error(tx);
}

static int free_one(struct stmk_tx *tx, void *ref)
{
	return stmk_free(tx, *(stmk_ref *)ref);
}

static void for_bulk(struct stmk_region *region, stmk_body *body, int mib)
{
	for (int i = 0; i < mib; i++)
		test_must(stmk_run(region, STMK_RESTART, body, &bulk[i]), "stmk_run");
}

static void fill(struct stmk_region *region, int mib)
{
	for_bulk(region, make_one, mib);
	for_bulk(region, check_one, mib);
}

static void empty(struct stmk_region *region, int mib)
{
	for_bulk(region, free_one, mib);
	test_region_settle(region);
}

struct race {
	struct stmk_region *region;
	stmk_ref counter;
	int starts;
	bool overtaken;
};

static int overtaken_once(struct stmk_tx *tx, void *arg)
{
	struct race *race = arg;

	race->starts++;
	counter_read(tx, race->counter);
	if (!race->overtaken) {
		race->overtaken = true;
		counter_bump(race->region, race->counter, 1);
	}
	return counter_step(tx, race->counter, 1);
}

/* Gives how often the body started: once if it was rolled back, and twice if it restarted. */
static int roll_back(struct stmk_region *region)
{
	struct race race = { .region = region, .counter = counter_new(region, 0) };

	test_must(stmk_run(region, STMK_ROLLBACK, overtaken_once, &race), "stmk_run");
	return counter_get(region, race.counter) == 2 ? race.starts : -1;
}

#define ROLLED_BACK	(sizeof(long) == 8 ? 1 : 2)

FIXTURE(any) {};

FIXTURE_VARIANT(any) {
	unsigned int flags;
};

FIXTURE_VARIANT_ADD(any, shared) { 0 };
FIXTURE_VARIANT_ADD(any, local) { STMK_O_LOCAL };

FIXTURE_SETUP(any) {}
FIXTURE_TEARDOWN(any) {}

TEST_F(any, a_store_that_is_refused_is_read_by_calls)
{
	static const int errors[] = { EPERM, EACCES, EINVAL, EAGAIN, ENODEV };

	for (int i = 0; i < ARRAY_SIZE(errors); i++) {
		struct stmk_region *region;

		/* The newest filter's error wins. */
		refuse_mmap(MAP_SHARED, MIB, errors[i]);
		region = open_with(variant->flags, 0);
		EXPECT_EQ(NULL, region->store);
		fill(region, 2);
		EXPECT_EQ(ROLLED_BACK, roll_back(region));
		stmk_close(region);
	}
}

TEST_F(any, the_largest_region_opens_with_few_addresses)
{
	struct stmk_region *region;

	limit(RLIMIT_AS, (status_kib("VmSize:") << 10) + 100 * MIB);
	region = open_with(variant->flags, 64ULL << 30);
	/* Together these would not fit, unless freed pages gave their addresses back. */
	for (int i = 0; i < 4; i++) {
		fill(region, BULK_MIB);
		empty(region, BULK_MIB);
	}
	EXPECT_EQ(0, test_region_objects(region));
}

TEST_F(any, a_refused_slot_names_the_cause)
{
	struct stmk_region *region = open_with(variant->flags, 0);
	struct stmk_tx *tx;

	refuse_mmap(MAP_SHARED, 0, EACCES);
	EXPECT_EQ(-EACCES, stmk_tx_open(region, &tx));
	refuse_mmap(MAP_SHARED, 0, EPERM);
	EXPECT_EQ(-EPERM, stmk_run(region, STMK_AUTO, make_one, bulk));
}

TEST_F(any, a_limit_on_locked_memory_is_no_conflict)
{
	struct stmk_region *region;
	struct stmk_tx *tx;
	int err;

	limit(RLIMIT_MEMLOCK, 4 * MIB);
	ASSERT_EQ(0, mlockall(MCL_FUTURE));
	/* Root has no such limit, but only root may open the device. */
	guest_become(NOBODY);
	setfsuid(0);
	region = open_with(variant->flags, 0);
	/* The stack does not fit either. */
	EXPECT_EQ(2, roll_back(region));
	do {
		err = stmk_tx_open(region, &tx);
	} while (!err);
	EXPECT_EQ(-ENOMEM, err);
}

TEST_F(any, a_process_with_all_the_mappings_it_may_have)
{
	struct stmk_region *region = open_with(variant->flags, 0);
	size_t page = getpagesize(), most = guest_number("/proc/sys/vm/max_map_count", "");
	char *pages = stmk_mapping_reserve(2 * most * page, MAP_PRIVATE);
	void *last[2];
	struct stmk_tx *tx;
	int err;

	ASSERT_NE(MAP_FAILED, pages);
	fill(region, 1);
	for (size_t i = 0; i < most && !mprotect(pages + 2 * i * page, page, PROT_READ); i++)
		;
	/* mmap() allows one more than mprotect(). */
	for (int i = 0; i < 2; i++)
		last[i] = stmk_mapping_reserve(page, MAP_SHARED);
	err = stmk_tx_open(region, &tx);
	EXPECT_EQ(0, stmk_run(region, STMK_ROLLBACK, check_one, bulk));
	munmap(last[0], page);
	munmap(pages, 2 * most * page);
	EXPECT_EQ(-ENOMEM, err);
	EXPECT_EQ(ROLLED_BACK, roll_back(region));
}

TEST_F(any, reading_may_imply_executing)
{
	struct stmk_region *region;

	ASSERT_GE(personality(READ_IMPLIES_EXEC), 0);
	region = open_with(variant->flags, 0);
	fill(region, 2);
	EXPECT_EQ(ROLLED_BACK, roll_back(region));
}

static void use_lightly(struct stmk_region *region)
{
	test_must(roll_back(region) != ROLLED_BACK, "the rollback");
	for (int i = 0; i < HANDLES; i++)
		test_tx_open(region);
}

TEST_F(any, stays_sparse_after_mlockall)
{
	long before;

	ASSERT_EQ(0, mlockall(MCL_CURRENT | MCL_FUTURE));
	before = status_kib("VmRSS:");
	use_lightly(open_with(variant->flags, 256 * MIB));
	/* Each handle has its buffers, but leaves most of its slot untouched. */
	EXPECT_LT(status_kib("VmRSS:") - before, 1024 + HANDLES * (24 + getpagesize() / 1024));
}

static bool has_guard_markers(void)
{
	return !madvise(stmk_mapping_reserve(1, MAP_PRIVATE), 1, MADV_GUARD_INSTALL);
}

TEST_F(any, stays_sparse_before_mlockall)
{
	long stack = has_guard_markers() ? 0 : STMK_STACK_BYTES >> 10, before;
	struct stmk_region *region;

	ASSERT_EQ(0, mlockall(MCL_CURRENT));
	before = status_kib("VmRSS:");
	region = open_with(variant->flags, 256 * MIB);
	EXPECT_EQ(ROLLED_BACK, roll_back(region));
	ASSERT_EQ(0, mlockall(MCL_CURRENT | MCL_FUTURE));
	EXPECT_LT(status_kib("VmRSS:") - before, 3072 + stack);
	fill(region, 2);
}

FIXTURE(local) {};

FIXTURE_VARIANT(local) {
	unsigned int flags;
};

FIXTURE_VARIANT_ADD(local, mapped) { STMK_O_LOCAL };
FIXTURE_VARIANT_ADD(local, plain) { STMK_O_LOCAL | STMK_O_PLAIN };

FIXTURE_SETUP(local) {}
FIXTURE_TEARDOWN(local) {}

TEST_F(local, locked_memory_is_given_back)
{
	struct stmk_region *region;
	long before;

	ASSERT_EQ(0, mlockall(MCL_CURRENT | MCL_FUTURE));
	region = open_with(variant->flags, 256 * MIB);
	before = status_kib("VmRSS:");
	fill(region, BULK_MIB);
	EXPECT_GT(status_kib("VmRSS:") - before, BULK_MIB << 10);
	empty(region, BULK_MIB);
	EXPECT_LT(status_kib("VmRSS:") - before, BULK_MIB << 8);
}

/* A reader follows any ref that it is given, even into pages that the table has not come to. */
TEST_F(local, a_ref_past_the_table_is_stale)
{
	struct stmk_region *region = open_with(variant->flags, 256 * MIB);
	struct stmk_tx *tx = test_tx_open(region);

	for (uint64_t index = 1024; index <= UINT32_MAX; index += index / 8) {
		ASSERT_EQ(0, stmk_begin(tx, index % 2 ? STMK_SNAPSHOT : STMK_RESTART));
		EXPECT_EQ(-ESTALE, stmk_size(tx, 1ULL << 32 | index));
		stmk_abort(tx);
	}
}

TEST_F(local, an_old_handle_sees_the_store_grow)
{
	struct stmk_region *region = open_with(variant->flags, 256 * MIB);
	struct stmk_tx *tx = test_tx_open(region);
	static stmk_ref refs[40000];

	counters_new(region, refs, ARRAY_SIZE(refs), 7);
	for (int i = 0; i < ARRAY_SIZE(refs); i += 100) {
		ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
		ASSERT_EQ(0, stmk_add(tx, refs[i], 0, 1));
		ASSERT_EQ(7, counter_read(tx, refs[i + 1]));
		ASSERT_EQ(0, stmk_commit(tx));
	}
}

/* The child's page tables, in units of 4 KiB. */
static int forked_tables(void)
{
	pid_t pid = fork();

	if (!pid)
		_exit(status_kib("VmPTE:") / 4);
	return guest_wait(pid);
}

TEST_F(local, fork_copies_no_page_tables)
{
	struct stmk_region *region = open_with(variant->flags, 256 * MIB);
	int before;

	fill(region, 1);
	before = forked_tables();
	fill(region, BULK_MIB);
	EXPECT_LE(forked_tables(), before + 6);
}

/* Gives the bytes that this process's core dump takes on disk, and counts the pages of 'a'. */
static long core_bytes(int *marked)
{
	char folder[] = "/tmp/mapping.XXXXXX", page[4096];
	struct stat core;
	pid_t pid;
	int fd;

	test_must(!mkdtemp(folder) || chdir(folder) ? -errno : 0, folder);
	limit(RLIMIT_CORE, RLIM_INFINITY);
	pid = fork();
	if (!pid)
		abort();
	guest_wait(pid);
	fd = open("core", O_RDONLY);
	test_must(fd < 0 || fstat(fd, &core) ? -errno : 0, "core");
	for (*marked = 0; read(fd, page, sizeof(page)) == sizeof(page);)
		*marked += page[0] == 'a' && !memcmp(page, page + 1, sizeof(page) - 1);
	close(fd);
	unlink("core");
	rmdir(folder);
	return core.st_blocks * 512;
}

TEST(a_core_dump_has_only_what_is_in_use)
{
	struct stmk_region *region;
	long before;
	int marked;

	before = core_bytes(&marked);
	region = open_with(STMK_O_LOCAL, 64 * MIB);
	use_lightly(region);
	EXPECT_LT(core_bytes(&marked) - before, 3 * MIB);

	fill(region, BULK_MIB);
	core_bytes(&marked);
	EXPECT_GE(marked, MIB / 4096 - 1);
	empty(region, BULK_MIB);
	EXPECT_LT(core_bytes(&marked) - before, 8 * MIB);
}

TEST_HARNESS_MAIN
