// SPDX-License-Identifier: GPL-2.0
/* The module's parameters, which limit what one user may take. */
#include <errno.h>
#include <inttypes.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/mman.h>
#include <kselftest_harness.h>

#include "guest.h"
#include "pace.h"
#include "raw.h"

#define MIB	(1 << 20)
#define ALICE	7001
#define BOB	7002

enum { REGIONS, BYTES, FENCES, TOTAL, NR_PARAMETERS };

static const char *const paths[NR_PARAMETERS] = {
	GUEST_PARAMETERS "max_user_regions",
	GUEST_PARAMETERS "max_user_bytes",
	GUEST_PARAMETERS "max_user_fences",
	GUEST_PARAMETERS "max_total_bytes",
};

static char data[16 * MIB];

FIXTURE(quota) {
	uint64_t before[NR_PARAMETERS];
};

FIXTURE_SETUP(quota)
{
	for (int i = 0; i < NR_PARAMETERS; i++)
		self->before[i] = guest_number(paths[i], "");
}

FIXTURE_TEARDOWN_PARENT(quota)
{
	for (int i = 0; i < NR_PARAMETERS; i++)
		guest_write(paths[i], "%" PRIu64, self->before[i]);
}

/* Sets the limit, and goes on as Alice. */
static void limit(int parameter, uint64_t value)
{
	guest_become(0);
	guest_write(paths[parameter], "%" PRIu64, value);
	guest_become(ALICE);
}

TEST_F(quota, regions)
{
	struct raw_region a, b, c;

	limit(REGIONS, 2);
	ASSERT_EQ(0, raw_open(&a, "quota", STMK_OPEN_CREATE | STMK_OPEN_TEMPORARY, 0));
	ASSERT_EQ(0, raw_open(&b, NULL, 0, 0));
	EXPECT_EQ(-EDQUOT, raw_open(&c, NULL, 0, 0));
	EXPECT_EQ(-EDQUOT, raw_open(&c, "third", STMK_OPEN_CREATE, 0));
	EXPECT_EQ(-ENOENT, raw_open(&c, "third", 0, 0));
	/* To open one that exists costs nothing. */
	EXPECT_EQ(0, raw_open(&c, "quota", STMK_OPEN_CREATE, 0));
	close(b.fd);
	EXPECT_EQ(0, raw_open(&b, NULL, 0, 0));
	guest_become(BOB);
	EXPECT_EQ(0, raw_open(&c, NULL, 0, 0));
}

TEST_F(quota, bytes_of_all_a_users_regions)
{
	/* The regions' own needs are counted in pages. */
	size_t large = 256 * getpagesize();
	struct raw_region a, b;
	struct raw_slot in_a, in_b;
	uint64_t refs[16], ref;
	int count = 0, err;

	limit(BYTES, 8 * large);
	ASSERT_EQ(0, raw_open(&a, NULL, 0, 0) ?: raw_slot_open(&a, &in_a));
	ASSERT_EQ(0, raw_open(&b, NULL, 0, 0) ?: raw_slot_open(&b, &in_b));
	while (!(err = raw_create(&in_a, data, large, &refs[count])))
		ASSERT_LT(++count, 8);
	EXPECT_EQ(-EDQUOT, err);
	EXPECT_EQ(7, count);
	EXPECT_EQ(-EDQUOT, raw_create(&in_b, data, large, &ref));
	/* What those two took on their way to failing is free again. */
	EXPECT_EQ(0, raw_create(&in_b, data, large / 8, &ref));
	EXPECT_EQ(0, raw_create(&in_a, data, large / 8, &ref));

	ASSERT_EQ(0, raw_begin(&in_a, STMK_TX_RESTART));
	ASSERT_EQ(0, raw_commit(&in_a, STMK_OP_FREE, refs[0], NULL, 0));
	ASSERT_EQ(0, raw_ioctl(a.fd, STMK_IOC_COLLECT, NULL));
	EXPECT_EQ(0, raw_create(&in_b, data, large, &ref));
}

