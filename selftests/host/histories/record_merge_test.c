// SPDX-License-Identifier: GPL-2.0
/* Plays the engine's part, rightly and wrongly, and judges what the recorder makes of it. */
#include <fcntl.h>
#include <glob.h>

#include <kselftest_harness.h>
#include <stmk.h>

#include "libstmk/record/record.h"
#include "test_recording.h"
#include "test_region.h"

enum { X = 1, Y, Z };

#define HANDLES 4

/* An object holds one number. For an add or a write in the past, @stamp is the version below. */
struct change {
	uint32_t op;
	uint64_t ref;
	int64_t value;
	uint64_t stamp;
};

#define CHANGES(...) ((const struct change[]){ __VA_ARGS__, {} })
#define WRITE(...) { STMK_OP_WRITE, __VA_ARGS__, 0 }
#define PAST(...) { STMK_OP_WRITE, __VA_ARGS__ }
#define ADD(...) { STMK_OP_ADD, __VA_ARGS__ }

static struct recorder *handles[HANDLES];
static const char *dir;

static void open_handles(uint64_t region, enum stmk_order order)
{
	for (int i = 0; i < HANDLES; i++)
		if (stmk_record_open(region, order, &handles[i]))
			abort();
}

/* In mid-transaction this leaves what SIGKILL leaves. */
static void close_handles(void)
{
	for (int i = 0; i < HANDLES; i++) {
		if (handles[i])
			stmk_record_close(handles[i]);
		handles[i] = NULL;
	}
}

static void begin_as(int handle, enum mode mode, uint64_t clock)
{
	stmk_record_beginning(handles[handle]);
	stmk_record_begun(handles[handle], mode, clock);
}

static void begin(int handle, uint64_t clock)
{
	begin_as(handle, MODE_REORDER, clock);
}

static void got(int handle, uint64_t ref, int64_t value, uint64_t stamp)
{
	static int64_t loans[HANDLES][8];
	static unsigned int count[HANDLES];
	int64_t *loan = &loans[handle][count[handle]++ % 8];

	*loan = value;
	stmk_record_read(handles[handle], ref, loan, sizeof(*loan), stamp);
}

/* The commit's ioctl; with @stamp 0, one whose answer never came. */
static void ask(int handle, uint64_t stamp, const struct change *changes)
{
	struct stmk_write writes[8];
	struct stmk_commit_args args = { .writes = (uintptr_t)writes }, *sent;
	struct stmk_placed *placed;

	for (const struct change *c = changes; c->op; c++) {
		writes[args.nr_writes++] = c->op == STMK_OP_ADD ?
			(struct stmk_write){ c->ref, c->value, 0, c->op } :
			(struct stmk_write){ c->ref, (uintptr_t)&c->value, 8, c->op };
	}
	sent = stmk_record_commit(handles[handle], &args);
	placed = (void *)(uintptr_t)sent->placed;
	for (const struct change *c = changes; stamp && c->op; c++, placed++)
		*placed = (struct stmk_placed){ c->stamp, c->op != STMK_OP_ADD && c->stamp };
	sent->stamp = stamp;
}

static void end(int handle, bool committed)
{
	stmk_record_release(handles[handle]);
	stmk_record_ended(handles[handle], committed);
}

static void commit(int handle, uint64_t stamp, const struct change *changes)
{
	ask(handle, stamp, changes);
	stmk_record_ended(handles[handle], true);
}

/* A whole transaction that reads nothing. */
static void update(int handle, uint64_t stamp, const struct change *changes)
{
	begin(handle, stamp - 1);
	commit(handle, stamp, changes);
}

#define EXPECT_OPAQUE() do {							\
	const struct test_judgement *j__ = test_record_judge(dir);		\
	EXPECT_TRUE(j__->opaque)						\
		TH_LOG("%s", j__->report);					\
} while (0)

#define EXPECT_REPORT(part) do {						\
	const struct test_judgement *j__ = test_record_judge(dir);		\
	EXPECT_TRUE(!j__->opaque && strstr(j__->report, part))			\
		TH_LOG("%s", j__->report);					\
} while (0)

