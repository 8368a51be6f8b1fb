// SPDX-License-Identifier: GPL-2.0
/* Processes that stop in a full region: what they cost the others, and what stmkctl says. */
#include <errno.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <kselftest_harness.h>
#include <stmk.h>

#include "cache.h"
#include "pace.h"
#include "shell.h"
#include "test_region.h"

#define NAME		"holders"
#define MAX_BYTES	(4 << 20)
#define PUTS		100
/* Evictions beyond one for each put: the item that is held, and some pages of bookkeeping. */
#define SLACK		10

static struct cache cache;

FIXTURE(holders) {
	struct stmk_region *region;
	unsigned int items;
	pid_t child;
};

FIXTURE_SETUP(holders)
{
	struct stmk_options options = { .max_bytes = MAX_BYTES };

	ASSERT_EQ(0, stmk_open(NAME, STMK_O_CREAT | STMK_O_TEMPORARY, &options, &self->region));
	cache_open(&cache, self->region);
	self->items = cache_fill(&cache);
}

FIXTURE_TEARDOWN(holders)
{
	if (self->child > 0 && !kill(self->child, SIGKILL))
		waitpid(self->child, NULL, 0);
	cache_close(&cache);
	stmk_close(self->region);
}

/* Runs @fn in a child that opens the region with @flags, and returns once that has stopped. */
static pid_t start_child(unsigned int flags, int (*fn)(struct stmk_region *region))
{
	struct stmk_region *region;
	pid_t pid = fork();
	int status;

	if (!pid)
		_exit(prctl(PR_SET_PDEATHSIG, SIGKILL) || stmk_open(NAME, flags, NULL, &region) ||
		      fn(region));
	return waitpid(pid, &status, WUNTRACED) == pid && WIFSTOPPED(status) ? pid : -1;
}

static int resume_child(pid_t *pid)
{
	int status = -1;

	kill(*pid, SIGCONT);
	waitpid(*pid, &status, 0);
	*pid = 0;
	return status;
}

static int get(struct stmk_tx *tx, void *stop)
{
	const void *item = stmk_read(tx, cache_ref(&cache, cache.oldest), CACHE_ITEM_BYTES);

	if (stop)
		raise(SIGSTOP);
	return !cache_item_is_whole(item, cache.oldest);
}

static int stop_in_a_get(struct stmk_region *region)
{
	int err = 0;

	for (int i = 0; i < 200 && !err; i++)
		err = stmk_run(region, STMK_AUTO, get, NULL);
	return err ?: stmk_run(region, STMK_AUTO, get, region);
}

static void costs_one_item(struct __test_metadata *_metadata, pid_t *child, unsigned int flags)
{
	int evicted;

	*child = start_child(flags, stop_in_a_get);
	ASSERT_LT(0, *child);
	evicted = cache_turn_over(&cache, PUTS);
	EXPECT_LE(0, evicted);
	EXPECT_GE(PUTS + SLACK, evicted);
	EXPECT_EQ(0, shell("stmkctl who " NAME));
	EXPECT_TRUE(printed("revoked"));
	EXPECT_EQ(0, resume_child(child));
}

TEST_F(holders, a_stopped_get_costs_one_item)
{
	costs_one_item(_metadata, &self->child, 0);
	costs_one_item(_metadata, &self->child, STMK_O_PLAIN);
	costs_one_item(_metadata, &self->child, STMK_O_RDONLY);
}

static int stop_in_two_snapshots(struct stmk_region *region)
{
	return stmk_begin(test_tx_open(region), STMK_SNAPSHOT) ?:
	       stmk_begin(test_tx_open(region), STMK_SNAPSHOT) ?: raise(SIGSTOP);
}

TEST_F(holders, full_of_data_is_told_from_held_by_a_process)
{
	uint64_t items = (uint64_t)self->items * 4096;
	struct stmk_stats stats = test_region_stats(self->region);

	EXPECT_EQ(items + self->items * 8, stats.bytes_data);
	EXPECT_GT(8192, stats.bytes_held);
	EXPECT_EQ(0, shell("stmkctl stat " NAME));
	EXPECT_TRUE(printed("full of data"));

	self->child = start_child(0, stop_in_two_snapshots);
	EXPECT_EQ(-ENOSPC, cache_turn_over(&cache, PUTS));
	stats = test_region_stats(self->region);
	EXPECT_EQ(self->child, stats.holder_pid);
	/* Its two handles hold the same versions, which count once. */
	EXPECT_EQ(items, stats.holder_bytes);
	EXPECT_LE(items, stats.bytes_held);
	EXPECT_EQ(0, shell("stmkctl stat " NAME));
	EXPECT_TRUE(printed("is held by process %d;", self->child));
	EXPECT_EQ(0, shell("stmkctl who --processes --json " NAME));
	EXPECT_TRUE(printed("\"handles\":2,\"held_bytes\":%lu,", (unsigned long)items));
}

