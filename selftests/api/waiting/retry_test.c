// SPDX-License-Identifier: GPL-2.0
/* stmk_retry() and stmk_or_else(): what wakes a sleeper, and what does not. */
#include <errno.h>
#include <time.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "modes.h"
#include "pace.h"
#include "signal_stream.h"
#include "sleeper.h"
#include "test_region.h"
#include "workers.h"

#define MANY 10000

FIXTURE(retry) {
	struct sleeper plan;
	struct stmk_region *region;
	struct stmk_tx *tx;
	stmk_ref x, y, z;
};

#define fixture_t FIXTURE_DATA(retry)

MODE_VARIANTS(retry);
ADD_WRITERS(retry);
MODE_VARIANT(retry, read_only, STMK_READ_ONLY, 0);

FIXTURE_SETUP(retry)
{
	self->region = test_region_open_as(variant->flags, NULL);
	self->tx = test_tx_open(self->region);
	self->x = counter_new(self->region, 0);
	self->y = counter_new(self->region, 0);
	self->z = counter_new(self->region, 0);
	self->plan = (struct sleeper){
		.region = self->region, .mode = variant->mode, .ref = self->x, .other = self->y,
	};
}

FIXTURE_TEARDOWN(retry)
{
	stmk_tx_close(self->tx);
	stmk_close(self->region);
}

static struct sleeper *start(fixture_t *self, stmk_body *body)
{
	self->plan.body = body;
	return sleeper_start(self->plan);
}

/* That it was never given a CPU is a stricter test than any of its time. */
TEST_F(retry, sleeps_through_other_commits)
{
	struct sleeper *sleeper;
	unsigned long switches;

	signal_stream_ignore();
	sleeper = start(self, NULL);
	switches = pace_switches(sleeper->tid);
	counter_bump(self->region, self->y, 5000);
	counter_free(self->region, counter_new(self->region, 0));
	test_region_settle(self->region);

	/* Neither a commit that only read it, nor a write of it that aborts. */
	ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
	counter_write(self->tx, self->y, counter_read(self->tx, self->x));
	ASSERT_EQ(0, stmk_commit(self->tx));
	ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
	counter_step(self->tx, self->y, 1);
	counter_step(self->tx, self->x, 1);
	counter_bump(self->region, self->y, 1);
	ASSERT_EQ(-EAGAIN, stmk_commit(self->tx));
	pace_sleep(250 * PACE_MS);

	EXPECT_TRUE(sleeper_settles(sleeper, 1));
	EXPECT_EQ(switches, pace_switches(sleeper->tid));
	EXPECT_EQ(0, test_region_settle(self->region).old_versions);
	counter_bump(self->region, self->x, 1);
	EXPECT_EQ(0, sleeper_finish(sleeper));
	EXPECT_EQ(2, sleeper->attempts);
	EXPECT_EQ(0, test_region_settle(self->region).graph_nodes);
}

TEST_F(retry, sleeps_again_after_a_change_that_is_no_use)
{
	struct sleeper *sleeper = start(self, NULL);

	for (int attempts = 2; attempts < 20; attempts++) {
		counter_set(self->region, self->x, 0);
		ASSERT_TRUE(sleeper_settles(sleeper, attempts));
	}
	counter_set(self->region, self->x, 7);
	EXPECT_EQ(0, sleeper_finish(sleeper));
	EXPECT_EQ(7, sleeper->seen);
}

TEST_F(retry, an_add_wakes)
{
	struct sleeper *sleeper = start(self, NULL);

	ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
	stmk_add(self->tx, self->x, 0, 3);
	ASSERT_EQ(0, stmk_commit(self->tx));
	EXPECT_EQ(0, sleeper_finish(sleeper));
	EXPECT_EQ(3, sleeper->seen);
}

TEST_F(retry, a_free_wakes)
{
	struct sleeper *sleeper = start(self, NULL);

	counter_free(self->region, self->x);
	EXPECT_EQ(-ESTALE, sleeper_finish(sleeper));
}

TEST_F(retry, a_commit_in_the_past_wakes)
{
	struct sleeper *sleeper = start(self, NULL);

	ASSERT_EQ(0, stmk_begin(self->tx, STMK_REORDER));
	counter_read(self->tx, self->y);
	counter_bump(self->region, self->y, 1);
	counter_write(self->tx, self->x, 4);
	ASSERT_EQ(0, stmk_commit(self->tx));
	EXPECT_EQ(1, test_region_stats(self->region).reordered);
	EXPECT_EQ(0, sleeper_finish(sleeper));
	EXPECT_EQ(4, sleeper->seen);
}

static int until_bound(struct stmk_tx *tx, void *arg)
{
	struct sleeper *sleeper = arg;

	return stmk_lookup(tx, "late", &sleeper->other) ?: sleeper->other ? 0 : stmk_retry(tx);
}