static int resize(const struct raw_region *region, uint64_t max_bytes)
{
	struct stmk_resize_args args = { .max_bytes = max_bytes };

	return raw_ioctl(region->fd, STMK_IOC_RESIZE, &args);
}

TEST_F(quota, resizing_gives_a_user_no_more)
{
	size_t large = 256 * getpagesize();
	struct raw_region region;
	struct raw_slot slot;
	int count = 0, err;
	uint64_t ref;

	limit(BYTES, 8 * large);
	ASSERT_EQ(0, raw_open(&region, NULL, 0, large) ?: raw_slot_open(&region, &slot));
	EXPECT_EQ(-ENOSPC, raw_create(&slot, data, large, &ref));
	ASSERT_EQ(0, resize(&region, 64 * large));
	while (!(err = raw_create(&slot, data, large, &ref)))
		ASSERT_LT(++count, 8);
	EXPECT_EQ(-EDQUOT, err);
	EXPECT_EQ(7, count);

	/* The tables of a larger region count too. */
	limit(BYTES, 7 * large);
	EXPECT_EQ(-EDQUOT, resize(&region, STMK_REGION_MAX));
	EXPECT_EQ(0, resize(&region, 16 * large));
	guest_become(BOB);
	EXPECT_EQ(-EPERM, resize(&region, 32 * large));
}

TEST_F(quota, bytes_of_all_users_together)
{
	size_t large = 256 * getpagesize();
	struct raw_slot alices, bobs;
	struct raw_region a, b;
	uint64_t first, ref;
	int count = 0, err;

	EXPECT_LT(self->before[TOTAL], 2 * self->before[BYTES]);
	limit(TOTAL, 8 * large);
	ASSERT_EQ(0, raw_open(&a, NULL, 0, 0) ?: raw_slot_open(&a, &alices));
	for (int i = 0; i < 5; i++)
		ASSERT_EQ(0, raw_create(&alices, data, large, &first));
	guest_become(BOB);
	ASSERT_EQ(0, raw_open(&b, NULL, 0, 0) ?: raw_slot_open(&b, &bobs));
	while (!(err = raw_create(&bobs, data, large, &ref)))
		ASSERT_LT(++count, 8);
	EXPECT_EQ(-EDQUOT, err);
	EXPECT_EQ(2, count);

	ASSERT_EQ(0, raw_begin(&alices, STMK_TX_RESTART));
	ASSERT_EQ(0, raw_commit(&alices, STMK_OP_FREE, first, NULL, 0));
	ASSERT_EQ(0, raw_ioctl(a.fd, STMK_IOC_COLLECT, NULL));
	EXPECT_EQ(0, raw_create(&bobs, data, large, &ref));
}

TEST_F(quota, a_scan_at_the_quota_reads_on)
{
	enum { READS = 20000 };
	static uint64_t refs[READS];
	struct raw_slot slot, scan;
	struct raw_region region;
	uint64_t ref;
	char byte;

	limit(BYTES, 2 * MIB);
	ASSERT_EQ(0, raw_open(&region, NULL, 0, 0) ?: raw_slot_open(&region, &slot));
	ASSERT_EQ(0, raw_slot_open(&region, &scan));
	for (int i = 0; i < READS; i++)
		ASSERT_EQ(0, raw_create(&slot, "a", 1, &refs[i]));
	while (!raw_create(&slot, data, 4000, &ref))
		;
	ASSERT_EQ(0, raw_begin(&scan, STMK_TX_RESTART));
	for (int i = 0; i < READS - 1; i++)
		ASSERT_EQ(0, raw_read(&scan, refs[i], &byte, 1));
	ASSERT_EQ(0, raw_begin(&slot, STMK_TX_RESTART));
	ASSERT_EQ(0, raw_commit(&slot, STMK_OP_WRITE, refs[READS - 1], "b", 1));
	/* Its reads did not fit, so it has gone on as a snapshot. */
	EXPECT_EQ(0, raw_read(&scan, refs[READS - 1], &byte, 1));
	EXPECT_EQ('a', byte);
}

