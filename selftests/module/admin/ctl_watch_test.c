// SPDX-License-Identifier: GPL-2.0
/* stmkctl who, top, stat and gc, and the tracepoints, on a region that other processes use. */
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <sys/prctl.h>

#include <kselftest_harness.h>

#include "admin/client.h"
#include "libstmk/backends/region.h"
#include "shell.h"
#include "test_region.h"

#define NAME		"watched"
#define OBJECTS		8
/* With its header and trailer, a version takes 1 KiB. */
#define SIZE		1000
#define TRACING		"/sys/kernel/tracing/instances/stmk"

FIXTURE(watch) {
	struct stmk_region *region;
	struct stmk_tx *tx, *rival;
	stmk_ref refs[OBJECTS];
};

FIXTURE_SETUP(watch)
{
	struct stmk_options options = { .max_bytes = 16 << 20 };
	char name[8];

	ASSERT_EQ(0, stmk_open(NAME, STMK_O_CREAT | STMK_O_TEMPORARY, &options, &self->region));
	for (int i = 0; i < OBJECTS; i++) {
		sprintf(name, "x%d", i);
		ASSERT_EQ(0, stmk_root(self->region, name, SIZE, &self->refs[i]));
	}
	ASSERT_EQ(0, stmk_tx_open(self->region, &self->tx));
	ASSERT_EQ(0, stmk_tx_open(self->region, &self->rival));
}

FIXTURE_TEARDOWN(watch)
{
	stmk_tx_close(self->tx);
	stmk_tx_close(self->rival);
	stmk_close(self->region);
}

static int update(struct stmk_tx *tx, const stmk_ref *refs, int count)
{
	stmk_begin(tx, STMK_RESTART);
	for (int i = 0; i < count; i++)
		stmk_modify(tx, refs[i], SIZE);
	return stmk_commit(tx);
}

/* A process that stays in a transaction until it is killed. */
static pid_t start_reader(unsigned int flags, unsigned int mode, stmk_ref ref)
{
	struct stmk_region *region;
	struct stmk_tx *tx;
	int ready[2];
	char byte;
	pid_t pid;

	if (pipe(ready))
		return -1;
	pid = fork();
	if (!pid) {
		if (prctl(PR_SET_PDEATHSIG, SIGKILL) || prctl(PR_SET_NAME, "slow\033reader") ||
		    stmk_open(NAME, flags, NULL, &region) || stmk_tx_open(region, &tx) ||
		    stmk_begin(tx, mode) || !stmk_read(tx, ref, SIZE) ||
		    write(ready[1], "", 1) != 1)
			_exit(1);
		for (;;)
			pause();
	}
	close(ready[1]);
	if (read(ready[0], &byte, 1) != 1)
		pid = -1;
	close(ready[0]);
	return pid;
}

static void stop_reader(pid_t pid)
{
	kill(pid, SIGKILL);
	waitpid(pid, NULL, 0);
}

/* What it writes would fill the region many times over. STMK_TEST_SHRINK=1 makes it a million. */
TEST_F(watch, one_reader_through_many_commits)
{
	unsigned long commits = test_scale(1000000);
	pid_t reader = start_reader(0, STMK_READ_ONLY, self->refs[0]);

	ASSERT_LT(0, reader);
	for (unsigned long i = 0; i < commits; i++)
		ASSERT_EQ(0, update(self->tx, &self->refs[i % OBJECTS], 1));
	EXPECT_EQ(0, shell("stmkctl gc " NAME));
	EXPECT_TRUE(printed("-> %d; 'stmkctl who' shows who holds them\n", OBJECTS));

	EXPECT_EQ(0, shell("stmkctl who --json"));
	EXPECT_TRUE(printed("{\"region\":\"" NAME "\",\"pid\":%d,\"command\":\"slow\\u001breader\"",
			    reader));
	EXPECT_TRUE(printed("\"mode\":\"read-only\",\"began\":%d,\"behind\":%lu,", OBJECTS,
			    commits));
	EXPECT_TRUE(printed("\"held_bytes\":%d,\"held_versions\":%d,", OBJECTS << 10, OBJECTS));
	EXPECT_EQ(NULL, strstr(shell_output, "\"age_ns\":0,"));
	EXPECT_EQ(0, shell("stmkctl who " NAME));
	EXPECT_TRUE(printed(" %d slow\\x1breader", reader));
	EXPECT_TRUE(printed(" %lu    8.0K        8 " NAME "\n", commits));

	stop_reader(reader);
	EXPECT_EQ(0, shell("stmkctl who"));
	EXPECT_STREQ("", shell_output);
	EXPECT_EQ(0, shell("stmkctl gc --json " NAME));
	EXPECT_TRUE(printed("\"old_versions\":0}"));
}

/* The reader is process 1 to itself, and the second stmkctl can see neither it nor us. */
TEST_F(watch, pids_are_the_askers)
{
	pid_t reader;

	ASSERT_EQ(0, unshare(CLONE_NEWPID));
	reader = start_reader(STMK_O_RDONLY, STMK_AUTO, self->refs[0]);
	ASSERT_LT(0, reader);
	ASSERT_EQ(0, stmk_begin(self->tx, STMK_REORDER));
	EXPECT_EQ(0, shell("stmkctl who --json " NAME));
	EXPECT_TRUE(printed("\"pid\":1,") && printed("\"pid\":null,\"command\":null,"));

	ASSERT_EQ(0, setns(open("/proc/self/ns/pid", O_RDONLY | O_CLOEXEC), CLONE_NEWPID));
	EXPECT_EQ(0, shell("stmkctl who --json " NAME));
	EXPECT_TRUE(printed("\"pid\":%d,", reader) && printed("\"pid\":%d,", getpid()));
	EXPECT_TRUE(printed("\"rdonly\":true"));
	stop_reader(reader);
}

