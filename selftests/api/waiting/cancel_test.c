// SPDX-License-Identifier: GPL-2.0
/* stmk_set_waits() and stmk_tx_set_waits(): each kind of sleep, and each way to end it. */
#include <errno.h>
#include <kselftest_harness.h>
#include <pthread.h>
#include <signal.h>
#include <stmk_queue.h>
#include <sys/wait.h>
#include <unistd.h>

#include "counter.h"
#include "modes.h"
#include "pace.h"
#include "priority.h"
#include "test_region.h"

#define THREADS	16

static struct stmk_region *region;
/* @holder stands in the way of @own, which the sleeping call uses. */
static struct stmk_tx *holder, *own;
static stmk_ref awaited, written, queue;
static unsigned int mode, aborts, commits, handled;
static pid_t tid;

static void count(void *counter)
{
	pace_inc(*(unsigned int *)counter);
}

static void set_up(unsigned int flags)
{
	region = test_region_open_as(flags, NULL);
	holder = test_tx_open(region);
	own = test_tx_open(region);
	awaited = counter_new(region, 0);
	written = counter_new(region, 0);
}

static void tear_down(void)
{
	stmk_tx_close(holder);
	stmk_tx_close(own);
	stmk_close(region);
}

static void on_signal(int signo, void (*handler)(int))
{
	struct sigaction action = { .sa_handler = handler, .sa_flags = SA_RESTART };

	sigaction(signo, &action, NULL);
}

static void cancel_region(int signo __attribute__((unused)))
{
	stmk_set_waits(region, STMK_WAITS_CANCELLED);
}

static void note_signal(int signo __attribute__((unused)))
{
	pace_inc(handled);
}

/* What every sleeping transaction does first, and what must not outlast it. */
static int start_work(struct stmk_tx *tx)
{
	return stmk_on_abort(tx, count, &aborts) ?: stmk_on_commit(tx, count, &commits) ?:
	       counter_write(tx, written, 1);
}

static int retries(struct stmk_tx *tx, void *unused __attribute__((unused)))
{
	return start_work(tx) ?: counter_read(tx, awaited) ? 0 : stmk_retry(tx);
}

static int pops(struct stmk_tx *tx, void *unused __attribute__((unused)))
{
	return start_work(tx) ?: stmk_queue_pop(tx, queue, NULL);
}

static int steps(struct stmk_tx *tx, void *value)
{
	return start_work(tx) ?: counter_step(tx, awaited, 1) ?: (intptr_t)value;
}

static int run(stmk_body *body, unsigned int how, intptr_t value)
{
	return stmk_tx_run(own, how, body, (void *)value, UINT64_MAX);
}

static int sleep_in_retry(void)
{
	return run(retries, STMK_AUTO, 0);
}

static int sleep_in_wait(void)
{
	test_must(stmk_begin(own, STMK_RESTART) ?: start_work(own), __func__);
	counter_read(own, awaited);
	return stmk_wait(own, UINT64_MAX);
}

static void make_queue(void)
{
	test_must(stmk_queue_open(region, "queue", 1, &queue), __func__);
}

static int sleep_in_pop(void)
{
	return run(pops, STMK_AUTO, 0);
}

static void take_lease(void)
{
	priority_take(region, holder, awaited);
}

static int sleep_in_commit(void)
{
	return run(steps, STMK_RESTART, 0);
}

static void queue_for_lease(void)
{
	priority_lose(region, own, PRIORITY_LOSSES);
	take_lease();
}

static int sleep_for_priority(void)
{
	return stmk_begin(own, STMK_AUTO);
}

static void offer_value(void)
{
	test_must(stmk_begin(holder, STMK_FORWARD) ?: counter_write(holder, awaited, 5), __func__);
}

static int sleep_for_turn(void)
{
	return run(steps, STMK_FORWARD, 0);
}

static int sleep_for_verdict(void)
{
	return run(steps, STMK_FORWARD, 7);
}

static int reads_and_retries(struct stmk_tx *tx, void *unused __attribute__((unused)))
{
	counter_read(tx, awaited);
	return start_work(tx) ?: stmk_retry(tx);
}

