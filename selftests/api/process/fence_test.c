// SPDX-License-Identifier: GPL-2.0
/* A local region stays correct when a sandbox refuses membarrier(), before or after the open. */
#include <errno.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <kselftest_harness.h>

#include "libstmk/backends/region.h"
#include "counter.h"
#include "refuse.h"
#include "test_region.h"

#define THREADS		4
#define ACCOUNTS	8

FIXTURE(fence) {
	struct stmk_region *region;
	stmk_ref accounts[ACCOUNTS];
	unsigned long rounds, wrong;
};

FIXTURE_VARIANT(fence) {
	bool early;
	bool madvise_too;
};

FIXTURE_VARIANT_ADD(fence, before_the_open) { .early = true };
FIXTURE_VARIANT_ADD(fence, after_the_open) {};
FIXTURE_VARIANT_ADD(fence, with_madvise) { .madvise_too = true };

#define fixture_t FIXTURE_DATA(fence)

FIXTURE_SETUP(fence)
{
	if (variant->early)
		refuse_call(SYS_membarrier, EPERM);
	ASSERT_EQ(0, stmk_open(NULL, STMK_O_LOCAL, NULL, &self->region));
	counters_new(self->region, self->accounts, ACCOUNTS, 0);
	self->rounds = test_scale(5000);
}

FIXTURE_TEARDOWN(fence)
{
	stmk_close(self->region);
}

static bool readers_fence(const struct stmk_region *region)
{
	return region->store->gate & STMK_GATE_FENCE;
}

static int step_all(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;
	int64_t first = counter_read(tx, self->accounts[0]);

	for (int i = 0; i < ACCOUNTS; i++) {
		if (counter_read(tx, self->accounts[i]) != first && !stmk_error(tx))
			__atomic_add_fetch(&self->wrong, 1, __ATOMIC_RELAXED);
		counter_write(tx, self->accounts[i], stmk_error(tx) ? 0 : first + 1);
	}
	return stmk_error(tx);
}

static void *work(void *arg)
{
	fixture_t *self = arg;

	for (unsigned long i = 0; i < self->rounds; i++)
		test_must(stmk_run(self->region, STMK_REORDER, step_all, self), "stmk_run");
	return NULL;
}

TEST_F(fence, readers_take_over)
{
	struct stmk_tx *reader = test_tx_open(self->region);
	pthread_t threads[THREADS];
	const int64_t *old;

	EXPECT_EQ(variant->early, readers_fence(self->region));
	ASSERT_EQ(0, stmk_begin(reader, STMK_READ_ONLY));
	old = stmk_read(reader, self->accounts[0], sizeof(*old));
	ASSERT_NE(NULL, old);
	for (int i = 0; i < THREADS; i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, work, self));
	refuse_call(SYS_membarrier, EPERM);
	if (variant->madvise_too)
		refuse_call(SYS_madvise, EPERM);
	for (int i = 0; i < THREADS; i++) {
		EXPECT_EQ(0, stmk_gc(self->region));
		pthread_join(threads[i], NULL);
	}

	/* After a rest, the engine would go back to forcing fences if it could. */
	for (int i = 0; i < 3; i++) {
		usleep(20000);
		counter_bump(self->region, self->accounts[1], 1);
		EXPECT_EQ(0, stmk_gc(self->region));
		EXPECT_TRUE(readers_fence(self->region));
	}
	EXPECT_EQ(0, *old);
	EXPECT_EQ(0, counter_read(reader, self->accounts[2]));
	EXPECT_EQ(0, self->wrong);
	EXPECT_EQ(THREADS * self->rounds, counter_get(self->region, self->accounts[0]));
	stmk_tx_close(reader);
}

TEST_HARNESS_MAIN