static int lose_update(struct stmk_tx *tx, struct stmk_tx *rival, stmk_ref ref)
{
	stmk_begin(tx, STMK_RESTART);
	stmk_modify(tx, ref, SIZE);
	return update(rival, &ref, 1) ?: stmk_commit(tx);
}

/* The library meets this one alone. */
static int lose_at_read(struct stmk_tx *tx, struct stmk_tx *rival, const stmk_ref *refs)
{
	stmk_begin(tx, STMK_RESTART);
	stmk_read(tx, refs[0], SIZE);
	update(rival, refs, 2);
	stmk_read(tx, refs[1], SIZE);
	return stmk_commit(tx);
}

TEST_F(watch, totals)
{
	for (int i = 0; i < 5; i++)
		ASSERT_EQ(-EAGAIN, lose_update(self->tx, self->rival, self->refs[i < 2 ? 2 : 5]));
	for (int i = 0; i < 1000; i++)
		ASSERT_EQ(-EAGAIN, lose_at_read(self->tx, self->rival, self->refs));

	EXPECT_EQ(0, shell("stmkctl stat --json " NAME));
	EXPECT_TRUE(printed("\"objects\":%d,", OBJECTS) &&
		    printed("\"commits\":%d,", OBJECTS + 1005));
	EXPECT_TRUE(printed("\"aborts\":1005,\"causes\":{\"read\":1000,\"overtaken\":0,"));
	EXPECT_TRUE(printed("\"lost-update\":5,"));
	EXPECT_EQ(0, shell("stmkctl stat " NAME));
	EXPECT_TRUE(printed("aborts          1005\n  read          1000\n"));
	EXPECT_EQ(0, shell("stmkctl top --count 2 --interval 0.01 " NAME));
	EXPECT_TRUE(printed("0x%-16llx    1000 x1\n0x%-16llx       3 x5\n0x%-16llx       2 x2\n\n",
			    (__u64)self->refs[1], (__u64)self->refs[5], (__u64)self->refs[2]));
	EXPECT_TRUE(printed("  lost-update            0            0/s\n"));
}

/* It shows each abort once, and does not keep a temporary region alive. */
TEST_F(watch, top_follows_and_lets_go)
{
	FILE *top = popen("stmkctl top --json --interval 0.05 " NAME " 2>&1", "re");
	int reports = 0, aborts = 0, blamed = 0;
	char line[2048];

	ASSERT_NE(NULL, fgets(line, sizeof(line), top));
	EXPECT_NE(NULL, strstr(line, "\"seconds\":null,"));
	for (int i = 0; i < 7; i++)
		ASSERT_EQ(-EAGAIN, lose_update(self->tx, self->rival, self->refs[3]));
	while (fgets(line, sizeof(line), top) && *line == '{' && reports++ < 1000) {
		const char *object = strstr(line, "\"fought_over\":[{");

		aborts += atoi(strstr(line, "\"lost-update\":") + strlen("\"lost-update\":"));
		if (object && strstr(object, "\"name\":\"x3\"}]"))
			blamed += atoi(strstr(object, "\"aborts\":") + strlen("\"aborts\":"));
		if (aborts >= 7 && !object) {
			stmk_close(self->region);
			self->region = NULL;
		}
	}
	EXPECT_EQ(7, aborts);
	EXPECT_EQ(7, blamed);
	EXPECT_STREQ("stmkctl: " NAME ": the region has gone\n", line);
	EXPECT_EQ(1, WEXITSTATUS(pclose(top)));
}

TEST_F(watch, tracepoints)
{
	__u64 id = self->region->info.id, last = OBJECTS;
	struct stmk_tx *tx = self->tx;

	ASSERT_EQ(0, shell("mkdir " TRACING " && echo 1 >" TRACING "/events/stmk/enable"));
	EXPECT_EQ(-EAGAIN, lose_update(tx, self->rival, self->refs[4]));
	EXPECT_EQ(-EAGAIN, lose_at_read(tx, self->rival, self->refs));
	stmk_begin(tx, STMK_REORDER);
	stmk_read(tx, self->refs[0], SIZE);
	stmk_modify(tx, self->refs[7], SIZE);
	EXPECT_EQ(0, update(self->rival, self->refs, 1));
	EXPECT_EQ(0, stmk_commit(tx));
	EXPECT_EQ(0, stmk_gc(self->region));
	EXPECT_EQ(0, shell("cat " TRACING "/trace && rmdir " TRACING));

	EXPECT_TRUE(printed("stmk_commit: region=%016llx slot=2 mode=restart ", id));
	EXPECT_TRUE(printed("began=%llu stamp=%llu writes=2\n", last + 1, last + 2));
	EXPECT_TRUE(printed("stmk_abort: region=%016llx slot=1 tgid=%d ", id, getpid()));
	EXPECT_TRUE(printed("cause=lost-update ref=0x%llx\n", (__u64)self->refs[4]));
	EXPECT_TRUE(printed("slot=1 tgid=%d cause=read ref=0x%llx\n", getpid(),
			    (__u64)self->refs[1]));
	EXPECT_TRUE(printed("stmk_reorder: region=%016llx slot=1 by=commit ", id));
	EXPECT_TRUE(printed("ref=0x0 stamp=%llu before=%llu\n", last + 4, last + 3));
	EXPECT_TRUE(printed("stmk_collect: region=%016llx stamp=%llu freed=", id, last + 4));
	EXPECT_TRUE(printed(" left=0 left_bytes=0\n"));
}

TEST_HARNESS_MAIN
