// SPDX-License-Identifier: GPL-2.0
/* What STMK_RECORD makes of each call. */
#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <kselftest_harness.h>
#include <stmk.h>

#include "history/replay.h"
#include "test_recording.h"
#include "test_region.h"

FIXTURE(record) {
	const char *dir;
	struct stmk_region *region;
	stmk_ref x, y;
};

static int make_two(struct stmk_tx *tx, void *arg)
{
	stmk_ref **refs = arg;

	stmk_alloc(tx, 16, refs[0]);
	stmk_alloc(tx, 16, refs[1]);
	return 0;
}

FIXTURE_SETUP(record)
{
	stmk_ref *refs[] = { &self->x, &self->y };

	self->dir = test_record_start();
	self->region = test_region_open(NULL);
	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, make_two, refs));
}

FIXTURE_TEARDOWN(record)
{
	stmk_close(self->region);
	test_record_stop();
}

/* The counts leave out the setup, whose allocations are two reads and two writes. */
#define EXPECT_RECORDED(nr_transactions, nr_reads, nr_writes) do {		\
	const struct test_judgement *j__ = test_record_judge(self->dir);	\
	EXPECT_TRUE(j__->opaque)						\
		TH_LOG("%s", j__->report);					\
	EXPECT_EQ(nr_transactions, j__->transactions - 1);			\
	EXPECT_EQ(nr_reads, j__->reads - 2);					\
	EXPECT_EQ(nr_writes, j__->writes - 2);					\
} while (0)

static int bump(struct stmk_tx *tx, void *arg)
{
	int64_t *value = stmk_modify(tx, *(stmk_ref *)arg, sizeof(*value));

	if (value)
		++*value;
	return 0;
}

static int look(struct stmk_tx *tx, void *arg)
{
	stmk_read(tx, *(stmk_ref *)arg, 8);
	return 0;
}

static int add(struct stmk_tx *tx, void *arg)
{
	return stmk_add(tx, *(stmk_ref *)arg, 8, -3) ?: stmk_add(tx, *(stmk_ref *)arg, 0, 1);
}

static int release(struct stmk_tx *tx, void *arg)
{
	return stmk_free(tx, *(stmk_ref *)arg);
}

static int bump_and_fail(struct stmk_tx *tx, void *arg)
{
	bump(tx, arg);
	return 1;
}

static int undo_a_bump(struct stmk_tx *tx, void *arg)
{
	stmk_nested(tx, bump_and_fail, arg);
	return 0;
}

TEST_F(record, each_mode_records_its_reads)
{
	static const int modes[] = {
		STMK_AUTO, STMK_RESTART, STMK_REORDER, STMK_READ_ONLY, STMK_SNAPSHOT,
	};

	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, bump, &self->x));
	for (size_t i = 0; i < ARRAY_SIZE(modes); i++)
		ASSERT_EQ(0, stmk_run(self->region, modes[i], look, &self->x));
	EXPECT_RECORDED(6, 6, 1);
}

TEST_F(record, adds_read_and_write)
{
	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, add, &self->x));
	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, look, &self->x));
	EXPECT_RECORDED(2, 2, 1);
}

TEST_F(record, a_stale_ref_is_a_read_of_absence)
{
	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, release, &self->x));
	ASSERT_EQ(0, stmk_gc(self->region));
	ASSERT_EQ(-ESTALE, stmk_run(self->region, STMK_AUTO, look, &self->x));
	EXPECT_RECORDED(2, 1, 1);
}

TEST_F(record, an_undone_body_leaves_its_read)
{
	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, undo_a_bump, &self->x));
	EXPECT_RECORDED(1, 1, 0);
}

TEST_F(record, aborted_and_live_transactions_count)
{
	const struct test_judgement *j;
	struct stmk_tx *tx;

	ASSERT_EQ(0, stmk_tx_open(self->region, &tx));
	ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
	bump(tx, &self->x);
	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, bump, &self->x));
	ASSERT_EQ(-EAGAIN, stmk_commit(tx));
	ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
	look(tx, &self->y);
	j = test_record_judge(self->dir);
	EXPECT_TRUE(j->opaque);
	EXPECT_EQ(2, j->by_status[TX_COMMITTED]);
	EXPECT_EQ(1, j->by_status[TX_ABORTED]);
	EXPECT_EQ(1, j->by_status[TX_LIVE]);
	stmk_tx_close(tx);
	EXPECT_EQ(2, test_record_judge(self->dir)->by_status[TX_ABORTED]);
}

