// SPDX-License-Identifier: GPL-2.0
/* fork() and exec() in and around transactions. */
#include <errno.h>
#include <pthread.h>
#include <kselftest_harness.h>

#include "body.h"
#include "counter.h"
#include "modes.h"
#include "pace.h"
#include "test_region.h"
#include "workers.h"

FIXTURE(fork) {
	struct __test_metadata *metadata;
	struct stmk_region *region;
	unsigned int mode, depth, committed, undone;
	stmk_ref x, y;
	pid_t child;
	bool done;
};

#define fixture_t FIXTURE_DATA(fork)

MODE_VARIANTS(fork);
ADD_WRITERS(fork);
ADD_READERS(fork);

FIXTURE_SETUP(fork)
{
	self->metadata = _metadata;
	self->region = test_region_open_as(variant->flags, NULL);
	self->mode = variant->mode;
	self->x = counter_new(self->region, 0);
	self->y = counter_new(self->region, 0);
	self->child = -1;
}

FIXTURE_TEARDOWN(fork)
{
	stmk_close(self->region);
}

/* The child's expectations count too. */
static void join(struct __test_metadata *_metadata, pid_t child)
{
	int status;

	if (!child)
		_exit(_metadata->exit_code);
	EXPECT_EQ(child, waitpid(child, &status, 0));
	EXPECT_EQ(0, status);
}

static void count(void *counter)
{
	++*(unsigned int *)counter;
}

BODY(fork, touch_x)
{
	stmk_on_commit(tx, count, &self->committed);
	stmk_on_abort(tx, count, &self->undone);
	counter_read(tx, self->x);
	return mode_writes(self->mode) ? counter_step(tx, self->x, 1) : 0;
}

BODY(fork, step_y)
{
	return counter_step(tx, self->y, 1);
}

BODY(fork, fork_at_depth)
{
	const int64_t *held = stmk_read(tx, self->x, sizeof(*held));
	stmk_ref ref;

	touch_x(tx, self);
	if (self->depth--)
		return stmk_nested(tx, fork_at_depth, self);
	self->child = fork();
	if (self->child) {
		join(_metadata, self->child);
		EXPECT_LE(0, *held);
		return 0;
	}
	EXPECT_EQ(COUNTER_FAILED, counter_read(tx, self->x));
	EXPECT_EQ(-EBADF, stmk_error(tx));
	EXPECT_EQ(NULL, stmk_alloc(tx, 1, &ref));
	EXPECT_EQ(-EBADF, stmk_retry(tx));
	EXPECT_EQ(-EBADF, stmk_nested(tx, step_y, self));
	EXPECT_EQ(-EBADF, stmk_on_commit(tx, count, &self->committed));
	/* Its own transactions do not nest in that one. */
	EXPECT_EQ(0, stmk_run(self->region, STMK_AUTO, step_y, self));
	EXPECT_EQ(0, stmk_run(self->region, mode_writes(self->mode) ? self->mode : STMK_AUTO,
			      step_y, self));
	return 0;
}

TEST_F(fork, inside_a_body)
{
	for (unsigned int depth = 0; depth < 3; depth++) {
		int64_t x = counter_get(self->region, self->x);
		int ret;

		self->depth = depth;
		self->committed = 0;
		ret = stmk_run(self->region, variant->mode, fork_at_depth, self);
		EXPECT_EQ(0, self->undone);
		if (!self->child) {
			EXPECT_EQ(-EBADF, ret);
			EXPECT_EQ(0, self->committed);
			EXPECT_EQ(0, stmk_run(self->region, STMK_AUTO, step_y, self));
			stmk_close(self->region);
			join(_metadata, 0);
		}
		EXPECT_EQ(0, ret);
		EXPECT_EQ(depth + 1, self->committed);
		EXPECT_EQ(x + (depth + 1) * mode_writes(variant->mode),
			  counter_get(self->region, self->x));
		EXPECT_EQ(3 * (depth + 1), counter_get(self->region, self->y));
	}
}

TEST_F(fork, with_live_and_idle_handles)
{
	struct stmk_tx *tx = test_tx_open(self->region), *idle = test_tx_open(self->region);
	unsigned int mode = mode_for_handle(variant->mode);

	ASSERT_EQ(0, stmk_begin(tx, mode));
	ASSERT_EQ(0, touch_x(tx, self));
	for (int end = 0; end < 4; end++) {
		self->child = fork();
		if (!self->child) {
			EXPECT_EQ(-EBADF, stmk_begin(idle, mode));
			EXPECT_EQ(-EBADF, end == 0 ? stmk_commit(tx) : end == 1 ? stmk_wait(tx, 0) :
					  end == 2 ? stmk_wait_fd(tx) : stmk_size(tx, self->x));
			stmk_tx_close(tx);
			stmk_tx_close(idle);
			EXPECT_EQ(0, self->committed + self->undone);
			counter_bump(self->region, self->y, 1);
			stmk_close(self->region);
		}
		join(_metadata, self->child);
	}
	EXPECT_EQ(0, stmk_commit(tx));
	EXPECT_EQ(1, self->committed);
	EXPECT_EQ(mode_writes(mode), counter_get(self->region, self->x));
	EXPECT_EQ(4, counter_get(self->region, self->y));
	stmk_tx_close(tx);
	stmk_tx_close(idle);
}

