// SPDX-License-Identifier: GPL-2.0
/* stmk_resize() on a region that is in use. */
#include <errno.h>
#include <signal.h>
#include <stmk.h>
#include <kselftest_harness.h>

#include "libstmk/core/tx.h"
#include "test_region.h"
#include "workers.h"

/* Sizes are in pages, so that the counts are the same with any size of page. */
#define PAGES(count)	((uint64_t)(count) * getpagesize())
#define SMALL		PAGES(256)
#define LARGE		PAGES(4096)
#define ITEM		(PAGES(1) / 4 - 64)
#define WRITERS		16
#define EACH		200

struct item {
	stmk_ref next;
};

static struct stmk_region *open_region(unsigned int flags, uint64_t max_bytes)
{
	return test_region_open_as(flags, &(struct stmk_options){ .max_bytes = max_bytes });
}

static stmk_ref new_list(struct stmk_region *region, const char *name)
{
	stmk_ref list;

	test_must(stmk_root(region, name, sizeof(struct item), &list), "stmk_root");
	return list;
}

static int push(struct stmk_tx *tx, void *list)
{
	struct item *head = stmk_modify(tx, *(stmk_ref *)list, sizeof(*head)), *item;
	stmk_ref ref;

	item = stmk_alloc(tx, ITEM, &ref);
	if (head && item) {
		item->next = head->next;
		head->next = ref;
	}
	return 0;
}

static int pop(struct stmk_tx *tx, void *list)
{
	struct item *head = stmk_modify(tx, *(stmk_ref *)list, sizeof(*head));
	stmk_ref ref = head ? head->next : STMK_NULL;
	const struct item *item = ref ? stmk_read(tx, ref, sizeof(*item)) : NULL;

	if (!item)
		return -ENOENT;
	head->next = item->next;
	return stmk_free(tx, ref);
}

/* Runs @body until it fails with @end, and returns how often it succeeded. */
static int repeat(struct stmk_region *region, stmk_body *body, stmk_ref list, int end)
{
	int count = 0, err;

	while (!(err = stmk_run(region, STMK_AUTO, body, &list)))
		count++;
	test_must(err == end ? 0 : err, "repeat");
	return count;
}

static int length(struct stmk_tx *tx, stmk_ref list)
{
	const struct item *item;
	int count = 0;

	while ((item = stmk_read(tx, list, sizeof(*item))) && item->next) {
		list = item->next;
		count++;
	}
	return item ? count : -1;
}

struct shared {
	struct stmk_region *region;
	stmk_ref filler, lists[WRITERS];
	int filled;
	unsigned int stopped, refused, done, resumed;
};

static void count_one(unsigned int *counter)
{
	__atomic_add_fetch(counter, 1, __ATOMIC_SEQ_CST);
}

static void await(unsigned int *counter, unsigned int wanted)
{
	while (__atomic_load_n(counter, __ATOMIC_SEQ_CST) < wanted)
		usleep(1000);
}

/* Stops within a transaction. A thread cannot be stopped alone, so it waits instead. */
static int stopped_member(unsigned int id __attribute__((unused)), void *arg)
{
	struct shared *shared = arg;
	struct stmk_tx *tx = test_tx_open(shared->region);
	int err = stmk_begin(tx, STMK_REORDER);
	const struct item *head = stmk_read(tx, shared->filler, sizeof(*head));
	stmk_ref first = head ? head->next : STMK_NULL;

	count_one(&shared->stopped);
	if (!test_is_local())
		raise(SIGSTOP);
	await(&shared->resumed, 1);
	if (!head || head->next != first || length(tx, shared->filler) != shared->filled)
		err = -EUCLEAN;
	stmk_tx_close(tx);
	return err;
}

static int writer(unsigned int id, void *arg)
{
	struct shared *shared = arg;
	bool refused = false;
	int err = 0;

	for (int count = 0; count < EACH && (!err || err == -ENOSPC); count += !err) {
		err = stmk_run(shared->region, STMK_AUTO, push, &shared->lists[id]);
		if (err != -ENOSPC)
			continue;
		if (!refused)
			count_one(&shared->refused);
		refused = true;
		usleep(1000);
	}
	count_one(&shared->done);
	return err;
}

TEST(grows_when_full_beside_writers_and_a_stopped_member)
{
	struct shared *shared = workers_shared(sizeof(*shared));
	struct stmk_region *region = open_region(0, SMALL);
	struct workers *stopped, *writers;
	struct stmk_tx *tx;

	shared->region = region;
	for (int i = 0; i < WRITERS; i++)
		shared->lists[i] = new_list(region, (char []){ 'a' + i, 0 });
	shared->filler = new_list(region, "filler");
	shared->filled = repeat(region, push, shared->filler, -ENOSPC);
	stopped = workers_start(1, stopped_member, shared);
	await(&shared->stopped, 1);
	ASSERT_TRUE(test_is_local() || workers_await_stop(stopped, 0));
	writers = workers_start(WRITERS, writer, shared);
	await(&shared->refused, WRITERS);

	/* Many small steps, so that the tables are replaced under the writers several times. */
	for (uint64_t size = SMALL; size <= LARGE; size += PAGES(64)) {
		ASSERT_EQ(0, stmk_resize(region, size));
		usleep(1000);
	}
	ASSERT_EQ(0, stmk_resize(region, 16 * LARGE));
	while (__atomic_load_n(&shared->done, __ATOMIC_SEQ_CST) < WRITERS)
		ASSERT_EQ(0, stmk_resize(region, LARGE) ?: stmk_resize(region, 2 * LARGE));
	EXPECT_EQ(0, workers_wait(writers, NULL));

	count_one(&shared->resumed);
	if (!test_is_local())
		kill(workers_pid(stopped, 0), SIGCONT);
	EXPECT_EQ(0, workers_wait(stopped, NULL));
	tx = test_tx_open(region);
	ASSERT_EQ(0, stmk_begin(tx, STMK_SNAPSHOT));
	for (int i = 0; i < WRITERS; i++)
		EXPECT_EQ(EACH, length(tx, shared->lists[i]));
	stmk_tx_close(tx);
	stmk_close(region);
}

