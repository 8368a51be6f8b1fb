// SPDX-License-Identifier: GPL-2.0
/* A program may use liburcu itself. The bulletproof flavour is the one with the most to share. */
#include <kselftest_harness.h>
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>
#include <urcu/urcu-bp.h>

#include "test_region.h"

#define THREADS	40

static struct stmk_region *region;
static pthread_barrier_t all_ran;

static void *run_in_read_section(void *unused __attribute__((unused)))
{
	stmk_ref ref;
	intptr_t err;

	urcu_bp_read_lock();
	err = stmk_root(region, "root", 8, &ref);
	pthread_barrier_wait(&all_ran);
	urcu_bp_read_unlock();
	return (void *)err;
}

TEST(new_threads_run_inside_read_sections)
{
	pthread_t threads[THREADS];
	void *err;

	region = test_region_open(NULL);
	pthread_barrier_init(&all_ran, NULL, THREADS);
	for (int i = 0; i < THREADS; i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, run_in_read_section, NULL));
	for (int i = 0; i < THREADS; i++) {
		pthread_join(threads[i], &err);
		EXPECT_EQ(NULL, err);
	}
	stmk_close(region);
}

TEST(the_program_forks_as_liburcu_asks)
{
	int status;

	region = test_region_open(NULL);
	urcu_bp_before_fork();
	if (!fork()) {
		urcu_bp_after_fork_child();
		_Exit(0);
	}
	urcu_bp_after_fork_parent();
	ASSERT_LT(0, wait(&status));
	EXPECT_EQ(0, status);
	stmk_close(region);
}

TEST_HARNESS_MAIN
