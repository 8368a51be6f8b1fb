// SPDX-License-Identifier: GPL-2.0
/* Handles and regions among threads, and the ends that each can come to. */
#include <errno.h>
#include <pthread.h>
#include <sanitizer/asan_interface.h>
#include <kselftest_harness.h>

#include "body.h"
#include "counter.h"
#include "modes.h"
#include "pace.h"
#include "test_region.h"

FIXTURE(thread) {
	struct __test_metadata *metadata;
	struct stmk_region *region;
	struct stmk_tx *tx;
	unsigned int mode, flags, undone;
	stmk_body *body;
	stmk_ref x;
	bool inside;
};

#define fixture_t FIXTURE_DATA(thread)

MODE_VARIANTS(thread);
ADD_WRITERS(thread);
ADD_READERS(thread);

FIXTURE_SETUP(thread)
{
	self->metadata = _metadata;
	self->region = test_region_open_as(variant->flags, NULL);
	self->x = counter_new(self->region, 0);
	self->mode = variant->mode;
	self->flags = variant->flags;
}

FIXTURE_TEARDOWN(thread)
{
	stmk_tx_close(self->tx);
	stmk_close(self->region);
}

static intptr_t join(pthread_t thread)
{
	void *result;

	test_must(-pthread_join(thread, &result), "pthread_join");
	return (intptr_t)result;
}

static pthread_t start(void *(*fn)(void *), void *arg)
{
	pthread_t thread;

	test_must(-pthread_create(&thread, NULL, fn, arg), "pthread_create");
	return thread;
}

static void *run(void *arg)
{
	fixture_t *self = arg;

	return (void *)(intptr_t)stmk_run(self->region, self->mode, self->body, self);
}

static void count_undone(void *arg)
{
	pace_inc(((fixture_t *)arg)->undone);
}

/* Reads x, and adds 1 if the mode allows. */
BODY(thread, touch)
{
	stmk_on_abort(tx, count_undone, self);
	counter_read(tx, self->x);
	return mode_writes(self->mode) ? counter_step(tx, self->x, 1) : 0;
}

static void *begin_and_touch(void *arg)
{
	fixture_t *self = arg;

	self->tx = test_tx_open(self->region);
	return (void *)(intptr_t)(stmk_begin(self->tx, mode_for_handle(self->mode)) ?:
				  stmk_nested(self->tx, touch, self));
}

static void *commit(void *tx)
{
	return (void *)(intptr_t)stmk_commit(tx);
}

TEST_F(thread, a_transaction_outlives_the_one_that_began_it)
{
	ASSERT_EQ(0, join(start(begin_and_touch, self)));
	test_region_settle(self->region);
	EXPECT_EQ(mode_writes(variant->mode), counter_read(self->tx, self->x));
	EXPECT_EQ(-EBUSY, stmk_begin(self->tx, STMK_RESTART));
	EXPECT_EQ(0, join(start(commit, self->tx)));
	EXPECT_EQ(mode_writes(variant->mode), counter_get(self->region, self->x));
}

/* Nothing was committed, and nothing is held. */
static void expect_no_trace(struct __test_metadata *_metadata, fixture_t *self)
{
	struct stmk_stats stats;

	EXPECT_EQ(0, counter_get(self->region, self->x));
	counter_set(self->region, self->x, 0);
	stats = test_region_settle(self->region);
	EXPECT_EQ(0, stats.handles);
	EXPECT_EQ(0, stats.old_versions);
}

BODY(thread, touch_and_exit)
{
	touch(tx, self);
	pthread_exit((void *)7);
}

BODY(thread, exit_when_nested)
{
	touch(tx, self);
	return stmk_or_else(tx, touch_and_exit, touch, self);
}

TEST_F(thread, exits_inside_a_body)
{
	self->body = touch_and_exit;
	EXPECT_EQ(7, join(start(run, self)));
	EXPECT_EQ(1, self->undone);
	self->body = exit_when_nested;
	EXPECT_EQ(7, join(start(run, self)));
	EXPECT_EQ(3, self->undone);
	expect_no_trace(_metadata, self);
}

BODY(thread, touch_and_pause)
{
	touch(tx, self);
	pace_set(self->inside, true);
#ifdef __SANITIZE_ADDRESS__
	/* A cancellation unwinds behind ASan's back, and would leave these frames' red zones. */
	__asan_handle_no_return();
#endif
	while (pause())
		;
	return 0;
}

TEST_F(thread, is_cancelled_inside_a_body)
{
	pthread_t thread;

	self->body = touch_and_pause;
	thread = start(run, self);
	ASSERT_TRUE(pace_await(pace_get(self->inside)));
	pthread_cancel(thread);
	EXPECT_EQ((intptr_t)PTHREAD_CANCELED, join(thread));
	EXPECT_EQ(1, self->undone);
	expect_no_trace(_metadata, self);
}

