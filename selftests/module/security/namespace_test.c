// SPDX-License-Identifier: GPL-2.0
/* Containers: their IPC, PID and time namespaces. */
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "guest.h"
#include "pace.h"
#include "raw.h"
#include "test_region.h"
#include "workers.h"

#define NAME	"namespace"
#define MIB	(1 << 20)

TEST(two_containers_that_use_one_name_do_not_meet)
{
	struct raw_region first, second, again;
	int home;

	ASSERT_EQ(0, unshare(CLONE_NEWIPC));
	home = open("/proc/self/ns/ipc", O_RDONLY);
	ASSERT_EQ(0, raw_open(&first, NAME, STMK_OPEN_CREATE, 0));

	ASSERT_EQ(0, unshare(CLONE_NEWIPC));
	EXPECT_EQ(-ENOENT, raw_open(&second, NAME, 0, 0));
	EXPECT_EQ(-ENOENT, stmk_unlink(NAME));
	ASSERT_EQ(0, raw_open(&second, NAME, STMK_OPEN_CREATE | STMK_OPEN_EXCL, 0));
	EXPECT_NE(first.args.id, second.args.id);

	/* No process was in the first, but a descriptor has kept it, past the reaper's rounds. */
	close(first.fd);
	pace_sleep(2000 * PACE_MS);
	ASSERT_EQ(0, setns(home, CLONE_NEWIPC));
	ASSERT_EQ(0, raw_open(&again, NAME, 0, 0));
	EXPECT_EQ(first.args.id, again.args.id);
}

static int leave_a_region_behind(void)
{
	static char data[16 * MIB];
	struct raw_region region;
	struct raw_slot slot;
	uint64_t ref;

	guest_write("/sys/fs/cgroup/dead/cgroup.procs", "0");
	return unshare(CLONE_NEWIPC) || raw_open(&region, NAME, STMK_OPEN_CREATE, 0) ||
	       raw_slot_open(&region, &slot) || raw_create(&slot, data, sizeof(data), &ref) ||
	       guest_number("/sys/fs/cgroup/dead/memory.current", "") < sizeof(data);
}

/* Returns once the reaper has freed the region of a container whose only process is a zombie. */
static void outlive_a_container(struct __test_metadata *_metadata)
{
	siginfo_t info;
	pid_t child;

	guest_write("/sys/fs/cgroup/cgroup.subtree_control", "+memory");
	ASSERT_EQ(0, mkdir("/sys/fs/cgroup/dead", 0700));
	child = fork();
	if (!child)
		_exit(leave_a_region_behind());
	EXPECT_EQ(0, waitid(P_PID, child, &info, WEXITED | WNOWAIT));
	EXPECT_TRUE(pace_await(guest_number("/sys/fs/cgroup/dead/memory.current", "") < 4 * MIB));
	EXPECT_EQ(0, guest_wait(child));
	EXPECT_EQ(0, rmdir("/sys/fs/cgroup/dead"));
}

/* The round that frees the first container's region is over before the second's is freed. */
static void outlive_a_round_of_the_reaper(struct __test_metadata *_metadata)
{
	outlive_a_container(_metadata);
	outlive_a_container(_metadata);
}

TEST(a_dead_containers_regions_are_not_stranded)
{
	outlive_a_container(_metadata);
}

static int enter(const char *path)
{
	int fd = open(path, O_RDONLY), err = setns(fd, CLONE_NEWIPC);

	close(fd);
	return err;
}

/* Leaves a region that only its name holds. Gives its id, or 0. */
static uint64_t leave_a_name(void)
{
	struct raw_region region;

	if (raw_open(&region, NAME, STMK_OPEN_CREATE | STMK_OPEN_EXCL, 0))
		return 0;
	close(region.fd);
	return region.args.id;
}

/* Unlinks the region that has the name. Gives its id, or 0. */
static uint64_t take_the_name(void)
{
	struct raw_region region;

	if (raw_open(&region, NAME, 0, 0))
		return 0;
	close(region.fd);
	return stmk_unlink(NAME) ? 0 : region.args.id;
}

TEST(the_hosts_regions_outlive_containers)
{
	uint64_t id;

	ASSERT_EQ(0, enter("/proc/1/ns/ipc"));
	id = leave_a_name();
	ASSERT_NE(0, id);
	outlive_a_round_of_the_reaper(_metadata);
	EXPECT_EQ(id, take_the_name());
}