TEST_F(retry, a_first_binding_wakes)
{
	struct sleeper *sleeper = start(self, until_bound);
	stmk_ref root;

	test_region_settle(self->region);
	ASSERT_EQ(0, stmk_root(self->region, "late", 8, &root));
	EXPECT_EQ(0, sleeper_finish(sleeper));
	EXPECT_EQ(root, sleeper->other);
}

static stmk_ref many[MANY];

static int until_any_of_many(struct stmk_tx *tx, void *arg __attribute__((unused)))
{
	for (int i = 0; i < MANY; i++)
		if (counter_read(tx, many[i]))
			return 0;
	return stmk_retry(tx);
}

TEST_F(retry, any_of_many_reads_wakes)
{
	struct sleeper *sleeper;

	counters_new(self->region, many, MANY, 0);
	sleeper = start(self, until_any_of_many);
	counter_set(self->region, many[MANY - 1], 0);
	ASSERT_TRUE(sleeper_settles(sleeper, 2));
	counter_set(self->region, many[0], 1);
	EXPECT_EQ(0, sleeper_finish(sleeper));
}

TEST_F(retry, one_commit_wakes_all_of_its_sleepers_alone)
{
	struct sleeper *sleepers[8];

	for (int i = 0; i < 8; i++) {
		self->plan.ref = i % 2 ? self->y : self->x;
		sleepers[i] = start(self, NULL);
	}
	counter_set(self->region, self->x, 1);
	for (int i = 0; i < 8; i += 2)
		EXPECT_EQ(0, sleeper_finish(sleepers[i]));
	for (int i = 1; i < 8; i += 2)
		EXPECT_TRUE(sleeper_settles(sleepers[i], 1));
	counter_set(self->region, self->y, 1);
	for (int i = 1; i < 8; i += 2)
		EXPECT_EQ(0, sleeper_finish(sleepers[i]));
}

static int changed_before_the_sleep(struct stmk_tx *tx, void *arg)
{
	struct sleeper *plan = arg;

	if (counter_read(tx, plan->ref))
		return 0;
	counter_set(plan->region, plan->ref, 1);
	return stmk_retry(tx);
}

TEST_F(retry, a_change_before_the_sleep_is_not_missed)
{
	EXPECT_EQ(0, stmk_run_until(self->region, variant->mode, changed_before_the_sleep,
				    &self->plan, pace_now() + PACE_PATIENCE));
}

struct player {
	const struct sleeper *plan;
	int64_t turn;
};

static int await_turn(struct stmk_tx *tx, void *arg)
{
	const struct player *player = arg;

	return counter_read(tx, player->plan->ref) == player->turn ? 0 : stmk_retry(tx);
}

static int pass_turn(struct stmk_tx *tx, void *arg)
{
	return stmk_add(tx, ((const struct player *)arg)->plan->ref, 0, 1);
}

static int play(unsigned int id, void *arg)
{
	struct player player = { arg, id };
	const struct sleeper *plan = arg;
	int err = 0;

	for (; player.turn < test_scale(6000) && !err; player.turn += 3)
		err = stmk_run_until(plan->region, plan->mode, await_turn, &player,
				     pace_now() + PACE_PATIENCE) ?:
		      stmk_run(plan->region, STMK_AUTO, pass_turn, &player);
	return err;
}

/* Each commit is the only one that can wake the next player. */
TEST_F(retry, no_wake_up_is_lost_in_a_ring)
{
	EXPECT_EQ(0, workers_run(3, play, &self->plan));
	EXPECT_EQ(test_scale(6000), counter_get(self->region, self->x));
}

static int just_retry(struct stmk_tx *tx, void *arg __attribute__((unused)))
{
	return stmk_retry(tx);
}

static int both_just_retry(struct stmk_tx *tx, void *arg)
{
	return stmk_or_else(tx, just_retry, just_retry, arg);
}

static int write_and_retry(struct stmk_tx *tx, void *arg)
{
	counter_write(tx, ((struct sleeper *)arg)->other, 1);
	return stmk_retry(tx);
}

TEST_F(retry, with_nothing_read_is_an_error)
{
	/* An earlier transaction's reads do not count. */
	counter_set(self->region, self->x, 1);
	ASSERT_EQ(0, stmk_run(self->region, variant->mode, sleeper_until_set, &self->plan));
	EXPECT_EQ(-EINVAL, stmk_run(self->region, variant->mode, just_retry, NULL));
	EXPECT_EQ(-EINVAL, stmk_run(self->region, variant->mode, both_just_retry, NULL));
	EXPECT_EQ(mode_writes(variant->mode) ? -EINVAL : -EROFS,
		  stmk_run(self->region, variant->mode, write_and_retry, &self->plan));
	counter_set(self->region, self->x, 0);
	EXPECT_EQ(-EINVAL, stmk_run(self->region, STMK_SNAPSHOT, sleeper_until_set, &self->plan));
}