FIXTURE(merge) {};

FIXTURE_SETUP(merge)
{
	dir = test_record_start();
	open_handles(1, STMK_ORDER_REAL_TIME);
}

FIXTURE_TEARDOWN(merge)
{
	close_handles();
	test_record_stop();
}

TEST_F(merge, lost_update)
{
	begin(0, 7);
	begin(1, 7);
	got(0, X, 10, 3);
	got(1, X, 10, 0);
	commit(0, 8, CHANGES(WRITE(X, 11)));
	EXPECT_OPAQUE();
	commit(1, 9, CHANGES(WRITE(X, 12)));
	EXPECT_REPORT("cycle: T1 -> T2 -> T1");
}

TEST_F(merge, wrong_bytes)
{
	update(0, 1, CHANGES(WRITE(X, 1)));
	begin(1, 1);
	got(1, X, 2, 1);
	EXPECT_REPORT("but that version holds");
}

TEST_F(merge, bytes_that_change_under_the_reader)
{
	int64_t value = 1;

	update(0, 1, CHANGES(WRITE(X, 1)));
	begin(1, 1);
	stmk_record_read(handles[1], X, &value, sizeof(value), 1);
	value = 2;
	end(1, false);
	EXPECT_REPORT("but that version holds");
}

TEST_F(merge, changes_that_cancel_in_the_linear_hash)
{
	static const uint64_t words[2][2] = { { 0, 0 }, { 1ull << 63, 1ull << 63 } };

	for (int i = 0; i < 2; i++) {
		begin(i, 1);
		stmk_record_read(handles[i], X, words[i], sizeof(words[i]), 1);
	}
	EXPECT_REPORT("but that version holds");
}

TEST_F(merge, version_that_nothing_wrote)
{
	begin(0, 1);
	got(0, X, 1, 1);
	begin(1, 2);
	got(1, X, 2, 2);
	EXPECT_REPORT("which no other transaction wrote");
}

TEST_F(merge, stale_read_breaks_only_real_time_order)
{
	for (int order = STMK_ORDER_NONE; order >= 0; order--) {
		close_handles();
		open_handles(10 + order, order);
		update(0, 1, CHANGES(WRITE(X, 1)));
		update(1, 2, CHANGES(WRITE(X, 2)));
		begin(0, 2);
		got(0, X, 1, 1);
		EXPECT_EQ(order != STMK_ORDER_REAL_TIME, test_record_judge(dir)->opaque);
	}
	EXPECT_REPORT("real-time: T2 ended before T3 began");
	EXPECT_EQ(4, test_record_judge(dir)->regions);
}

TEST_F(merge, stale_read_on_one_handle)
{
	close_handles();
	open_handles(2, STMK_ORDER_HANDLE);
	update(0, 1, CHANGES(WRITE(X, 1)));
	begin(1, 1);
	got(1, X, 1, 1);
	commit(1, 2, CHANGES(WRITE(X, 2)));
	begin(1, 2);
	got(1, X, 1, 1);
	EXPECT_REPORT("handle: T2 ran before T3");
}

static void write_in_the_past(uint64_t below)
{
	begin(0, 1);
	got(0, Z, 0, 0);
	update(1, 2, CHANGES(WRITE(X, 1), WRITE(Z, 1)));
	commit(0, 3, CHANGES(PAST(X, 2, below)));
	begin(2, 3);
	got(2, X, 1, 0);
}

TEST_F(merge, write_under_a_later_version)
{
	write_in_the_past(1);
	EXPECT_OPAQUE();
}

TEST_F(merge, the_recorded_order_is_only_a_hypothesis)
{
	write_in_the_past(0);
	EXPECT_REPORT("the recorded version order does not hold, but another does");
}