TEST(whatever_keeps_a_namespace_keeps_its_regions)
{
	enum { DESCRIPTOR, MOUNT, STOPPED, NR_HOLDERS };
	char paths[NR_HOLDERS][64];
	uint64_t ids[NR_HOLDERS];
	pid_t child = 0;

	ASSERT_EQ(0, unshare(CLONE_NEWNS));
	for (int holder = 0; holder < NR_HOLDERS; holder++) {
		char *path = paths[holder];

		ASSERT_EQ(0, unshare(CLONE_NEWIPC));
		ids[holder] = leave_a_name();
		ASSERT_NE(0, ids[holder]);
		if (holder == DESCRIPTOR) {
			sprintf(path, "/proc/self/fd/%d", open("/proc/self/ns/ipc", O_RDONLY));
		} else if (holder == MOUNT) {
			close(mkstemp(strcpy(path, "/tmp/ipc-XXXXXX")));
			ASSERT_EQ(0, mount("/proc/self/ns/ipc", path, NULL, MS_BIND, NULL));
		} else {
			child = fork();
			if (!child)
				_exit(raise(SIGSTOP));
			ASSERT_EQ(child, waitpid(child, NULL, WUNTRACED));
			sprintf(path, "/proc/%d/ns/ipc", child);
		}
	}
	ASSERT_EQ(0, unshare(CLONE_NEWIPC));

	outlive_a_round_of_the_reaper(_metadata);
	for (int holder = 0; holder < NR_HOLDERS; holder++) {
		EXPECT_EQ(0, enter(paths[holder]));
		EXPECT_EQ(ids[holder], take_the_name());
	}
	EXPECT_EQ(0, umount(paths[MOUNT]) ?: unlink(paths[MOUNT]));
	kill(child, SIGKILL);
	EXPECT_EQ(128 + SIGKILL, guest_wait(child));
}

struct pids {
	struct stmk_region *region;
	stmk_ref counter;
	pid_t outer[3];
	unsigned int reading;
	bool go;
};

static int step(struct stmk_tx *tx, void *arg)
{
	return counter_step(tx, ((struct pids *)arg)->counter, 1);
}

static int as_pid_1(struct pids *pids)
{
	struct stmk_tx *snapshot = test_tx_open(pids->region);
	int err = stmk_begin(snapshot, STMK_SNAPSHOT);

	pace_inc(pids->reading);
	if (err || getpid() != 1 || !pace_await(pace_get(pids->go)))
		return EXIT_FAILURE;
	for (int i = 0; i < 1000 && !err; i++)
		err = stmk_run(pids->region, STMK_AUTO, step, pids);
	return err || stmk_gc(pids->region) || counter_read(snapshot, pids->counter);
}

static int start_container(unsigned int id, void *arg)
{
	struct pids *pids = arg;
	pid_t child;

	if (unshare(CLONE_NEWPID))
		return -errno;
	child = fork();
	if (!child)
		_exit(as_pid_1(pids));
	pace_set(pids->outer[id], child);
	return guest_wait(child);
}

TEST(members_with_the_same_pid)
{
	struct pids *pids = workers_shared(sizeof(*pids));
	struct workers *containers;
	struct stmk_stats stats;
	int results[3];

	pids->region = test_region_open(NULL);
	pids->counter = counter_new(pids->region, 0);
	containers = workers_start(3, start_container, pids);
	ASSERT_TRUE(pace_await(pace_get(pids->reading) == 3 && pace_get(pids->outer[0])));
	/* The death of one takes nothing from the others. */
	kill(pids->outer[0], SIGKILL);
	ASSERT_TRUE(pace_await(!stmk_stat(pids->region, &stats, sizeof(stats)) &&
			       stats.handles == 2));
	pace_set(pids->go, true);
	workers_wait(containers, results);
	EXPECT_EQ(128 + SIGKILL, results[0]);
	EXPECT_EQ(0, results[1]);
	EXPECT_EQ(0, results[2]);
	EXPECT_EQ(2000, counter_get(pids->region, pids->counter));
}

static int wait_out_a_deadline(void)
{
	struct stmk_region *region = test_region_open(NULL);
	struct stmk_tx *tx = test_tx_open(region);
	stmk_ref ref = counter_new(region, 0);
	uint64_t deadline = pace_now() + 100 * PACE_MS;

	alarm(30);
	stmk_begin(tx, STMK_RESTART);
	counter_read(tx, ref);
	return stmk_wait(tx, deadline) != -ETIMEDOUT || pace_now() < deadline;
}

TEST(a_deadline_is_by_the_containers_clock)
{
	pid_t child;

	/* A kernel without time namespaces has only the one clock to test. */
	if (!access("/proc/self/ns/time", F_OK)) {
		ASSERT_EQ(0, unshare(CLONE_NEWTIME));
		guest_write("/proc/self/timens_offsets", "monotonic 100000 0");
	}
	child = fork();
	if (!child)
		_exit(wait_out_a_deadline());
	EXPECT_EQ(0, guest_wait(child));
}

TEST_HARNESS_MAIN
