// SPDX-License-Identifier: GPL-2.0
/* A deadline is on the caller's own clock, which a time namespace shifts. */
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "pace.h"
#include "priority.h"
#include "sleeper.h"
#include "test_region.h"

#define SOON (100 * PACE_MS)

FIXTURE(timens) {
	struct stmk_region *region;
	struct stmk_tx *tx;
	stmk_ref x;
};

FIXTURE_VARIANT(timens) {
	const char *offset;
};

FIXTURE_VARIANT_ADD(timens, ahead) { "monotonic 1000000 0" };
/* A clock cannot be set before 0, and the guest has been up for longer than this. */
FIXTURE_VARIANT_ADD(timens, behind) { "monotonic -1 0" };

FIXTURE_SETUP(timens)
{
	int fd;

	ASSERT_EQ(0, unshare(CLONE_NEWTIME));
	fd = open("/proc/self/timens_offsets", O_WRONLY);
	ASSERT_LT(0, dprintf(fd, "%s\n", variant->offset));
	close(fd);
	fd = open("/proc/self/ns/time_for_children", O_RDONLY);
	ASSERT_EQ(0, setns(fd, CLONE_NEWTIME));
	close(fd);

	self->region = test_region_open(NULL);
	self->tx = test_tx_open(self->region);
	self->x = counter_new(self->region, 0);
	/* On the wrong clock a wait would last for days. */
	alarm(PACE_PATIENCE / PACE_MS / 1000);
}

FIXTURE_TEARDOWN(timens)
{
	stmk_tx_close(self->tx);
	stmk_close(self->region);
}

TEST_F(timens, a_retry_times_out)
{
	struct sleeper plan = { .ref = self->x };
	const uint64_t deadlines[] = { 0, 1, pace_now() + SOON };

	for (size_t i = 0; i < ARRAY_SIZE(deadlines); i++) {
		EXPECT_EQ(-ETIMEDOUT, stmk_run_until(self->region, STMK_AUTO, sleeper_until_set,
						     &plan, deadlines[i]));
		EXPECT_LE(deadlines[i], pace_now());
	}
}

TEST_F(timens, a_distant_deadline_does_not_wrap)
{
	const uint64_t deadlines[] = { INT64_MAX - 1, UINT64_MAX };

	for (size_t i = 0; i < ARRAY_SIZE(deadlines); i++) {
		stmk_ref ref = counter_new(self->region, 0);
		struct sleeper *sleeper = sleeper_start((struct sleeper){
			.region = self->region, .ref = ref, .deadline = deadlines[i],
		});

		counter_set(self->region, ref, 1);
		EXPECT_EQ(0, sleeper_finish(sleeper));
	}
}

static int step_and_note(struct stmk_tx *tx, void *arg)
{
	struct sleeper *plan = arg;

	plan->seen = pace_now();
	return counter_step(tx, plan->ref, 1);
}

/* It may commit only if the machine was so busy that the lease was all but over. */
TEST_F(timens, a_commit_times_out_behind_a_lease)
{
	uint64_t expiry = priority_take(self->region, self->tx, self->x);
	uint64_t deadline = pace_now() + SOON;
	struct sleeper plan = { .ref = self->x };
	int err = stmk_run_until(self->region, STMK_RESTART, step_and_note, &plan, deadline);

	EXPECT_TRUE(err == -ETIMEDOUT || plan.seen + 5 * SOON >= expiry);
	EXPECT_LE(deadline, pace_now());
}

/* Loses by a free, which waits for no lease, until it has to queue for priority. */
static int lose(struct stmk_tx *tx, void *arg)
{
	struct sleeper *plan = arg;
	stmk_ref ref;

	if (plan->attempts++ == PRIORITY_LOSSES)
		return 0;
	ref = counter_new(plan->region, 0);
	stmk_add(tx, ref, 0, 1);
	counter_free(plan->region, ref);
	return 0;
}

TEST_F(timens, a_wait_for_priority_times_out)
{
	uint64_t expiry = priority_take(self->region, self->tx, self->x);
	uint64_t deadline = pace_now() + 5 * SOON;
	struct sleeper plan = { .region = self->region };
	int err = stmk_run_until(self->region, STMK_AUTO, lose, &plan, deadline);

	EXPECT_TRUE(err == -ETIMEDOUT || deadline + 5 * SOON >= expiry);
	EXPECT_LE(deadline, pace_now());
}

TEST_HARNESS_MAIN