static void *use_with_a_cancel_pending(void *arg)
{
	fixture_t *self = arg;
	struct stmk_region *other;
	struct stmk_tx *tx;

	pthread_cancel(pthread_self());
	other = test_region_open_as(self->flags, NULL);
	tx = test_tx_open(self->region);
	for (int i = 0; i < 2; i++) {
		test_must(stmk_begin(tx, STMK_RESTART), "stmk_begin");
		counter_read(tx, self->x);
		stmk_wait_fd(tx);
		counter_set(self->region, self->x, 0);
	}
	stmk_tx_close(tx);
	stmk_close(other);
	self->inside = true;
	pthread_testcancel();
	return NULL;
}

/* It would unwind with a lock held, or leak a descriptor. */
TEST_F(thread, is_not_cancelled_inside_the_library)
{
	EXPECT_EQ((intptr_t)PTHREAD_CANCELED, join(start(use_with_a_cancel_pending, self)));
	EXPECT_TRUE(self->inside);
	if (!self->inside)
		_exit(KSFT_FAIL);
	expect_no_trace(_metadata, self);
}

TEST_F(thread, gives_its_handle_back)
{
	pthread_t threads[20];

	self->body = touch;
	for (int round = 0; round < 3; round++) {
		for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
			threads[i] = start(run, self);
		for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
			EXPECT_EQ(0, join(threads[i]));
		EXPECT_EQ(0, test_region_stats(self->region).handles);
	}
	EXPECT_EQ(mode_writes(variant->mode) * 60, counter_get(self->region, self->x));
}

static pthread_key_t late_key;

static void run_late(void *self)
{
	test_must((intptr_t)run(self), __func__);
}

static void *run_now_and_at_exit(void *self)
{
	pthread_setspecific(late_key, self);
	return run(self);
}

TEST_F(thread, runs_a_transaction_from_a_destructor)
{
	self->body = touch;
	ASSERT_EQ(0, pthread_key_create(&late_key, run_late));
	EXPECT_EQ(0, join(start(run_now_and_at_exit, self)));
	EXPECT_EQ(0, test_region_stats(self->region).handles);
	EXPECT_EQ(mode_writes(variant->mode) * 2, counter_get(self->region, self->x));
}

TEST_F(thread, keeps_one_handle_in_each_region)
{
	fixture_t other = *self;

	/* The second may get the address of one that has been closed. */
	for (int round = 0; round < 3; round++) {
		other.region = test_region_open_as(variant->flags, NULL);
		other.x = counter_new(other.region, 0);
		for (int i = 0; i < 3; i++) {
			ASSERT_EQ(0, stmk_run(other.region, variant->mode, touch, &other));
			ASSERT_EQ(0, stmk_run(self->region, variant->mode, touch, self));
		}
		ASSERT_EQ(0, stmk_run(other.region, variant->mode, touch, &other));
		EXPECT_EQ(1, test_region_stats(other.region).handles);
		EXPECT_EQ(mode_writes(variant->mode) * 4, counter_get(other.region, other.x));
		stmk_close(other.region);
	}
	EXPECT_EQ(1, test_region_stats(self->region).handles);
}

TEST_F(thread, a_handle_outlives_its_region)
{
	ASSERT_EQ(NULL, begin_and_touch(self));
	stmk_close(self->region);
	self->region = NULL;
	EXPECT_EQ(NULL, stmk_read(self->tx, self->x, 1));
	EXPECT_EQ(-EBADF, stmk_error(self->tx));
	EXPECT_EQ(-EBADF, stmk_commit(self->tx));
	EXPECT_EQ(1, self->undone);
	EXPECT_EQ(-EBADF, stmk_begin(self->tx, STMK_RESTART));
	EXPECT_EQ(-EBADF, stmk_wait(self->tx, 0));
	EXPECT_EQ(-EBADF, stmk_wait_fd(self->tx));
}

BODY(thread, close_the_region)
{
	touch(tx, self);
	stmk_close(self->region);
	self->region = NULL;
	EXPECT_EQ(COUNTER_FAILED, counter_read(tx, self->x));
	return 0;
}

TEST_F(thread, a_body_closes_its_region)
{
	EXPECT_EQ(-EBADF, stmk_run(self->region, variant->mode, close_the_region, self));
	EXPECT_EQ(1, self->undone);
}

BODY(thread, end_by_hand)
{
	self->tx = tx;
	touch(tx, self);
	EXPECT_EQ(-EBUSY, stmk_begin(tx, STMK_RESTART));
	EXPECT_EQ(-EINVAL, stmk_commit(tx));
	stmk_abort(tx);
	stmk_tx_close(tx);
	EXPECT_EQ(0, self->undone);
	return 0;
}

TEST_F(thread, a_body_ends_only_by_returning)
{
	EXPECT_EQ(-EINVAL, stmk_run(self->region, variant->mode, end_by_hand, self));
	/* Nor is the handle the caller's afterwards. */
	EXPECT_EQ(-EINVAL, stmk_begin(self->tx, STMK_RESTART));
	stmk_tx_close(self->tx);
	self->tx = NULL;
	EXPECT_EQ(0, counter_get(self->region, self->x));
	EXPECT_EQ(0, stmk_run(self->region, variant->mode, touch, self));
}

TEST_HARNESS_MAIN
