// SPDX-License-Identifier: GPL-2.0
/* The library maps only what a store uses, and follows the store as another process grows it. */
#include <errno.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <kselftest_harness.h>

#include "libstmk/backends/region.h"
#include "guest.h"
#include "test_region.h"
#include "workers.h"

#define MIB		(1 << 20)
#define OBJECTS		96
#define SMALL		(4 * MIB)

FIXTURE(window) {
	struct stmk_region *region;
	struct stmk_tx *tx;
	stmk_ref *refs;
};

static stmk_ref *first_ref;

static int make(struct stmk_tx *tx, void *ref)
{
	char *data = stmk_alloc(tx, MIB, ref);

	if (data)
		memset(data, 1 + ((stmk_ref *)ref - first_ref), MIB);
	return stmk_error(tx);
}

static int check(struct stmk_tx *tx, void *ref)
{
	const char *data = stmk_read(tx, *(stmk_ref *)ref, MIB);
	char fill = 1 + ((stmk_ref *)ref - first_ref);

	return !data ? stmk_error(tx) : data[0] == fill && data[MIB - 1] == fill ? 0 : -EUCLEAN;
}

static int run_check(struct stmk_tx *tx, unsigned int mode, stmk_ref *ref)
{
	return stmk_tx_run(tx, mode, check, ref, STMK_NO_DEADLINE);
}

static void allow_addresses(long more_mib)
{
	rlim_t bytes = (guest_number("/proc/self/status", "VmSize") << 10) + more_mib * MIB;

	test_must(setrlimit(RLIMIT_AS, &(struct rlimit){ bytes, bytes }) ? -errno : 0, "setrlimit");
}

/* Makes the region many times larger and fills it, in a child, so that we map nothing. */
static void grow(struct stmk_region *region, stmk_ref *refs)
{
	struct stmk_resize_args args = { .max_bytes = 2ULL * OBJECTS * MIB };
	int status;

	if (!fork()) {
		test_must(ioctl(region->fd, STMK_IOC_RESIZE, &args) ? -errno : 0, "resize");
		for (int i = 1; i < OBJECTS; i++)
			test_must(stmk_run(region, STMK_AUTO, make, &refs[i]), "make");
		_exit(0);
	}
	test_must(wait(&status) < 0 || status ? -ECHILD : 0, "the child");
}

FIXTURE_SETUP(window)
{
	struct stmk_options options = { .size = sizeof(options), .max_bytes = SMALL };

	test_must(stmk_open(NULL, 0, &options, &self->region), "stmk_open");
	test_must(stmk_tx_open(self->region, &self->tx), "stmk_tx_open");
	self->refs = workers_shared(OBJECTS * sizeof(*self->refs));
	first_ref = self->refs;
	test_must(stmk_run(self->region, STMK_AUTO, make, self->refs), "make");
}

FIXTURE_TEARDOWN(window)
{
	stmk_tx_close(self->tx);
	stmk_close(self->region);
}

TEST_F(window, a_small_region_takes_few_addresses)
{
	struct stmk_options options = { .size = sizeof(options), .max_bytes = SMALL };
	struct stmk_region *region;

	allow_addresses(64);
	ASSERT_EQ(0, stmk_open(NULL, 0, &options, &region));
	EXPECT_NE(NULL, region->store);
	stmk_close(region);
}

TEST_F(window, an_old_handle_reads_the_new_part)
{
	grow(self->region, self->refs);
	for (int i = OBJECTS - 1; i >= 0; i--)
		ASSERT_EQ(0, run_check(self->tx, STMK_AUTO, &self->refs[i]));
}

TEST_F(window, a_pointer_outlives_the_growth)
{
	const char *data;

	ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
	data = stmk_read(self->tx, self->refs[0], MIB);
	ASSERT_NE(NULL, data);
	grow(self->region, self->refs);
	EXPECT_EQ(0, check(self->tx, &self->refs[OBJECTS - 1]));
	EXPECT_EQ(1, data[MIB - 1]);
	EXPECT_EQ(0, stmk_commit(self->tx));
}

TEST_F(window, without_addresses_one_transaction_fails_and_the_rest_use_calls)
{
	grow(self->region, self->refs);
	allow_addresses(16);
	EXPECT_EQ(-ENOMEM, run_check(self->tx, STMK_RESTART, &self->refs[OBJECTS - 1]));
	for (int i = 0; i < OBJECTS; i++)
		ASSERT_EQ(0, run_check(self->tx, STMK_AUTO, &self->refs[i]));
}

TEST_HARNESS_MAIN