static int write_and_wait(struct stmk_tx *tx, void *arg)
{
	struct sleeper *sleeper = arg;

	if (mode_writes(sleeper->mode))
		stmk_add(tx, sleeper->other, 0, 1);
	sleeper_until_set(tx, arg);
	/* The retry is the transaction's state, whatever is returned. */
	return 0;
}

TEST_F(retry, discards_the_writes_of_the_attempt)
{
	struct sleeper *sleeper = start(self, write_and_wait);

	EXPECT_EQ(0, counter_get(self->region, self->y));
	counter_set(self->region, self->x, 1);
	EXPECT_EQ(0, sleeper_finish(sleeper));
	EXPECT_EQ(mode_writes(variant->mode), counter_get(self->region, self->y));
}

TEST_F(retry, ends_at_the_deadline)
{
	const uint64_t deadlines[] = { 0, 1, pace_now() - 1, pace_now() + 100 * PACE_MS };

	for (size_t i = 0; i < ARRAY_SIZE(deadlines); i++) {
		EXPECT_EQ(-ETIMEDOUT, stmk_run_until(self->region, variant->mode, sleeper_until_set,
						     &self->plan, deadlines[i]));
		EXPECT_LE(deadlines[i], pace_now());
	}
	EXPECT_EQ(0, test_region_settle(self->region).graph_nodes);

	/* One that has passed still allows one attempt. */
	counter_set(self->region, self->x, 1);
	EXPECT_EQ(0, stmk_run_until(self->region, variant->mode, sleeper_until_set, &self->plan,
				    0));
}

TEST_F(retry, a_distant_deadline_does_not_wrap)
{
	const uint64_t deadlines[] = { INT64_MAX - 1, INT64_MAX + 2ULL, UINT64_MAX - 1 };

	for (size_t i = 0; i < ARRAY_SIZE(deadlines); i++) {
		struct sleeper *sleeper;

		self->plan.ref = counter_new(self->region, 0);
		self->plan.deadline = deadlines[i];
		sleeper = start(self, NULL);
		counter_set(self->region, self->plan.ref, 1);
		EXPECT_EQ(0, sleeper_finish(sleeper));
	}
}

static int wait_within(struct stmk_tx *tx __attribute__((unused)), void *arg)
{
	struct sleeper *plan = arg;

	return stmk_run_until(plan->region, STMK_AUTO, sleeper_until_set, plan, plan->deadline);
}

TEST_F(retry, a_nested_deadline_bounds_the_sleep)
{
	self->plan.deadline = pace_now() + 50 * PACE_MS;
	EXPECT_EQ(-ETIMEDOUT, stmk_run(self->region, variant->mode, wait_within, &self->plan));
	EXPECT_LE(self->plan.deadline, pace_now());
}

static unsigned int *signals;

static void count_signal(int number __attribute__((unused)))
{
	pace_inc(*signals);
}

static void catch(int number, int flags)
{
	struct sigaction action = { .sa_handler = count_signal, .sa_flags = flags };

	sigaction(number, &action, NULL);
}

static void send(const struct sleeper *sleeper, int number)
{
	tgkill(test_is_local() ? getpid() : sleeper->tid, sleeper->tid, number);
}

TEST_F(retry, a_signal_is_handled_and_the_sleep_goes_on)
{
	struct sleeper *sleeper;

	signals = workers_shared(sizeof(*signals));
	catch(SIGUSR1, 0);
	catch(SIGUSR2, SA_RESTART);
	sleeper = start(self, NULL);
	for (unsigned int sent = 1; sent <= 10; sent++) {
		send(sleeper, sent % 2 ? SIGUSR1 : SIGUSR2);
		ASSERT_TRUE(pace_await(pace_get(*signals) == sent));
		ASSERT_TRUE(sleeper_settles(sleeper, 1));
	}
	counter_set(self->region, self->x, 1);
	EXPECT_EQ(0, sleeper_finish(sleeper));
}

static int wait_under_a_timer(unsigned int id __attribute__((unused)), void *arg)
{
	struct sigevent event = { .sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGUSR1 };
	struct itimerspec often = { { 0, 2 * PACE_MS }, { 0, 2 * PACE_MS } };
	struct sleeper *plan = arg;
	timer_t timer;
	int err;

	event._sigev_un._tid = gettid();
	if (timer_create(CLOCK_MONOTONIC, &event, &timer) || timer_settime(timer, 0, &often, NULL))
		return -errno;
	err = stmk_run_until(plan->region, plan->mode, sleeper_until_set, plan, plan->deadline);
	timer_delete(timer);
	return err;
}