TEST_F(quota, scattered_frees_make_room_for_a_large_object)
{
	size_t small = 8 * getpagesize();
	struct raw_region region;
	struct raw_slot slot;
	uint64_t refs[128];
	int count = 0, err;

	limit(BYTES, 96 * small);
	ASSERT_EQ(0, raw_open(&region, NULL, 0, 0) ?: raw_slot_open(&region, &slot));
	while (!(err = raw_create(&slot, data, small, &refs[count])))
		ASSERT_LT(++count, ARRAY_SIZE(refs));
	ASSERT_EQ(-EDQUOT, err);
	for (int i = 0; i < 24; i += 2) {
		ASSERT_EQ(0, raw_begin(&slot, STMK_TX_RESTART));
		ASSERT_EQ(0, raw_commit(&slot, STMK_OP_FREE, refs[i], NULL, 0));
	}
	EXPECT_EQ(0, raw_create(&slot, data, 8 * small, &refs[0]));
}

TEST_F(quota, a_region_at_the_quota_can_be_emptied)
{
	struct raw_region region;
	struct raw_slot slot;
	uint64_t refs[1024];
	int count = 0, err;

	limit(BYTES, 2 * MIB);
	ASSERT_EQ(0, raw_open(&region, NULL, 0, 0) ?: raw_slot_open(&region, &slot));
	while (!(err = raw_create(&slot, data, 4000, &refs[count])))
		count++;
	EXPECT_EQ(-EDQUOT, err);
	while (count--) {
		ASSERT_EQ(0, raw_begin(&slot, STMK_TX_RESTART));
		ASSERT_EQ(0, raw_read(&slot, refs[count], data, 8));
		ASSERT_EQ(0, raw_commit(&slot, STMK_OP_FREE, refs[count], NULL, 0));
	}
	EXPECT_EQ(0, raw_create(&slot, data, MIB, refs));
}

TEST_F(quota, an_empty_regions_bookkeeping_counts)
{
	struct raw_region region;

	limit(BYTES, MIB / 4);
	EXPECT_EQ(-EDQUOT, raw_open(&region, NULL, 0, STMK_REGION_MAX));
	EXPECT_EQ(0, raw_open(&region, NULL, 0, 0));
}

TEST_F(quota, so_does_that_of_pages_which_were_given_back)
{
	uint64_t spans_apart = 256 * getpagesize() / sizeof(uint64_t) / STMK_GENERATION_SPAN;
	uint32_t generation = 1;
	struct raw_region region;
	int err = 0;

	limit(BYTES, 2 * MIB);
	ASSERT_EQ(0, raw_open(&region, NULL, 0, 8ULL << 30));
	for (int i = 0; i < 2 * MIB / getpagesize() && !err; i++) {
		struct stmk_scan_args args = {
			.records = (uintptr_t)&generation, .next = i * spans_apart, .count = 1,
		};

		err = raw_ioctl(region.fd, STMK_IOC_RAISE, &args) ?:
		      raw_ioctl(region.fd, STMK_IOC_COLLECT, NULL);
	}
	EXPECT_EQ(-EDQUOT, err);
	close(region.fd);
	EXPECT_EQ(0, raw_open(&region, NULL, 0, 8ULL << 30));
}

TEST_F(quota, a_slot_counts_against_who_maps_it)
{
	struct raw_region region;
	struct raw_slot slot, last;
	int count = 0, err;

	limit(BYTES, MIB);
	ASSERT_EQ(0, raw_open(&region, NULL, 0, 0));
	guest_become(BOB);
	while (!(err = raw_slot_open(&region, &slot))) {
		ASSERT_LT(++count, 100);
		last = slot;
	}
	EXPECT_EQ(-EDQUOT, err);
	ASSERT_EQ(MIB / region.args.slot_bytes, count);
	raw_slot_close(&last);
	EXPECT_EQ(0, raw_slot_open(&region, &slot));
	guest_become(ALICE);
	EXPECT_EQ(0, raw_slot_open(&region, &slot));
}