TEST_F(merge, adds_are_summed)
{
	update(0, 5, CHANGES(ADD(X, 3, 2), ADD(X, -10, 2)));
	begin(1, 5);
	got(1, X, 1, 5);
	update(0, 6, CHANGES(ADD(X, 4, 0)));
	begin(2, 6);
	got(2, X, 5, 6);
	EXPECT_OPAQUE();
	update(0, 7, CHANGES(ADD(X, 1, 6)));
	begin(3, 7);
	got(3, X, 7, 7);
	EXPECT_REPORT("but that version holds");
}

TEST_F(merge, lost_add)
{
	update(0, 1, CHANGES(WRITE(X, 0)));
	update(0, 2, CHANGES(ADD(X, 1, 1)));
	update(0, 3, CHANGES(ADD(X, 1, 1)));
	EXPECT_REPORT("not opaque");
}

TEST_F(merge, allocation_and_free)
{
	update(0, 1, CHANGES({ STMK_OP_CREATE, X, 1, 0 }));
	begin(1, 1);
	update(0, 2, CHANGES({ STMK_OP_FREE, X, 0, 0 }));
	got(1, X, 1, 1);
	begin(2, 2);
	stmk_record_read(handles[2], X, NULL, 0, 0);
	update(0, 3, CHANGES({ STMK_OP_CREATE, Y, 1, 0 }));
	EXPECT_OPAQUE();
	update(0, 4, CHANGES({ STMK_OP_CREATE, Y, 1, 0 }));
	EXPECT_REPORT("not opaque");
}

TEST_F(merge, killed_inside_a_commit_in_the_past)
{
	begin(0, 1);
	got(0, Z, 0, 0);
	update(1, 2, CHANGES(WRITE(X, 1), WRITE(Z, 1)));
	ask(0, 3, CHANGES(PAST(X, 2, 1), WRITE(Y, 2)));
	begin(2, 3);
	got(2, X, 1, 2);
	got(2, Y, 2, 3);
	EXPECT_OPAQUE();
	EXPECT_EQ(1, test_record_judge(dir)->by_status[TX_PENDING]);
}

TEST_F(merge, one_of_two_unheard_commits_took_effect)
{
	update(0, 1, CHANGES(WRITE(X, 0), WRITE(Y, 0), WRITE(Z, 0)));
	for (int i = 1; i <= 2; i++) {
		begin(i, 1);
		got(i, X, 0, 1);
		ask(i, 0, CHANGES(WRITE(X, 1), WRITE(X + i, 1)));
	}
	begin(0, 2);
	got(0, X, 1, 0);
	got(0, Y, 0, 0);
	got(0, Z, 1, 0);
	EXPECT_OPAQUE();
}

TEST_F(merge, write_right_above_an_unheard_commit)
{
	update(0, 1, CHANGES(WRITE(X, 0), WRITE(Z, 0)));
	begin(1, 1);
	ask(1, 0, CHANGES(WRITE(X, 1)));
	begin(2, 2);
	got(2, Z, 0, 1);
	update(0, 3, CHANGES(WRITE(X, 3), WRITE(Z, 3)));
	commit(2, 4, CHANGES(PAST(X, 4, 2)));
	EXPECT_OPAQUE();
}

TEST_F(merge, half_a_killed_commit)
{
	update(0, 1, CHANGES(WRITE(X, 0), WRITE(Y, 0)));
	begin(1, 1);
	ask(1, 0, CHANGES(WRITE(X, 1), WRITE(Y, 1)));
	begin(0, 2);
	got(0, X, 1, 2);
	got(0, Y, 0, 1);
	EXPECT_REPORT("not opaque");
}

TEST_F(merge, failed_forwarding_is_left_out)
{
	update(0, 1, CHANGES(WRITE(X, 1)));
	for (int i = 1; i < HANDLES; i++) {
		begin_as(i, MODE_FORWARD, 1);
		got(i, X, 99, 0);
	}
	ask(2, 0, CHANGES(WRITE(X, 100)));
	end(3, false);
	EXPECT_OPAQUE();
}