static int sleep_before_retry(void)
{
	return run(reads_and_retries, STMK_FORWARD, 0);
}

FIXTURE(sleep) {
};

/* @bounded: the sleep ends by itself after a while, which a stalled machine may let happen. */
FIXTURE_VARIANT(sleep) {
	int (*call)(void);
	void (*prepare)(void);
	bool bounded;
	unsigned int flags;
};

MODE_VARIANT(sleep, retry, sleep_in_retry, NULL, false, 0);
MODE_VARIANT(sleep, plain_retry, sleep_in_retry, NULL, false, STMK_O_PLAIN);
MODE_VARIANT(sleep, wait, sleep_in_wait, NULL, false, 0);
MODE_VARIANT(sleep, pop, sleep_in_pop, make_queue, false, 0);
MODE_VARIANT(sleep, lease, sleep_in_commit, take_lease, true, 0);
MODE_VARIANT(sleep, priority, sleep_for_priority, queue_for_lease, true, 0);
MODE_VARIANT(sleep, turn, sleep_for_turn, offer_value, true, 0);
MODE_VARIANT(sleep, verdict, sleep_for_verdict, offer_value, true, 0);
MODE_VARIANT(sleep, source, sleep_before_retry, offer_value, true, 0);

FIXTURE_SETUP(sleep)
{
	on_signal(SIGUSR1, cancel_region);
	on_signal(SIGUSR2, note_signal);
	set_up(variant->flags);
}

FIXTURE_TEARDOWN(sleep)
{
	tear_down();
}

static void *call_in_thread(void *call)
{
	intptr_t ret;

	pace_set(tid, gettid());
	ret = ((int (*)(void))call)();
	pace_set(tid, -1);
	return (void *)ret;
}

static pthread_t start_call(int (*call)(void))
{
	pthread_t thread;

	pace_set(tid, 0);
	test_must(-pthread_create(&thread, NULL, call_in_thread, call), __func__);
	return thread;
}

static int join(pthread_t thread)
{
	void *ret;

	pthread_join(thread, &ret);
	return (intptr_t)ret;
}

/* Unlike pace_is_asleep(), this counts a sleep that only a fatal signal would end. */
static bool has_stopped_running(void)
{
	pid_t seen = pace_get(tid);
	char path[64], state = 'R';
	FILE *file;

	if (seen <= 0)
		return seen;
	snprintf(path, sizeof(path), "/proc/self/task/%d/stat", seen);
	file = fopen(path, "r");
	if (!file)
		return false;
	if (fscanf(file, "%*d %*s %c", &state) != 1)
		state = 'R';
	fclose(file);
	return state != 'R';
}

/* Has @end end the call once it sleeps. Gives its result, or -EDOM if it left any trace. */
static int end_sleep(const FIXTURE_VARIANT(sleep) * variant, unsigned int how,
		     void (*end)(pthread_t thread))
{
	pthread_t thread;
	uint64_t start;
	int ret;

	for (;;) {
		start = pace_now();
		if (variant->prepare)
			variant->prepare();
		test_must(stmk_tx_set_waits(own, how), __func__);
		thread = start_call(variant->call);
		test_must(pace_await(has_stopped_running()) ? 0 : -EBUSY, __func__);
		end(thread);
		if (!variant->bounded || pace_now() - start < STMK_FORWARD_WAIT_NS)
			break;
		/* We were too slow for this round to show anything. */
		stmk_set_waits(region, STMK_WAITS_CANCELLED);
		join(thread);
		tear_down();
		set_up(variant->flags);
		aborts = 0;
		commits = 0;
	}
	ret = join(thread);
	stmk_abort(holder);
	if (commits || aborts != (variant->call == sleep_for_priority ? 0 : 1))
		return -EDOM;
	return counter_get(region, written) || counter_get(region, awaited) ? -EDOM : ret;
}

static void by_region(pthread_t thread __attribute__((unused)))
{
	test_must(stmk_set_waits(region, STMK_WAITS_CANCELLED), __func__);
}