static void fork_now(void *arg)
{
	((fixture_t *)arg)->child = fork();
}

BODY(fork, fork_in_a_hook)
{
	return stmk_on_commit(tx, fork_now, self) ?: touch_x(tx, self);
}

TEST_F(fork, in_a_commit_hook_leaves_the_rest_to_the_parent)
{
	EXPECT_EQ(0, stmk_run(self->region, variant->mode, fork_in_a_hook, self));
	EXPECT_EQ(!!self->child, self->committed);
	join(_metadata, self->child);
}

BODY(fork, allocate)
{
	return !stmk_alloc(tx, 8, &self->y);
}

TEST_F(fork, gives_the_child_none_of_the_parents_refs)
{
	stmk_ref *theirs = workers_shared(sizeof(*theirs));

	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, allocate, self));
	self->child = fork();
	EXPECT_EQ(0, stmk_run(self->region, STMK_AUTO, allocate, self));
	if (!self->child)
		*theirs = self->y;
	join(_metadata, self->child);
	EXPECT_NE(*theirs, self->y);
	EXPECT_EQ(5, test_region_objects(self->region));
}

BODY(fork, touch_and_exec)
{
	touch_x(tx, self);
	execlp("sh", "sh", "-c", "kill -STOP $$", NULL);
	return -errno;
}

static int exec_in_a_body(unsigned int id __attribute__((unused)), void *arg)
{
	fixture_t *self = arg;

	return stmk_run(self->region, self->mode, touch_and_exec, self);
}

TEST_F(fork, exec_ends_the_transaction)
{
	struct workers *worker = workers_start(1, exec_in_a_body, self);

	ASSERT_TRUE(workers_await_stop(worker, 0));
	EXPECT_EQ(0, test_region_stats(self->region).handles);
	EXPECT_EQ(0, counter_get(self->region, self->x));
	EXPECT_EQ(0, workers_kill(worker));
}

static void *run_once(void *arg)
{
	fixture_t *self = arg;

	test_must(stmk_run(self->region, self->mode, touch_x, self), __func__);
	return NULL;
}

/* Keeps the library's tables changing. */
static void *come_and_go(void *arg)
{
	fixture_t *self = arg;
	pthread_t thread;

	while (!pace_get(self->done)) {
		test_must(-pthread_create(&thread, NULL, run_once, self), "pthread_create");
		stmk_close(test_region_open(NULL));
		pthread_join(thread, NULL);
	}
	return NULL;
}

TEST_F(fork, while_other_threads_are_in_the_library)
{
	pthread_t thread;

	ASSERT_EQ(0, pthread_create(&thread, NULL, come_and_go, self));
	for (unsigned long i = 0; i < test_scale(100); i++) {
		pid_t child = fork();

		if (!child)
			EXPECT_EQ(0, stmk_run(self->region, STMK_AUTO, step_y, self));
		join(_metadata, child);
	}
	pace_set(self->done, true);
	pthread_join(thread, NULL);
	EXPECT_EQ(test_scale(100), counter_get(self->region, self->y));
}

TEST(a_local_region_stays_the_parents)
{
	/* A 32-bit child has no room for two of the default size. */
	struct stmk_options options = { .size = sizeof(options), .max_bytes = 16 << 20 };
	struct stmk_region *region = test_region_open_as(STMK_O_LOCAL, &options);
	struct stmk_stats stats;
	struct stmk_tx *tx;
	stmk_ref ref;
	pid_t child;

	ASSERT_EQ(0, stmk_root(region, "root", 8, &ref));
	child = fork();
	if (!child) {
		EXPECT_EQ(-EBADF, stmk_root(region, "root", 8, &ref));
		EXPECT_EQ(-EBADF, stmk_tx_open(region, &tx));
		EXPECT_EQ(-EBADF, stmk_stat(region, &stats, sizeof(stats)));
		EXPECT_EQ(-EBADF, stmk_gc(region));
		stmk_close(region);
		region = test_region_open_as(STMK_O_LOCAL, &options);
		counter_free(region, counter_new(region, 0));
		EXPECT_EQ(0, test_region_objects(region));
	}
	join(_metadata, child);
	counter_bump(region, ref, 1);
	EXPECT_EQ(1, counter_get(region, ref));
	stmk_close(region);
}

TEST_HARNESS_MAIN