TEST_F(record, regions_are_judged_apart)
{
	struct stmk_region *other = test_region_open(NULL);
	stmk_ref ref;

	ASSERT_EQ(0, stmk_root(other, "x", 8, &ref));
	ASSERT_EQ(0, stmk_run(other, STMK_AUTO, bump, &ref));
	stmk_close(other);
	EXPECT_TRUE(test_record_judge(self->dir)->opaque);
	EXPECT_EQ(2, test_record_judge(self->dir)->regions);
}

/* A handle is recorded, or not, as the variable stood when it was opened. */
static void bump_on_new_handle(struct __test_metadata *_metadata, struct stmk_region *region,
			       stmk_ref ref)
{
	struct stmk_tx *tx;

	ASSERT_EQ(0, stmk_tx_open(region, &tx));
	ASSERT_EQ(0, stmk_begin(tx, STMK_AUTO));
	bump(tx, &ref);
	ASSERT_EQ(0, stmk_commit(tx));
	stmk_tx_close(tx);
}

TEST_F(record, a_write_that_went_unrecorded_shows)
{
	unsetenv("STMK_RECORD");
	bump_on_new_handle(_metadata, self->region, self->x);
	EXPECT_RECORDED(0, 0, 0);
	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, look, &self->x));
	EXPECT_NE(NULL, strstr(test_record_judge(self->dir)->report, "not opaque"));
}

TEST_F(record, recording_may_start_late)
{
	char *later = xasprintf("%s/made/on/demand", self->dir);

	bump_on_new_handle(_metadata, self->region, self->x);
	setenv("STMK_RECORD", later, 1);
	bump_on_new_handle(_metadata, self->region, self->x);
	bump_on_new_handle(_metadata, self->region, self->x);
	EXPECT_TRUE(test_record_judge(later)->opaque);
	EXPECT_EQ(2, test_record_judge(later)->transactions);
	free(later);
}

TEST_F(record, no_handle_runs_unrecorded_by_accident)
{
	struct stmk_tx *tx;

	setenv("STMK_RECORD", "/dev/null/recording", 1);
	EXPECT_EQ(-ENOTDIR, stmk_tx_open(self->region, &tx));
}

TEST_F(record, a_file_that_cannot_grow_stops_only_the_recording)
{
	struct rlimit old, small;

	getrlimit(RLIMIT_FSIZE, &old);
	small = (struct rlimit){ 4096, old.rlim_max };
	signal(SIGXFSZ, SIG_IGN);
	ASSERT_EQ(0, setrlimit(RLIMIT_FSIZE, &small));
	for (int i = 0; i < 100; i++)
		ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, bump, &self->x));
	setrlimit(RLIMIT_FSIZE, &old);
	EXPECT_NE(NULL, strstr(test_record_judge(self->dir)->report, "is incomplete"));
}

TEST_F(record, a_child_leaves_its_parents_file_alone)
{
	struct stmk_tx *tx;
	int status;

	ASSERT_EQ(0, stmk_tx_open(self->region, &tx));
	ASSERT_EQ(0, stmk_begin(tx, STMK_AUTO));
	bump(tx, &self->x);
	if (!fork()) {
		look(tx, &self->y);
		stmk_commit(tx);
		stmk_tx_close(tx);
		_Exit(0);
	}
	ASSERT_GT(wait(&status), 0);
	ASSERT_EQ(0, status);
	ASSERT_EQ(0, stmk_commit(tx));
	stmk_tx_close(tx);
	EXPECT_RECORDED(1, 1, 1);
}

/* T4's y goes right above the first version, though T2's has been collected by then. */
TEST_F(record, a_write_under_a_collected_version)
{
	const char *text = "b1(reorder) r1(z,0) w2(z,1) w2(y,1) c2 w3(y,2) c3 b4(reorder) r4(x,0)\n"
			   "r1(x,0) w1(x,1) c1 gc(3) w4(y,3) c4 r5(y,2) c5";
	struct replay_options options = { .local = test_is_local(), .mode = MODE_RESTART };
	struct input_error error;
	struct event happened[32];
	struct script script;

	ASSERT_EQ(0, script_parse(text, strlen(text), &script, &error));
	script.order = ORDER_NONE;
	EXPECT_EQ(0, replay(&script, &options, happened, &error));
	script_free(&script);
	EXPECT_TRUE(test_record_judge(self->dir)->opaque)
		TH_LOG("%s", test_record_judge(self->dir)->report);
}

TEST_HARNESS_MAIN
