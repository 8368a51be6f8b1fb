// SPDX-License-Identifier: GPL-2.0
/* How many system calls a transaction makes, with seccomp to see to the rest. */
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <linux/stmk_layout.h>
#include <stdarg.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "pace.h"
#include "priority.h"
#include "test_region.h"
#include "workers.h"

#define CELLS	8
#define COMMITS	200

struct shared {
	struct stmk_region *region;
	unsigned int mode;
	stmk_ref cells[CELLS];
	unsigned long changes, ioctls;
	int64_t last;
	bool done;
};

static unsigned long ioctls;

/* The library is linked statically, so its calls come here. */
int ioctl(int fd, unsigned long request, ...)
{
	va_list args;
	void *arg;

	va_start(args, request);
	arg = va_arg(args, void *);
	va_end(args);
	/* With no flag it only waits out a look that the background happens to be taking. */
	ioctls += request != STMK_IOC_SYNC || ((struct stmk_sync_args *)arg)->flags;
	return syscall(SYS_ioctl, fd, request, arg);
}

/* From here on any call is fatal but an exit, a handler's return and, if @may_ioctl, an ioctl. */
static void confine(bool may_ioctl)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 3, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_rt_sigreturn, 2, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_ioctl, may_ioctl, 0),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	struct sock_fprog program = { ARRAY_SIZE(code), code };

	test_must(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) ||
		  prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) ? -errno : 0, "seccomp");
}

FIXTURE(calls) {
	struct shared *shared;
};

FIXTURE_SETUP(calls)
{
	self->shared = workers_shared(sizeof(*self->shared));
	self->shared->region = test_region_open(NULL);
	counters_new(self->shared->region, self->shared->cells, CELLS, 0);
}

FIXTURE_TEARDOWN(calls)
{
	stmk_close(self->shared->region);
}

static int compare_cells(struct stmk_tx *tx, void *arg)
{
	struct shared *shared = arg;
	int64_t first = counter_read(tx, shared->cells[0]);
	stmk_ref unbound;

	for (int i = 1; i < CELLS; i++)
		if (counter_read(tx, shared->cells[i]) != first)
			return -EDOM;
	if (first != shared->last)
		pace_inc(shared->changes);
	shared->last = first;
	return stmk_lookup(tx, "unbound", &unbound);
}

static int step_cells(struct stmk_tx *tx, void *arg)
{
	for (int i = 0; i < CELLS; i++)
		counter_step(tx, ((struct shared *)arg)->cells[i], 1);
	return 0;
}

/* The first run opens the thread's handle. */
static int read_confined(unsigned int id __attribute__((unused)), void *arg)
{
	struct shared *shared = arg;
	int err = stmk_run(shared->region, shared->mode, compare_cells, shared);

	confine(false);
	while (!err && !pace_get(shared->done))
		err = stmk_run(shared->region, shared->mode, compare_cells, shared);
	return err;
}

TEST_F(calls, snapshots_make_none_under_commits_and_collections)
{
	struct shared *shared = self->shared;
	struct workers *reader;
	uint64_t until = pace_now() + PACE_PATIENCE;

	shared->mode = STMK_SNAPSHOT;
	reader = workers_start(1, read_confined, shared);
	for (int i = 0; (i < 10000 || pace_get(shared->changes) < 20) && pace_now() < until; i++) {
		ASSERT_EQ(0, stmk_run(shared->region, STMK_RESTART, step_cells, shared));
		if (i % 100 == 0)
			ASSERT_EQ(0, stmk_gc(shared->region));
	}
	pace_set(shared->done, true);
	EXPECT_EQ(0, workers_wait(reader, NULL));
	EXPECT_LE(20, shared->changes);
}

/* Otherwise the filter would prove nothing. */
TEST_F(calls, the_filter_catches_the_plain_ioctls)
{
	struct shared *shared = self->shared;

	stmk_close(shared->region);
	shared->region = test_region_open_as(STMK_O_PLAIN, NULL);
	counters_new(shared->region, shared->cells, CELLS, 0);
	shared->mode = STMK_SNAPSHOT;
	EXPECT_EQ(128 + SIGSYS, workers_run(1, read_confined, shared));
}

static int allocate_and_free(struct stmk_tx *tx, void *arg)
{
	struct shared *shared = arg;
	stmk_ref old = counter_read(tx, shared->cells[0]), new;

	for (int i = 0; i < 3; i++)
		stmk_alloc(tx, 100, &new);
	if (old)
		stmk_free(tx, old);
	stmk_add(tx, shared->cells[1], 0, 1);
	return counter_write(tx, shared->cells[0], new);
}

/* The first run reserves refs, and each commit after it brings the next. */
static int commit_confined(unsigned int id __attribute__((unused)), void *arg)
{
	struct shared *shared = arg;
	int err = stmk_run(shared->region, shared->mode, allocate_and_free, shared);

	confine(true);
	ioctls = 0;
	for (int i = 0; i < COMMITS && !err; i++)
		err = stmk_run(shared->region, shared->mode, allocate_and_free, shared);
	shared->ioctls = ioctls;
	return err;
}

TEST_F(calls, a_commit_with_allocations_is_one_ioctl)
{
	const unsigned int modes[] = { STMK_AUTO, STMK_RESTART, STMK_REORDER };
	struct shared *shared = self->shared;

	for (size_t i = 0; i < ARRAY_SIZE(modes); i++) {
		shared->mode = modes[i];
		ASSERT_EQ(0, workers_run(1, commit_confined, shared));
		EXPECT_EQ(COMMITS, shared->ioctls);
		EXPECT_EQ((i + 1) * (COMMITS + 1), counter_get(shared->region, shared->cells[1]));
	}
}

static unsigned long ioctls_to_read_all(struct stmk_tx *tx, struct shared *shared)
{
	unsigned long before;

	test_must(stmk_begin(tx, STMK_AUTO), "stmk_begin");
	before = ioctls;
	test_must(compare_cells(tx, shared), "compare_cells");
	before = ioctls - before;
	stmk_abort(tx);
	return before;
}

/* A commit may have missed its read. Reads by ioctl leave no such gap, so it cannot starve. */
TEST_F(calls, priority_reads_in_place_until_it_loses_within_a_lease)
{
	struct stmk_tx *tx = test_tx_open(self->shared->region);

	priority_lose(self->shared->region, tx, PRIORITY_LOSSES);
	EXPECT_EQ(0, ioctls_to_read_all(tx, self->shared));
	priority_lose(self->shared->region, tx, PRIORITY_LOSSES + PRIORITY_DOUBLINGS);
	EXPECT_LE(CELLS, ioctls_to_read_all(tx, self->shared));
	stmk_tx_close(tx);
}

TEST_HARNESS_MAIN
