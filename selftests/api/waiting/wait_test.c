// SPDX-License-Identifier: GPL-2.0
/* Waiting on a handle: stmk_wait(), and stmk_wait_fd() with poll and epoll. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/epoll.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "modes.h"
#include "pace.h"
#include "test_region.h"
#include "workers.h"

#define PATIENCE_MS	(PACE_PATIENCE / PACE_MS)
#define HANDLES		20
/* So many writes that a sleeper which is woken at the first could run before the last. */
#define LONG_COMMIT	2000
/* More reads than a small region has room for. */
#define LONG_READ	20000

FIXTURE(wait) {
	struct stmk_region *region;
	struct stmk_tx *tx;
	stmk_ref x, y;
	pid_t tid;
};

#define fixture_t FIXTURE_DATA(wait)

MODE_VARIANTS(wait);
ADD_HANDLE_WRITERS(wait);
MODE_VARIANT(wait, read_only, STMK_READ_ONLY, 0);

FIXTURE_SETUP(wait)
{
	self->region = test_region_open_as(variant->flags, NULL);
	self->tx = test_tx_open(self->region);
	self->x = counter_new(self->region, 0);
	self->y = counter_new(self->region, 0);
	self->tid = gettid();
}

FIXTURE_TEARDOWN(wait)
{
	stmk_tx_close(self->tx);
	stmk_close(self->region);
}

static struct stmk_tx *having_read(struct stmk_tx *tx, unsigned int mode, stmk_ref ref)
{
	test_must(stmk_begin(tx, mode), "stmk_begin");
	counter_read(tx, ref);
	return tx;
}

static bool is_ready(int fd, int timeout_ms)
{
	struct pollfd entry = { .fd = fd, .events = POLLIN };

	return TEMP_FAILURE_RETRY(poll(&entry, 1, timeout_ms)) == 1 && entry.revents == POLLIN;
}

static int set_when_asleep(unsigned int id __attribute__((unused)), void *arg)
{
	fixture_t *self = arg;

	if (!pace_await(pace_is_asleep(self->tid)))
		return -ETIMEDOUT;
	counter_bump(self->region, self->y, 10);
	counter_set(self->region, self->x, 1);
	return 0;
}

TEST_F(wait, sleeps_until_the_change)
{
	struct workers *writer;

	having_read(self->tx, variant->mode, self->x);
	writer = workers_start(1, set_when_asleep, self);
	EXPECT_EQ(0, stmk_wait(self->tx, UINT64_MAX));
	EXPECT_EQ(1, counter_get(self->region, self->x));
	EXPECT_EQ(0, workers_wait(writer, NULL));
}

TEST_F(wait, returns_at_once_if_overtaken)
{
	having_read(self->tx, variant->mode, self->x);
	counter_set(self->region, self->x, 1);
	EXPECT_EQ(0, stmk_wait(self->tx, 0));
}

TEST_F(wait, ends_the_transaction_at_the_deadline_too)
{
	uint64_t deadline = pace_now() + 50 * PACE_MS;

	having_read(self->tx, variant->mode, self->x);
	if (mode_writes(variant->mode))
		counter_write(self->tx, self->y, 1);
	EXPECT_EQ(-EAGAIN, stmk_retry(self->tx));
	EXPECT_EQ(-ETIMEDOUT, stmk_wait(self->tx, deadline));
	EXPECT_LE(deadline, pace_now());
	EXPECT_EQ(-EINVAL, stmk_commit(self->tx));
	EXPECT_EQ(0, counter_get(self->region, self->y));
	EXPECT_EQ(0, test_region_settle(self->region).graph_nodes);
	EXPECT_EQ(-ETIMEDOUT, stmk_wait(having_read(self->tx, variant->mode, self->x), 0));
}

static int wait_in_a_body(struct stmk_tx *tx, void *arg)
{
	counter_read(tx, *(stmk_ref *)arg);
	return stmk_wait(tx, UINT64_MAX);
}