static void by_handle(pthread_t thread __attribute__((unused)))
{
	test_must(stmk_tx_set_waits(own, STMK_WAITS_CANCELLED), __func__);
}

static void by_handler(pthread_t thread)
{
	pthread_kill(thread, SIGUSR1);
}

/* A signal that comes between two system calls ends nothing, so this sends several. */
static void by_any_signal(pthread_t thread)
{
	for (int i = 0; i < 100 && pace_get(tid) > 0; i++) {
		pthread_kill(thread, SIGUSR2);
		pace_sleep(PACE_MS);
	}
}

TEST_F(sleep, is_cancelled_by_another_thread)
{
	EXPECT_EQ(-ECANCELED, end_sleep(variant, STMK_WAITS_NORMAL, by_region));
}

TEST_F(sleep, is_cancelled_through_its_handle)
{
	EXPECT_EQ(-ECANCELED, end_sleep(variant, STMK_WAITS_NORMAL, by_handle));
	/* The handle is fit for use. */
	EXPECT_EQ(0, run(steps, STMK_RESTART, 0));
}

TEST_F(sleep, is_cancelled_by_a_handler_in_its_own_thread)
{
	EXPECT_EQ(-ECANCELED, end_sleep(variant, STMK_WAITS_NORMAL, by_handler));
}

TEST_F(sleep, is_interrupted_by_any_handler)
{
	EXPECT_EQ(-EINTR, end_sleep(variant, STMK_WAITS_INTERRUPTIBLE, by_any_signal));
}

TEST_F(sleep, never_starts_once_cancelled)
{
	EXPECT_EQ(-ECANCELED, end_sleep(variant, STMK_WAITS_CANCELLED, by_any_signal));
}

/* Gives the result of a call that gets a signal each millisecond, until it ends by itself. */
static int outlast_signals(void (*prepare)(void), int (*call)(void))
{
	pthread_t thread;

	on_signal(SIGUSR2, note_signal);
	set_up(0);
	prepare();
	thread = start_call(call);
	if (!pace_await(pace_get(tid) < 0 || (pthread_kill(thread, SIGUSR2), false)))
		stmk_set_waits(region, STMK_WAITS_CANCELLED);
	return join(thread);
}

TEST(signals_neither_end_nor_repeat_a_commit_behind_a_lease)
{
	EXPECT_EQ(0, outlast_signals(take_lease, sleep_in_commit));
	EXPECT_EQ(0, aborts);
	EXPECT_EQ(1, counter_get(region, awaited));
	tear_down();
}

TEST(signals_do_not_put_off_giving_up_on_a_stalled_source)
{
	EXPECT_EQ(0, outlast_signals(offer_value, sleep_for_turn));
	EXPECT_EQ(1, counter_get(region, awaited));
	tear_down();
}

FIXTURE(waits) {
};

MODE_VARIANTS(waits);
ADD_WRITERS(waits);

FIXTURE_SETUP(waits)
{
	mode = variant->mode;
	on_signal(SIGUSR1, cancel_region);
	on_signal(SIGUSR2, note_signal);
	set_up(variant->flags);
}

FIXTURE_TEARDOWN(waits)
{
	tear_down();
}

static int run_retrying(void)
{
	return stmk_run(region, mode, retries, NULL);
}

static int signals_then_retries(struct stmk_tx *tx, void *arg)
{
	int err = retries(tx, arg);

	raise(SIGUSR1);
	return err;
}

TEST_F(waits, a_signal_just_before_the_sleep_is_not_lost)
{
	EXPECT_EQ(-ECANCELED, stmk_run(region, mode, signals_then_retries, NULL));
	EXPECT_EQ(1, aborts);
}