TEST(holds_as_much_as_a_region_made_at_that_size)
{
	static const unsigned int flags[] = { 0, STMK_O_PLAIN };
	struct stmk_region *region = open_region(0, 2 * SMALL);
	int wanted = repeat(region, push, new_list(region, "list"), -ENOSPC);

	stmk_close(region);
	for (int i = 0; i < 4; i++) {
		region = open_region(flags[i / 2], i % 2 ? LARGE : SMALL / 4);
		ASSERT_EQ(0, stmk_resize(region, 2 * SMALL));
		EXPECT_GE(wanted / 50,
			  abs(wanted - repeat(region, push, new_list(region, "list"), -ENOSPC)));
		EXPECT_EQ(2 * SMALL, test_region_stats(region).max_bytes);
		EXPECT_GE(2 * SMALL, test_region_stats(region).bytes_resident);
		stmk_close(region);
	}
}

TEST(shrinks_once_the_data_and_its_readers_have_gone)
{
	struct stmk_region *region = open_region(0, 2 * SMALL);
	stmk_ref list = new_list(region, "list");
	int count = repeat(region, push, list, -ENOSPC);
	struct stmk_tx *reader = test_tx_open(region);

	EXPECT_EQ(-EBUSY, stmk_resize(region, SMALL));
	EXPECT_EQ(2 * SMALL, test_region_stats(region).max_bytes);
	EXPECT_EQ(0, stmk_resize(region, 2 * SMALL));

	ASSERT_EQ(0, stmk_resize(region, LARGE) ?: stmk_begin(reader, STMK_SNAPSHOT));
	EXPECT_EQ(count, length(reader, list));
	EXPECT_EQ(count, repeat(region, pop, list, -ENOENT));
	EXPECT_EQ(-EBUSY, stmk_resize(region, SMALL));
	EXPECT_EQ(count, length(reader, list));
	EXPECT_EQ(0, stmk_commit(reader));

	ASSERT_EQ(0, stmk_resize(region, SMALL));
	EXPECT_GT(SMALL / 4, test_region_stats(region).bytes_resident);
	EXPECT_GT(count * 2 / 3, repeat(region, push, list, -ENOSPC));
	stmk_tx_close(reader);
	stmk_close(region);
}

TEST(can_be_emptied_at_the_least_size_that_it_accepts)
{
	struct stmk_region *region = open_region(0, SMALL);
	stmk_ref list = new_list(region, "list");
	int count = repeat(region, push, list, -ENOSPC);
	uint64_t size = 2 * SMALL;

	while (!stmk_resize(region, size))
		size -= PAGES(1);
	EXPECT_GE(SMALL, size);
	EXPECT_EQ(count, repeat(region, pop, list, -ENOENT));
	stmk_close(region);
}

static void allocate(struct stmk_tx *tx, int times)
{
	stmk_ref ref;

	while (times--) {
		test_must(stmk_begin(tx, STMK_RESTART), "stmk_begin");
		for (int i = 0; i < 2 * STMK_REFS_BATCH_MAX / (times % 2 ? 1 : 128); i++)
			stmk_alloc(tx, 1, &ref);
		test_must(stmk_commit(tx), "stmk_commit");
	}
}

TEST(a_handle_reserves_refs_to_suit_the_new_size)
{
	struct stmk_region *region = open_region(0, STMK_REGION_MIN);
	struct stmk_tx *tx = test_tx_open(region);

	ASSERT_EQ(0, stmk_resize(region, STMK_REGION_DEFAULT));
	allocate(tx, 2);
	EXPECT_EQ(STMK_REFS_BATCH_MAX, tx->supply.batch);
	ASSERT_EQ(0, stmk_resize(region, 1 << 20));
	allocate(tx, 2);
	EXPECT_EQ(64, tx->supply.batch);
	stmk_tx_close(tx);
	stmk_close(region);
}

TEST(bad_values_change_nothing)
{
	struct stmk_region *region = open_region(0, SMALL);
	struct stmk_region *read_only = open_region(STMK_O_RDONLY, SMALL);
	struct stmk_resize_args args = { .max_bytes = LARGE, .reserved = 1 };

	EXPECT_EQ(-EINVAL, stmk_resize(NULL, LARGE));
	EXPECT_EQ(-EINVAL, stmk_resize(region, 0));
	EXPECT_EQ(-EINVAL, stmk_resize(region, STMK_REGION_MIN - 1));
	EXPECT_EQ(-EFBIG, stmk_resize(region, STMK_REGION_MAX + 1));
	EXPECT_EQ(-EFBIG, stmk_resize(region, UINT64_MAX));
	EXPECT_EQ(-EINVAL, stmk_region_call(region, NULL, STMK_IOC_RESIZE, &args));
	EXPECT_EQ(-EROFS, stmk_resize(read_only, LARGE));
	EXPECT_EQ(SMALL, test_region_stats(region).max_bytes);

	EXPECT_EQ(0, stmk_resize(region, LARGE + 1));
	EXPECT_EQ(LARGE, test_region_stats(region).max_bytes);
	EXPECT_EQ(0, stmk_resize(region, STMK_REGION_MAX));
	EXPECT_EQ(0, stmk_resize(region, STMK_REGION_MIN));
	stmk_close(read_only);
	stmk_close(region);
}

TEST_HARNESS_MAIN