static int wait_fd_in_a_body(struct stmk_tx *tx, void *arg)
{
	counter_read(tx, *(stmk_ref *)arg);
	return stmk_wait_fd(tx);
}

TEST_F(wait, for_nothing_is_an_error)
{
	struct stmk_tx *tx = self->tx;

	for (int fd = 0; fd < 2; fd++) {
		EXPECT_EQ(-EINVAL, fd ? stmk_wait_fd(tx) : stmk_wait(tx, UINT64_MAX));
		ASSERT_EQ(0, stmk_begin(tx, variant->mode));
		EXPECT_EQ(-EINVAL, fd ? stmk_wait_fd(tx) : stmk_wait(tx, UINT64_MAX));
		having_read(tx, STMK_SNAPSHOT, self->x);
		EXPECT_EQ(-EINVAL, fd ? stmk_wait_fd(tx) : stmk_wait(tx, UINT64_MAX));
		EXPECT_EQ(-EINVAL, stmk_run(self->region, variant->mode,
					    fd ? wait_fd_in_a_body : wait_in_a_body, &self->x));
	}
	EXPECT_EQ(0, stmk_commit(having_read(tx, variant->mode, self->x)));
}

TEST_F(wait, the_descriptor_is_readable_from_the_change_to_the_next_transaction)
{
	int fd = stmk_wait_fd(having_read(self->tx, variant->mode, self->x));

	ASSERT_LE(0, fd);
	EXPECT_EQ(FD_CLOEXEC, fcntl(fd, F_GETFD));
	for (int round = 0; round < 3; round++) {
		counter_bump(self->region, self->y, 10);
		test_region_settle(self->region);
		EXPECT_FALSE(is_ready(fd, 0));
		counter_bump(self->region, self->x, 1 + round);
		EXPECT_TRUE(is_ready(fd, 0));
		EXPECT_TRUE(is_ready(fd, 0));
		having_read(self->tx, variant->mode, self->x);
		EXPECT_FALSE(is_ready(fd, 0));
		ASSERT_EQ(fd, stmk_wait_fd(self->tx));
	}
}

TEST_F(wait, the_descriptor_is_readable_at_once_if_overtaken)
{
	having_read(self->tx, variant->mode, self->x);
	counter_set(self->region, self->x, 1);
	EXPECT_TRUE(is_ready(stmk_wait_fd(self->tx), 0));
}

TEST_F(wait, the_next_transaction_cancels_the_wait)
{
	int fd = stmk_wait_fd(having_read(self->tx, variant->mode, self->x));

	ASSERT_EQ(0, stmk_commit(having_read(self->tx, STMK_SNAPSHOT, self->y)));
	EXPECT_EQ(0, test_region_settle(self->region).graph_nodes);
	counter_set(self->region, self->x, 1);
	EXPECT_FALSE(is_ready(fd, 0));

	/* Nor does an old wait's object wake a new one. */
	ASSERT_EQ(fd, stmk_wait_fd(having_read(self->tx, variant->mode, self->x)));
	ASSERT_EQ(fd, stmk_wait_fd(having_read(self->tx, variant->mode, self->y)));
	counter_set(self->region, self->x, 2);
	EXPECT_FALSE(is_ready(fd, 0));
	counter_set(self->region, self->y, 2);
	EXPECT_TRUE(is_ready(fd, 0));
}

TEST_F(wait, the_caller_may_read_the_descriptor)
{
	int fd = stmk_wait_fd(having_read(self->tx, variant->mode, self->x));
	uint64_t count;

	counter_set(self->region, self->x, 1);
	ASSERT_EQ(sizeof(count), read(fd, &count, sizeof(count)));
	ASSERT_EQ(fd, stmk_wait_fd(having_read(self->tx, variant->mode, self->x)));
	counter_set(self->region, self->x, 2);
	EXPECT_TRUE(is_ready(fd, 0));
}