TEST_F(retry, signals_do_not_move_the_deadline)
{
	signals = workers_shared(sizeof(*signals));
	catch(SIGUSR1, 0);
	self->plan.deadline = pace_now() + 150 * PACE_MS;
	EXPECT_EQ(-ETIMEDOUT, workers_run(1, wait_under_a_timer, &self->plan));
	EXPECT_LE(self->plan.deadline, pace_now());
}

static int until_other_set(struct stmk_tx *tx, void *arg)
{
	struct sleeper *sleeper = arg;

	sleeper->seen = counter_read(tx, sleeper->other);
	return sleeper->seen ? 0 : stmk_retry(tx);
}

static int either(struct stmk_tx *tx, void *arg)
{
	return stmk_or_else(tx, sleeper_until_set, until_other_set, arg);
}

static int either_of_three(struct stmk_tx *tx, void *arg)
{
	return stmk_or_else(tx, both_just_retry, either, arg);
}

TEST_F(retry, or_else_prefers_the_first)
{
	counter_set(self->region, self->y, 2);
	ASSERT_EQ(0, stmk_run(self->region, variant->mode, either_of_three, &self->plan));
	EXPECT_EQ(2, self->plan.seen);
	counter_set(self->region, self->x, 1);
	ASSERT_EQ(0, stmk_run(self->region, variant->mode, either, &self->plan));
	EXPECT_EQ(1, self->plan.seen);
}

TEST_F(retry, or_else_waits_on_both)
{
	const stmk_ref refs[] = { self->x, self->y };

	for (int i = 0; i < 2; i++) {
		struct sleeper *sleeper = start(self, either_of_three);

		counter_bump(self->region, self->z, 10);
		EXPECT_TRUE(sleeper_settles(sleeper, 1));
		counter_set(self->region, refs[i], 5 + i);
		EXPECT_EQ(0, sleeper_finish(sleeper));
		EXPECT_EQ(5 + i, sleeper->seen);
		counter_set(self->region, refs[i], 0);
	}
}

static int note_other(struct stmk_tx *tx, void *arg)
{
	struct sleeper *plan = arg;

	plan->seen = counter_read(tx, plan->other);
	return 0;
}

static int write_or_note(struct stmk_tx *tx, void *arg)
{
	return stmk_or_else(tx, write_and_wait, note_other, arg);
}

static int refuse(struct stmk_tx *tx __attribute__((unused)), void *arg __attribute__((unused)))
{
	return -EAGAIN;
}

static int refuse_or_note(struct stmk_tx *tx, void *arg)
{
	return stmk_or_else(tx, refuse, note_other, arg);
}

TEST_F(retry, or_else_undoes_the_first)
{
	self->plan.seen = -1;
	EXPECT_EQ(0, stmk_run(self->region, variant->mode, write_or_note, &self->plan));
	EXPECT_EQ(0, self->plan.seen);
	EXPECT_EQ(0, counter_get(self->region, self->y));
}

TEST_F(retry, or_else_takes_no_value_or_error_for_a_retry)
{
	self->plan.seen = -1;
	EXPECT_EQ(-EAGAIN, stmk_run(self->region, variant->mode, refuse_or_note, &self->plan));
	EXPECT_EQ(-1, self->plan.seen);
	counter_set(self->region, self->y, 1);
	counter_free(self->region, self->x);
	EXPECT_EQ(-ESTALE, stmk_run(self->region, variant->mode, either, &self->plan));
}

static void count_elsewhere(void *arg)
{
	struct sleeper *sleeper = arg;
	struct sleeper elsewhere = { .ref = sleeper->other };
	struct player player = { &elsewhere, 0 };

	test_must(stmk_run(sleeper->region, STMK_AUTO, pass_turn, &player), __func__);
}

static int wait_with_a_hook(struct stmk_tx *tx, void *arg)
{
	return stmk_on_abort(tx, count_elsewhere, arg) ?: sleeper_until_set(tx, arg);
}

TEST_F(retry, an_abort_hook_may_run_a_transaction_before_the_sleep)
{
	struct sleeper *sleeper = start(self, wait_with_a_hook);

	EXPECT_EQ(1, counter_get(self->region, self->y));
	counter_set(self->region, self->x, 1);
	EXPECT_EQ(0, sleeper_finish(sleeper));
	EXPECT_EQ(2, sleeper->attempts);
}

TEST_F(retry, an_abort_hook_may_make_the_awaited_change)
{
	self->plan.other = self->x;
	EXPECT_EQ(0, stmk_run_until(self->region, variant->mode, wait_with_a_hook, &self->plan,
				    pace_now() + PACE_PATIENCE));
	EXPECT_EQ(1, self->plan.seen);
}

TEST_HARNESS_MAIN