/* Holds 100 reads and their node, a published value, and the rest of a batch of refs. */
static int stop_with_some_of_each(struct stmk_region *region)
{
	struct stmk_tx *reader = test_tx_open(region), *writer = test_tx_open(region);
	static const char value[1000];
	stmk_ref ref;

	stmk_begin(reader, STMK_READ_ONLY);
	for (int i = 0; i < 100; i++)
		stmk_read(reader, cache_ref(&cache, i), 0);
	stmk_begin(writer, STMK_FORWARD);
	stmk_alloc(writer, 8, &ref);
	stmk_write(writer, cache_ref(&cache, 100), value, sizeof(value));
	return stmk_error(reader) ?: stmk_error(writer) ?: stmk_gc(region) ?: raise(SIGSTOP);
}

TEST_F(holders, all_that_a_process_holds_is_counted)
{
	ASSERT_EQ(0, stmk_begin(cache.tx, STMK_RESTART));
	for (unsigned int i = 200; i < 300; i++)
		stmk_free(cache.tx, cache_ref(&cache, i));
	ASSERT_EQ(0, stmk_commit(cache.tx) ?: stmk_gc(self->region));
	self->child = start_child(0, stop_with_some_of_each);
	ASSERT_LT(0, self->child);
	EXPECT_EQ(0, shell("stmkctl who --processes --json | grep '\"pid\":%d,'", self->child));
	EXPECT_TRUE(printed("\"version_bytes\":0,\"read_bytes\":3200,\"node_bytes\":256,"));
	EXPECT_TRUE(printed("\"forwarded_bytes\":1024}"));
	EXPECT_EQ(NULL, strstr(shell_output, "\"ref_bytes\":0,"));
	EXPECT_EQ(0, shell("stmkctl who --processes " NAME));
	EXPECT_TRUE(printed("%7d ", self->child));
}

TEST_F(holders, a_dump_into_a_stalled_pipe_gives_way_and_says_so)
{
	FILE *pipe = popen("stmkctl dump " NAME " - 2>/dev/shm/complaint", "re");
	FILE *check = popen("stmkctl restore --check - 2>/dev/null", "we");
	int evicted, byte = getc(pipe);

	evicted = cache_turn_over(&cache, PUTS);
	EXPECT_LE(0, evicted);
	EXPECT_GE(PUTS + SLACK, evicted);
	for (; byte != EOF; byte = getc(pipe))
		putc(byte, check);
	EXPECT_EQ(6 << 8, pclose(pipe));
	EXPECT_EQ(2 << 8, pclose(check));
	EXPECT_EQ(0, shell("cat /dev/shm/complaint && rm /dev/shm/complaint"));
	EXPECT_TRUE(printed("the dump is incomplete"));
}

TEST_F(holders, dumps_to_a_file_finish_beside_a_busy_cache)
{
	int status, evicted = 0, puts = 0, ret;

	self->child = fork();
	if (!self->child)
		_exit(shell("cd /dev/shm && for i in 1 2 3; do stmkctl dump " NAME " held.dump && "
			    "stmkctl restore --check held.dump || exit; done; rm held.dump"));
	for (; !waitpid(self->child, &status, WNOHANG); puts++, evicted += ret) {
		ret = cache_turn_over(&cache, 1);
		ASSERT_LE(0, ret);
	}
	self->child = 0;
	EXPECT_EQ(0, status);
	EXPECT_GE(puts + SLACK, evicted);
}

TEST(create_and_restore_give_room_for_held_versions)
{
	EXPECT_EQ(2, shell("stmkctl create roomy --max-held-bytes 1"));
	EXPECT_TRUE(printed("--max-held-bytes must be 0 or from 64K to 64G"));
	EXPECT_EQ(0, shell("stmkctl create roomy --max-bytes 1M --max-held-bytes 2M"));
	EXPECT_EQ(0, shell("stmkctl dump roomy - | stmkctl restore same - && stmkctl stat same"));
	EXPECT_TRUE(printed("max_held_bytes  %d ", 2 << 20));
	EXPECT_EQ(0, shell("stmkctl dump roomy - | stmkctl restore --max-held-bytes 0 none - && "
			   "stmkctl stat --json none"));
	EXPECT_TRUE(printed("\"max_held_bytes\":0,"));
	EXPECT_EQ(0, shell("stmkctl rm roomy same none"));
}

TEST_HARNESS_MAIN
