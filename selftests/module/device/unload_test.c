// SPDX-License-Identifier: GPL-2.0
/* Whatever uses the module keeps it loaded. The debug guest looks for leaks at the end. */
#include <errno.h>
#include <fcntl.h>
#include <stmk.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <kselftest_harness.h>

#include "pace.h"
#include "raw.h"

static int unload(void)
{
	return syscall(SYS_delete_module, "stmk", O_NONBLOCK) ? -errno : 0;
}

FIXTURE(module) {
	struct raw_region region;
};

FIXTURE_SETUP(module)
{
	ASSERT_EQ(0, raw_open(&self->region, NULL, 0, STMK_REGION_MIN));
}

/* For the suites that follow. */
FIXTURE_TEARDOWN_PARENT(module)
{
	int fd = open("/lib/modules/stmk.ko", O_RDONLY);

	EXPECT_EQ(0, syscall(SYS_finit_module, fd, "", 0));
	close(fd);
}

/* It is in use just until @release. Other tests' containers may take a moment to go. */
#define EXPECT_HELD_UNTIL(release) do {					\
	EXPECT_EQ(-EWOULDBLOCK, unload());				\
	EXPECT_EQ(0, release);						\
	EXPECT_TRUE(pace_await(!unload()));				\
} while (0)

TEST_F(module, is_held_by_the_device)
{
	int fd = open(STMK_DEVICE, O_RDWR);

	close(self->region.fd);
	EXPECT_HELD_UNTIL(close(fd));
}

TEST_F(module, is_held_by_a_mapping_of_the_store)
{
	const void *store = raw_map_store(&self->region);

	close(self->region.fd);
	EXPECT_HELD_UNTIL(munmap((void *)store, self->region.args.store_bytes));
}

TEST_F(module, is_held_by_a_slot_with_a_collection_to_come)
{
	struct raw_slot slot;
	uint64_t ref;

	ASSERT_EQ(0, raw_slot_open(&self->region, &slot) ?: raw_create(&slot, "a", 1, &ref));
	ASSERT_EQ(0, raw_begin(&slot, STMK_TX_RESTART));
	ASSERT_EQ(0, raw_commit(&slot, STMK_OP_FREE, ref, NULL, 0));
	close(self->region.fd);
	EXPECT_HELD_UNTIL(munmap(slot.page, slot.bytes));
}

TEST_F(module, is_held_by_a_name)
{
	struct raw_region named;

	ASSERT_EQ(0, raw_open(&named, "unload", STMK_OPEN_CREATE, 0));
	close(named.fd);
	close(self->region.fd);
	EXPECT_HELD_UNTIL(stmk_unlink("unload"));
}

/* This holds the module's file system, and none of its files. */
TEST_F(module, is_held_by_a_path_to_a_region_that_has_gone)
{
	char path[64];
	int fd;

	snprintf(path, sizeof(path), "/proc/self/fd/%d", self->region.fd);
	fd = open(path, O_PATH);
	ASSERT_GE(fd, 0);
	/* Nor is it a way to open the region anew, past its permissions. */
	EXPECT_EQ(-1, open(path, O_RDWR));
	close(self->region.fd);
	EXPECT_HELD_UNTIL(close(fd));
}

TEST_HARNESS_MAIN
