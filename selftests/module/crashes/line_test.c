// SPDX-License-Identifier: GPL-2.0
/* A line passes over stopped processes, and serves descriptors. Both need the module. */
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stmk_queue.h>
#include <kselftest_harness.h>

#include "pace.h"
#include "raw.h"
#include "test_region.h"
#include "workers.h"

#define CROWD	30
#define HANDLES	200
#define JOBS	5

FIXTURE(turn) {
	struct stmk_region *region;
	stmk_ref queue;
};

#define fixture_t FIXTURE_DATA(turn)

FIXTURE_SETUP(turn)
{
	self->region = test_region_open(NULL);
	ASSERT_EQ(0, stmk_queue_open(self->region, "queue", STMK_QUEUE_UNBOUNDED, &self->queue));
}

FIXTURE_TEARDOWN(turn)
{
	stmk_close(self->region);
}

static int pop(struct stmk_tx *tx, void *queue)
{
	return stmk_queue_pop(tx, *(stmk_ref *)queue, NULL);
}

static int push(struct stmk_tx *tx, void *queue)
{
	return stmk_queue_push(tx, *(stmk_ref *)queue, "job", 3);
}

static int consume(unsigned int id __attribute__((unused)), void *arg)
{
	fixture_t *self = arg;

	return stmk_run_until(self->region, STMK_RESTART, pop, &self->queue,
			      pace_now() + PACE_PATIENCE);
}

static struct workers *sleepers(fixture_t *self, unsigned int count)
{
	uint64_t handles = test_region_stats(self->region).handles + count;
	struct workers *workers = workers_start(count, consume, self);

	test_must(!pace_await(test_region_stats(self->region).handles == handles), "handles");
	for (unsigned int i = 0; i < count; i++)
		test_must(!pace_await(pace_is_asleep(workers_pid(workers, i))), "sleeping");
	return workers;
}

TEST_F(turn, passes_over_stopped_sleepers)
{
	struct workers *stopped = sleepers(self, CROWD), *last = sleepers(self, 1);

	for (int i = 0; i < CROWD; i++) {
		kill(workers_pid(stopped, i), SIGSTOP);
		ASSERT_TRUE(workers_await_stop(stopped, i));
	}
	ASSERT_EQ(0, stmk_run(self->region, STMK_RESTART, push, &self->queue));
	EXPECT_EQ(0, workers_wait(last, NULL));
	/* They have lost their places, but not their wake-ups. */
	for (int i = 0; i < CROWD; i++) {
		ASSERT_EQ(0, stmk_run(self->region, STMK_RESTART, push, &self->queue));
		kill(workers_pid(stopped, i), SIGCONT);
	}
	EXPECT_EQ(0, workers_wait(stopped, NULL));
}

static int wait_for_item(struct stmk_tx *tx, stmk_ref queue)
{
	test_must(stmk_begin(tx, STMK_RESTART), "stmk_begin");
	test_must(stmk_queue_try_pop(tx, queue, NULL) != -ENOENT, "the queue is empty");
	return stmk_wait_fd(tx);
}

/* Serves the descriptors as an event loop would, until none is ready. Gives how many were. */
static int serve(struct stmk_tx **handles, struct pollfd *fds, stmk_ref queue, int *items)
{
	int woken = 0;

	while (poll(fds, HANDLES, 0) > 0) {
		for (int i = 0; i < HANDLES; i++) {
			if (!fds[i].revents)
				continue;
			woken++;
			test_must(stmk_begin(handles[i], STMK_RESTART), "stmk_begin");
			*items += !stmk_queue_try_pop(handles[i], queue, NULL);
			test_must(stmk_commit(handles[i]), "stmk_commit");
			wait_for_item(handles[i], queue);
		}
	}
	return woken;
}

TEST_F(turn, one_item_makes_about_one_descriptor_readable)
{
	struct stmk_tx *handles[HANDLES];
	struct pollfd fds[HANDLES];
	int least = HANDLES, items = 0;

	for (int i = 0; i < HANDLES; i++) {
		handles[i] = test_tx_open(self->region);
		fds[i] = (struct pollfd){ wait_for_item(handles[i], self->queue), POLLIN, 0 };
	}
	for (int job = 0; job < JOBS; job++) {
		int woken;

		ASSERT_EQ(0, stmk_run(self->region, STMK_RESTART, push, &self->queue));
		woken = serve(handles, fds, self->queue, &items);
		least = woken < least ? woken : least;
	}
	EXPECT_EQ(JOBS, items);
	EXPECT_GE(2, least);
	for (int i = 0; i < HANDLES; i++)
		stmk_tx_close(handles[i]);
}

/* The end of a transaction that only read needs no system call, unless it has the turn. */
TEST_F(turn, passes_at_once_when_the_first_only_looks_or_closes)
{
	struct stmk_tx *handles[3];
	struct pollfd fds[3];

	for (int i = 0; i < 3; i++) {
		handles[i] = test_tx_open(self->region);
		fds[i] = (struct pollfd){ wait_for_item(handles[i], self->queue), POLLIN, 0 };
	}
	ASSERT_EQ(0, stmk_run(self->region, STMK_RESTART, push, &self->queue));
	EXPECT_EQ(1, poll(&fds[0], 1, 0));
	ASSERT_EQ(0, stmk_begin(handles[0], STMK_SNAPSHOT) ?: stmk_commit(handles[0]));
	EXPECT_EQ(1, poll(&fds[1], 1, 0));
	stmk_tx_close(handles[1]);
	EXPECT_EQ(1, poll(&fds[2], 1, 0));
	stmk_tx_close(handles[0]);
	stmk_tx_close(handles[2]);
}

TEST(a_bad_turn_is_refused_and_leaves_the_transaction_live)
{
	struct stmk_turn good = { .refs = { 1 } }, empty = {}, odd = { { 1 }, 0, 1 };
	const struct { const void *turns; __u32 count, reserved; int err; } cases[] = {
		{ &empty, 1, 0, -EINVAL },
		{ &odd, 1, 0, -EINVAL },
		{ &good, 1, 1, -EINVAL },
		{ &good, STMK_TURNS_MAX + 1, 0, -EINVAL },
		{ NULL, 1, 0, -EFAULT },
		{ &good, 1, 0, -ETIMEDOUT },
	};
	struct raw_region region;
	struct raw_slot slot;
	uint64_t value = 0, ref;

	ASSERT_EQ(0, raw_open(&region, NULL, STMK_OPEN_CREATE, 0) ?: raw_slot_open(&region, &slot));
	ASSERT_EQ(0, raw_create(&slot, &value, sizeof(value), &ref));
	ASSERT_EQ(0, raw_begin(&slot, STMK_TX_RESTART));
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct stmk_wait_turns_args args = {
			.turns = (uintptr_t)cases[i].turns,
			.nr_turns = cases[i].count,
			.reserved = cases[i].reserved,
		};

		ASSERT_EQ(0, raw_read(&slot, ref, &value, sizeof(value)));
		EXPECT_EQ(cases[i].err, raw_call(&slot, STMK_IOC_WAIT_TURNS, &args));
	}
	raw_slot_close(&slot);
	close(region.fd);
}

TEST_HARNESS_MAIN