TEST_F(wait, closing_the_handle_ends_the_wait_and_closes_the_descriptor)
{
	int fd = stmk_wait_fd(having_read(self->tx, variant->mode, self->x));

	stmk_tx_close(self->tx);
	self->tx = NULL;
	EXPECT_EQ(-1, fcntl(fd, F_GETFD));
	EXPECT_EQ(0, test_region_settle(self->region).graph_nodes);
}

TEST_F(wait, poll_sleeps_until_the_change)
{
	int fd = stmk_wait_fd(having_read(self->tx, variant->mode, self->x));
	struct workers *writer = workers_start(1, set_when_asleep, self);

	EXPECT_TRUE(is_ready(fd, PATIENCE_MS));
	EXPECT_EQ(1, counter_get(self->region, self->x));
	EXPECT_EQ(0, workers_wait(writer, NULL));
}

/* Each descriptor is added once, and half of them are edge-triggered. */
TEST_F(wait, epoll_names_the_handle_whose_object_changed)
{
	struct epoll_event events[HANDLES];
	struct stmk_tx *handles[HANDLES];
	uint64_t random = test_seed();
	int epoll = epoll_create1(0), fd, i;
	stmk_ref refs[HANDLES];

	counters_new(self->region, refs, HANDLES, 0);
	for (i = 0; i < HANDLES; i++) {
		struct epoll_event event = { EPOLLIN | (i % 2 ? EPOLLET : 0), { .u32 = i } };

		handles[i] = test_tx_open(self->region);
		fd = stmk_wait_fd(having_read(handles[i], variant->mode, refs[i]));
		ASSERT_EQ(0, epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event));
	}
	for (int round = 0; round < 100; round++) {
		ASSERT_EQ(0, epoll_wait(epoll, events, HANDLES, 0));
		i = test_below(&random, HANDLES);
		counter_bump(self->region, refs[i], 1);
		ASSERT_EQ(1, TEMP_FAILURE_RETRY(epoll_wait(epoll, events, HANDLES, PATIENCE_MS)));
		ASSERT_EQ(i, events[0].data.u32);
		ASSERT_LE(0, stmk_wait_fd(having_read(handles[i], variant->mode, refs[i])));
	}
	for (i = 0; i < HANDLES; i++)
		stmk_tx_close(handles[i]);
	close(epoll);
}

TEST_F(wait, one_commit_wakes_every_sleeper_on_its_object)
{
	struct stmk_tx *handles[5 * HANDLES];
	int fds[ARRAY_SIZE(handles)];

	for (size_t i = 0; i < ARRAY_SIZE(handles); i++) {
		handles[i] = test_tx_open(self->region);
		fds[i] = stmk_wait_fd(having_read(handles[i], variant->mode, self->x));
	}
	counter_set(self->region, self->x, 1);
	for (size_t i = 0; i < ARRAY_SIZE(handles); i++) {
		EXPECT_TRUE(is_ready(fds[i], 0));
		stmk_tx_close(handles[i]);
	}
}

TEST_F(wait, reads_on_both_sides_of_a_look_wake_it)
{
	for (int round = 0; round < 2; round++) {
		int fd;

		having_read(self->tx, variant->mode, self->x);
		test_region_settle(self->region);
		counter_read(self->tx, self->y);
		fd = stmk_wait_fd(self->tx);
		counter_new(self->region, 0);
		test_region_settle(self->region);
		EXPECT_FALSE(is_ready(fd, 0));
		counter_bump(self->region, round ? self->x : self->y, 1);
		EXPECT_TRUE(is_ready(fd, 0));
	}
}

struct long_commit {
	struct stmk_region *region;
	stmk_ref refs[LONG_COMMIT], bait;
	bool in_the_past;
};

static int write_all(unsigned int id __attribute__((unused)), void *arg)
{
	const struct long_commit *job = arg;
	struct stmk_tx *tx = test_tx_open(job->region);
	int err;

	having_read(tx, STMK_REORDER, job->bait);
	for (int i = 0; i < LONG_COMMIT; i++)
		counter_step(tx, job->refs[i], 1);
	if (job->in_the_past)
		counter_set(job->region, job->bait, 1);
	err = stmk_commit(tx);
	stmk_tx_close(tx);
	return err;
}