/* One writer after another dies unheard, before or after its commit takes effect. */
TEST_F(merge, unheard_commits_are_inferred)
{
	uint64_t random = test_seed(), clock = 1, stamps[8] = {};
	int64_t values[8] = {};

	for (int round = 0; round < 3000; round++) {
		int a = test_below(&random, 4), b = 4 + test_below(&random, 4);
		const struct change *changes = CHANGES(WRITE(1 + a, round + 1),
						       ADD(1 + b, 1, stamps[b]));

		begin(0, clock);
		got(0, 1 + a, values[a], test_below(&random, 2) ? stamps[a] : 0);
		if (test_below(&random, 2))
			got(0, 1 + b, values[b], test_below(&random, 2) ? stamps[b] : 0);
		if (round % 50 != 25) {
			commit(0, clock + 1, changes);
		} else {
			ask(0, 0, changes);
			stmk_record_close(handles[0]);
			ASSERT_EQ(0, stmk_record_open(1, STMK_ORDER_REAL_TIME, &handles[0]));
			if (test_below(&random, 2))
				continue;
		}
		values[a] = round + 1;
		values[b]++;
		stamps[a] = ++clock;
		stamps[b] = clock;
	}
	EXPECT_OPAQUE();
	EXPECT_EQ(60, test_record_judge(dir)->by_status[TX_PENDING]);
}

/* Leaves one file, with a transaction of each kind, and opens it. */
static int open_sample(void)
{
	char *pattern = xasprintf("%s/*", dir);
	glob_t files;
	int fd = -1;

	update(0, 1, CHANGES(WRITE(X, 1), ADD(Y, 1, 0)));
	begin(0, 1);
	got(0, X, 1, 1);
	end(0, false);
	begin(0, 1);
	ask(0, 2, CHANGES(WRITE(X, 2)));
	close_handles();
	glob(pattern, 0, NULL, &files);
	for (size_t i = 0; i < files.gl_pathc; i++) {
		int file = open(files.gl_pathv[i], O_RDWR);

		if (lseek(file, 0, SEEK_END) > sizeof(struct record_header))
			fd = file;
		else
			close(file);
	}
	globfree(&files);
	free(pattern);
	return fd;
}

static void poke(int fd, off_t offset, uint8_t byte)
{
	if (pwrite(fd, &byte, 1, offset) != 1)
		abort();
}

TEST_F(merge, damage_is_named)
{
	int fd = open_sample();

	EXPECT_OPAQUE();
	poke(fd, sizeof(struct record_header), RECORD_END);
	EXPECT_REPORT("is damaged at entry 0");
	ASSERT_EQ(0, ftruncate(fd, 64 + 11 * sizeof(struct record_entry)));
	EXPECT_REPORT("has been cut short");
	ASSERT_EQ(0, ftruncate(fd, 100));
	EXPECT_REPORT("has been cut short");
	poke(fd, offsetof(struct record_header, error), ENOSPC);
	EXPECT_REPORT("is incomplete, since recording failed");
	poke(fd, offsetof(struct record_header, version), 9);
	EXPECT_REPORT("has format 9");
	poke(fd, 0, 0);
	EXPECT_REPORT("is not a recording");
	ASSERT_EQ(0, ftruncate(fd, 0));
	EXPECT_OPAQUE();
}

/* Under the sanitizers, and with the judge's own test of each serial order. */
TEST_F(merge, any_damage_gets_an_answer)
{
	uint64_t random = test_seed();
	int fd = open_sample();
	uint8_t sound[512];

	ASSERT_EQ(sizeof(sound), pread(fd, sound, sizeof(sound), 0));
	for (int round = 0; round < 3000; round++) {
		for (int i = 0; i <= round % 4; i++)
			poke(fd, test_below(&random, sizeof(sound)) & ~3, test_random(&random) % 8);
		ASSERT_NE('\0', test_record_judge(dir)->report[0]);
		ASSERT_EQ(sizeof(sound), pwrite(fd, sound, sizeof(sound), 0));
	}
}

TEST_HARNESS_MAIN