/* Its parent maps the ids, as newuidmap does for a container without root. */
static int open_as_a_mapped_id(void)
{
	struct raw_region region;

	if (prctl(PR_SET_DUMPABLE, 1) || unshare(CLONE_NEWUSER) || raise(SIGSTOP) || setuid(1))
		return EXIT_FAILURE;
	return -raw_open(&region, NULL, 0, 0);
}

TEST_F(quota, the_ids_of_a_user_namespace_count_as_its_creator)
{
	struct raw_region region;
	char path[64];
	pid_t child;

	limit(REGIONS, 1);
	ASSERT_EQ(0, raw_open(&region, NULL, 0, 0));
	child = fork();
	if (!child)
		_exit(open_as_a_mapped_id());
	guest_become(0);
	ASSERT_EQ(child, waitpid(child, NULL, WUNTRACED));
	snprintf(path, sizeof(path), "/proc/%d/uid_map", child);
	guest_write(path, "1 100001 1");
	kill(child, SIGCONT);
	EXPECT_EQ(EDQUOT, guest_wait(child));
}

/* Whether the region's next look will interrupt every CPU. */
static bool forces_fence(const struct raw_region *region)
{
	const struct stmk_header *header = raw_map_store(region);
	bool forces = !(header->gate & STMK_GATE_FENCE);

	munmap((void *)header, region->args.store_bytes);
	return forces;
}

TEST_F(quota, fences_even_if_every_region_is_closed_between)
{
	enum { BURST = 256, RATE = 10 };
	uint64_t start = pace_now(), forced = 0;
	struct raw_region region;

	limit(FENCES, RATE);
	guest_become(BOB + 1);
	for (int i = 0; i < 2 * BURST; i++) {
		ASSERT_EQ(0, raw_open(&region, NULL, 0, STMK_REGION_MIN));
		forced += forces_fence(&region);
		ASSERT_EQ(0, raw_ioctl(region.fd, STMK_IOC_COLLECT, NULL));
		close(region.fd);
	}
	EXPECT_LE(BURST / 2, forced);
	EXPECT_GE(BURST + 1 + RATE * (pace_now() - start) / (1000 * PACE_MS), forced);
}

TEST_F(quota, fences_are_left_to_readers_for_as_long_as_there_are_none)
{
	struct raw_region old, new;
	struct raw_slot slot;

	guest_become(ALICE);
	ASSERT_EQ(0, raw_open(&old, NULL, 0, 0));
	limit(FENCES, 0);
	ASSERT_EQ(0, raw_open(&new, NULL, 0, 0));
	EXPECT_TRUE(forces_fence(&old));
	EXPECT_FALSE(forces_fence(&new));
	ASSERT_EQ(0, raw_slot_open(&new, &slot));
	ASSERT_EQ(0, raw_ioctl(old.fd, STMK_IOC_COLLECT, NULL));
	EXPECT_FALSE(forces_fence(&old));
	limit(FENCES, self->before[FENCES]);
	EXPECT_TRUE(pace_await(forces_fence(&old) && forces_fence(&new)));
}

/* Each look changes the gate, and the collector would make one five times a second. */
static bool is_left_alone(const struct stmk_header *header)
{
	uint64_t gate = pace_get(header->gate);

	pace_sleep(500 * PACE_MS);
	return gate == pace_get(header->gate);
}

TEST_F(quota, an_idle_region_does_not_keep_asking_for_fences_that_are_off)
{
	const struct stmk_header *header;
	struct raw_region region;

	limit(FENCES, 0);
	ASSERT_EQ(0, raw_open(&region, NULL, 0, 0));
	header = raw_map_store(&region);
	ASSERT_EQ(0, raw_ioctl(region.fd, STMK_IOC_COLLECT, NULL));
	EXPECT_TRUE(pace_await(is_left_alone(header)));
}

TEST_HARNESS_MAIN