TEST_F(waits, the_setting_lasts_and_binds_new_threads_until_it_is_changed)
{
	pthread_t thread;

	ASSERT_EQ(0, stmk_set_waits(region, STMK_WAITS_CANCELLED));
	EXPECT_EQ(-ECANCELED, run_retrying());
	EXPECT_EQ(-ECANCELED, join(start_call(run_retrying)));
	ASSERT_EQ(0, stmk_tx_set_waits(own, STMK_WAITS_NORMAL));
	EXPECT_EQ(-ECANCELED, sleep_in_retry());

	ASSERT_EQ(0, stmk_set_waits(region, STMK_WAITS_NORMAL));
	thread = start_call(sleep_in_retry);
	ASSERT_TRUE(pace_await(has_stopped_running()));
	pthread_kill(thread, SIGUSR2);
	ASSERT_TRUE(pace_await(pace_get(handled) && has_stopped_running()));
	counter_set(region, awaited, 1);
	EXPECT_EQ(0, join(thread));
}

TEST_F(waits, what_does_not_sleep_still_commits)
{
	ASSERT_EQ(0, stmk_set_waits(region, STMK_WAITS_CANCELLED));
	EXPECT_EQ(0, stmk_run(region, mode, steps, NULL));
	EXPECT_EQ(1, counter_get(region, awaited));
}

TEST_F(waits, other_handles_and_a_child_process_go_their_own_way)
{
	pthread_t thread = start_call(run_retrying);
	int status;

	ASSERT_TRUE(pace_await(has_stopped_running()));
	ASSERT_EQ(0, stmk_tx_set_waits(own, STMK_WAITS_CANCELLED));
	if (!fork())
		_Exit(stmk_set_waits(region, STMK_WAITS_CANCELLED) ?: run_retrying());
	wait(&status);
	EXPECT_EQ((test_is_local() ? -EBADF : -ECANCELED) & 0xff, WEXITSTATUS(status));
	counter_set(region, awaited, 1);
	EXPECT_EQ(0, join(thread));
}

/* Commits, opens handles and sleeps by turns, so that the signal finds it anywhere. */
static void *serve(void *id)
{
	intptr_t ret = 0;

	while (!ret || ret == -ETIMEDOUT) {
		stmk_tx_close(test_tx_open(region));
		ret = stmk_run_until(region, mode, retries, NULL,
				     (intptr_t)id % 2 ? UINT64_MAX : pace_now() + PACE_MS / 10);
	}
	return (void *)ret;
}

TEST_F(waits, one_signal_shuts_down_many_threads)
{
	uint64_t random = test_seed();
	pthread_t threads[THREADS];

	for (unsigned long round = test_scale(30); round; round--) {
		ASSERT_EQ(0, stmk_set_waits(region, STMK_WAITS_NORMAL));
		for (intptr_t i = 0; i < THREADS; i++)
			ASSERT_EQ(0, pthread_create(&threads[i], NULL, serve, (void *)i));
		pace_sleep(test_below(&random, 2 * PACE_MS));
		pthread_kill(threads[test_below(&random, THREADS)], SIGUSR1);
		for (int i = 0; i < THREADS; i++)
			EXPECT_EQ(-ECANCELED, join(threads[i]));
	}
	EXPECT_EQ(0, counter_get(region, written));
}

static int sets_its_own(struct stmk_tx *tx, void *unused __attribute__((unused)))
{
	return stmk_tx_set_waits(tx, STMK_WAITS_CANCELLED);
}

TEST(bad_arguments_are_refused)
{
	set_up(0);
	EXPECT_EQ(-EINVAL, stmk_set_waits(NULL, STMK_WAITS_NORMAL));
	EXPECT_EQ(-EINVAL, stmk_set_waits(region, STMK_WAITS_CANCELLED + 1));
	EXPECT_EQ(-EINVAL, stmk_tx_set_waits(NULL, STMK_WAITS_NORMAL));
	EXPECT_EQ(-EINVAL, stmk_tx_set_waits(own, STMK_WAITS_CANCELLED + 1));
	EXPECT_EQ(-EINVAL, stmk_run(region, STMK_AUTO, sets_its_own, NULL));
	stmk_close(region);
	region = NULL;
	EXPECT_EQ(-EBADF, stmk_tx_set_waits(own, STMK_WAITS_NORMAL));
	tear_down();
}

TEST_HARNESS_MAIN