TEST(the_descriptor_is_not_readable_before_the_commit_can_be_seen)
{
	struct long_commit job = { .region = test_region_open(NULL) };
	struct stmk_tx *tx = test_tx_open(job.region);
	int64_t rounds = 2 * test_scale(50);

	counters_new(job.region, job.refs, LONG_COMMIT, 0);
	job.bait = counter_new(job.region, 0);
	for (int64_t round = 1; round <= rounds; round++) {
		int fd = stmk_wait_fd(having_read(tx, STMK_READ_ONLY, job.refs[0]));
		struct workers *writer;

		job.in_the_past = round % 2;
		writer = workers_start(1, write_all, &job);
		ASSERT_TRUE(is_ready(fd, PATIENCE_MS));
		ASSERT_EQ(0, stmk_begin(tx, STMK_READ_ONLY));
		EXPECT_EQ(round, counter_read(tx, job.refs[0]));
		ASSERT_EQ(0, stmk_commit(tx));
		ASSERT_EQ(0, workers_wait(writer, NULL));
	}
	EXPECT_EQ(rounds / 2, test_region_stats(job.region).reordered);
	stmk_tx_close(tx);
	stmk_close(job.region);
}

TEST(a_write_that_goes_under_the_latest_version_wakes_nobody)
{
	struct stmk_region *region = test_region_open(NULL);
	struct stmk_tx *late = test_tx_open(region), *tx = test_tx_open(region);
	stmk_ref x = counter_new(region, 0), y = counter_new(region, 0);
	int fd;

	having_read(late, STMK_REORDER, y);
	ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART) ?: counter_write(tx, x, 1) ?:
		     counter_write(tx, y, 1) ?: stmk_commit(tx));
	fd = stmk_wait_fd(having_read(tx, STMK_RESTART, x));
	ASSERT_EQ(0, counter_write(late, x, 2) ?: stmk_commit(late));
	EXPECT_EQ(1, counter_get(region, x));
	EXPECT_FALSE(is_ready(fd, 0));
	counter_set(region, x, 3);
	EXPECT_TRUE(is_ready(fd, 0));
	stmk_tx_close(late);
	stmk_tx_close(tx);
	stmk_close(region);
}

static int make_counter(struct stmk_tx *tx, void *ref)
{
	return stmk_alloc(tx, sizeof(int64_t), ref) ? 0 : stmk_error(tx);
}

/* The longest of these readers has no room for its reads, and so wakes at any commit. */
TEST_F(wait, works_in_a_full_region)
{
	struct stmk_options options = { .size = sizeof(options), .max_bytes = 256 << 10 };
	struct stmk_region *region = test_region_open_as(variant->flags, &options);
	struct stmk_tx *handles[HANDLES];
	static stmk_ref refs[LONG_READ];
	int fds[HANDLES], count = 0;

	while (!stmk_run(region, STMK_RESTART, make_counter, &refs[count]))
		ASSERT_GT(LONG_READ, ++count);
	for (int i = 0; i < HANDLES; i++) {
		handles[i] = having_read(test_tx_open(region), variant->mode, refs[0]);
		for (int n = 0; n < (i == HANDLES - 1 ? LONG_READ : 100 * i); n++)
			counter_read(handles[i], refs[n % count]);
		fds[i] = stmk_wait_fd(handles[i]);
		ASSERT_LE(0, fds[i]);
		EXPECT_FALSE(is_ready(fds[i], 0));
	}
	counter_set(region, refs[0], 1);
	for (int i = 0; i < HANDLES; i++) {
		EXPECT_TRUE(is_ready(fds[i], 0));
		stmk_tx_close(handles[i]);
	}
	stmk_close(region);
}

TEST_HARNESS_MAIN
