// SPDX-License-Identifier: GPL-2.0
/*
 * A member that the scheduler or its cgroup holds back never has the region's lock meanwhile.
 *
 * Everything runs on one CPU, so the member is off it whenever the test runs. If the test
 * then has to sleep in a call that only takes the lock, the member was holding that.
 */
#include <errno.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "guest.h"
#include "pace.h"
#include "test_region.h"
#include "workers.h"

#define MIB		(1 << 20)
#define ROOT		"/sys/fs/cgroup/"
#define GROUP		ROOT "stmk/"
#define WORKQUEUES	"/sys/devices/virtual/workqueue/cpumask"
#define OBJECTS		200
#define PROBES		400

enum work { COMMITS, GROWTH, READS };

FIXTURE(throttle) {
	struct stmk_region *region;
	stmk_ref refs[OBJECTS];
	unsigned long *steps;
	enum work work;
};

#define fixture_t FIXTURE_DATA(throttle)

FIXTURE_VARIANT(throttle) {
	enum work work;
	const char *file;
	const char *setting;
	int nice;
	bool freezes;
};

FIXTURE_VARIANT_ADD(throttle, cpu_max) { COMMITS, GROUP "cpu.max", "2000 10000" };
FIXTURE_VARIANT_ADD(throttle, cpu_max_growing) { GROWTH, GROUP "cpu.max", "2000 10000" };
FIXTURE_VARIANT_ADD(throttle, cpu_max_reading) { READS, GROUP "cpu.max", "2000 10000" };
FIXTURE_VARIANT_ADD(throttle, memory_high) { GROWTH, GROUP "memory.high", "1048576" };
FIXTURE_VARIANT_ADD(throttle, niced) { COMMITS, .nice = 19 };
FIXTURE_VARIANT_ADD(throttle, frozen) { GROWTH, .freezes = true };

FIXTURE_SETUP(throttle)
{
	cpu_set_t first;

	CPU_ZERO(&first);
	CPU_SET(0, &first);
	ASSERT_EQ(0, sched_setaffinity(0, sizeof(first), &first));
	guest_write(WORKQUEUES, "1");
	guest_write(ROOT "cgroup.subtree_control", "+cpu +memory");
	ASSERT_EQ(0, mkdir(GROUP, 0700));
	if (variant->file)
		guest_write(variant->file, "%s", variant->setting);
	self->region = test_region_open(NULL);
	counters_new(self->region, self->refs, OBJECTS, 0);
	self->steps = workers_shared(sizeof(*self->steps));
	self->work = variant->work;
}

FIXTURE_TEARDOWN_PARENT(throttle)
{
	guest_write(WORKQUEUES, "%lx", (1UL << sysconf(_SC_NPROCESSORS_ONLN)) - 1);
	EXPECT_TRUE(pace_await(!rmdir(GROUP)));
}

static int step(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;
	stmk_ref ref;

	for (int i = 0; i < OBJECTS; i++) {
		if (self->work == COMMITS)
			counter_step(tx, self->refs[i], 1);
		else if (self->work == READS)
			counter_read(tx, self->refs[i]);
		else if (i < 8)
			stmk_alloc(tx, 4000, &ref);
	}
	return stmk_error(tx);
}

static int member(unsigned int id __attribute__((unused)), void *arg)
{
	fixture_t *self = arg;
	int err;

	guest_write(GROUP "cgroup.procs", "0");
	do {
		err = stmk_run(self->region, STMK_RESTART, step, self);
		pace_inc(*self->steps);
	} while (!err || err == -ENOSPC);
	return err;
}

static bool must_sleep_for_lock(struct stmk_region *region)
{
	struct rusage before, after;

	getrusage(RUSAGE_THREAD, &before);
	test_region_stats(region);
	getrusage(RUSAGE_THREAD, &after);
	return after.ru_nvcsw != before.ru_nvcsw;
}

TEST_F(throttle, it_is_never_off_the_cpu_with_the_lock)
{
	struct workers *workers = workers_start(1, member, self);
	unsigned int waits = 0;

	if (variant->nice)
		guest_write(GROUP "cpu.weight.nice", "%d", variant->nice);
	ASSERT_TRUE(pace_await(pace_get(*self->steps) > 10));
	must_sleep_for_lock(self->region);
	for (int i = 0; i < PROBES; i++) {
		pace_sleep(PACE_MS);
		if (variant->freezes)
			guest_write(GROUP "cgroup.freeze", "%d", i % 2 == 0);
		waits += must_sleep_for_lock(self->region);
	}
	EXPECT_EQ(0, workers_kill(workers));
	EXPECT_EQ(0, waits);
}

TEST_HARNESS_MAIN
