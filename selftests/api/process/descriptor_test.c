// SPDX-License-Identifier: GPL-2.0
/* A program that has closed descriptors 0 to 2 may write to them, and later replace them. */
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <poll.h>
#include <pthread.h>
#include <sys/resource.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "test_region.h"

#define STDIO	3

static int saved[STDIO];

static void close_stdio(void)
{
	for (int fd = 0; fd < STDIO; fd++) {
		saved[fd] = fcntl(fd, F_DUPFD, STDIO);
		close(fd);
	}
}

/* Gives how many of the three had been taken meanwhile. */
static int restore_stdio(void)
{
	int taken = 0;

	for (int fd = 0; fd < STDIO; fd++) {
		taken += fcntl(fd, F_GETFD) >= 0;
		dup2(saved[fd], fd);
		close(saved[fd]);
	}
	return taken;
}

TEST(a_region_outlives_redirection)
{
	struct stmk_region *region;
	stmk_ref counter;

	close_stdio();
	region = test_region_open(NULL);
	counter = counter_new(region, 0);
	EXPECT_EQ(0, restore_stdio());
	counter_bump(region, counter, 1);
	EXPECT_EQ(1, counter_get(region, counter));
	stmk_close(region);
}

TEST(a_wait_outlives_redirection)
{
	struct stmk_region *region = test_region_open(NULL);
	struct stmk_tx *tx = test_tx_open(region);
	stmk_ref counter = counter_new(region, 0);
	struct pollfd wait = { .events = POLLIN };

	ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
	counter_read(tx, counter);
	close_stdio();
	wait.fd = stmk_wait_fd(tx);
	EXPECT_EQ(0, restore_stdio());
	ASSERT_GE(wait.fd, STDIO);
	EXPECT_EQ(FD_CLOEXEC, fcntl(wait.fd, F_GETFD));
	EXPECT_EQ(0, TEMP_FAILURE_RETRY(poll(&wait, 1, 0)));
	counter_bump(region, counter, 1);
	EXPECT_EQ(1, TEMP_FAILURE_RETRY(poll(&wait, 1, 0)));
	stmk_tx_close(tx);
	stmk_close(region);
}

TEST(no_higher_number_is_too_many_files)
{
	struct stmk_region *region = test_region_open(NULL);
	struct stmk_tx *tx = test_tx_open(region);
	stmk_ref counter = counter_new(region, 0);
	struct rlimit before, low;
	int fd;

	ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
	counter_read(tx, counter);
	getrlimit(RLIMIT_NOFILE, &before);
	low = (struct rlimit){ STDIO, before.rlim_max };
	close_stdio();
	setrlimit(RLIMIT_NOFILE, &low);
	fd = stmk_wait_fd(tx);
	setrlimit(RLIMIT_NOFILE, &before);
	EXPECT_EQ(0, restore_stdio());
	EXPECT_EQ(-EMFILE, fd);
	stmk_tx_close(tx);
	stmk_close(region);
}

FIXTURE(recording) {
	char folder[32];
	struct stmk_region *region;
	stmk_ref counter;
	bool done;
	unsigned long written;
};

#define fixture_t FIXTURE_DATA(recording)

FIXTURE_SETUP(recording)
{
	self->region = test_region_open(NULL);
	self->counter = counter_new(self->region, 0);
	ASSERT_NE(NULL, mkdtemp(strcpy(self->folder, "/tmp/descriptor.XXXXXX")));
	setenv("STMK_RECORD", self->folder, 1);
}

FIXTURE_TEARDOWN(recording)
{
	char pattern[64];
	glob_t files = {};

	stmk_close(self->region);
	sprintf(pattern, "%s/*", self->folder);
	glob(pattern, 0, NULL, &files);
	for (size_t i = 0; i < files.gl_pathc; i++)
		unlink(files.gl_pathv[i]);
	globfree(&files);
	rmdir(self->folder);
}

static void *chatter(void *arg)
{
	fixture_t *self = arg;

	while (!__atomic_load_n(&self->done, __ATOMIC_RELAXED))
		for (int fd = 0; fd < STDIO; fd++)
			self->written += write(fd, "warning\n", 8) > 0;
	return NULL;
}

TEST_F(recording, takes_no_other_threads_messages)
{
	pthread_t thread;

	close_stdio();
	test_must(-pthread_create(&thread, NULL, chatter, self), "pthread_create");
	for (int i = 0; i < test_scale(500); i++)
		counter_bump(self->region, self->counter, 50);
	__atomic_store_n(&self->done, true, __ATOMIC_RELAXED);
	pthread_join(thread, NULL);
	EXPECT_EQ(0, restore_stdio());
	EXPECT_EQ(0, self->written);
}

TEST_F(recording, raises_no_signal_at_the_file_size_limit)
{
	struct rlimit before, low;

	getrlimit(RLIMIT_FSIZE, &before);
	low = (struct rlimit){ 16 << 10, before.rlim_max };
	/* The complaint might be for a log that is past the limit itself. */
	close_stdio();
	setrlimit(RLIMIT_FSIZE, &low);
	counter_bump(self->region, self->counter, 500);
	setrlimit(RLIMIT_FSIZE, &before);
	EXPECT_EQ(0, restore_stdio());
	EXPECT_EQ(500, counter_get(self->region, self->counter));
}

TEST_HARNESS_MAIN
