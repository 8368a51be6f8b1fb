// SPDX-License-Identifier: GPL-2.0
/*
 * Fails every allocation in turn. The call fails cleanly, and the region is unchanged.
 *
 * tools/mk/tests.mk links this with wrappers for malloc() and its kin, which serve the
 * library, and natively the engine too. The debug guest's kernel fails its own as well,
 * and its copies of user memory.
 */
#include <errno.h>
#include <fcntl.h>
#include <kselftest_harness.h>

#include "libstmk/backends/region.h"
#include "counter.h"
#include "guest.h"
#include "test_region.h"

#define FAULTS		"/sys/kernel/debug/"
#define NAME		"fail-alloc"
#define COUNTERS	300

/* The allocation that counts this down to 0 fails. If @lasting, so do all after it. */
static unsigned long countdown;
static bool lasting, failed;
static int fail_nth = -1;

static bool fails(void)
{
	if (!countdown || (countdown > 1 && countdown--))
		return false;
	countdown = lasting;
	failed = true;
	errno = ENOMEM;
	return true;
}

#define WRAP(name, parameters, ...)					\
	void *__real_##name parameters;					\
	void *__wrap_##name parameters					\
	{								\
		return fails() ? NULL : __real_##name(__VA_ARGS__);	\
	}

WRAP(malloc, (size_t size), size)
WRAP(calloc, (size_t count, size_t size), count, size)
WRAP(realloc, (void *old, size_t size), old, size)
WRAP(reallocarray, (void *old, size_t count, size_t size), old, count, size)
WRAP(aligned_alloc, (size_t alignment, size_t size), alignment, size)

/* The store's pages come from no malloc(). */
bool stmk_shim_should_fail(size_t bytes __attribute__((unused)))
{
	return fails();
}

static void arm(unsigned long nth)
{
	char text[32];

	failed = false;
	if (fail_nth < 0)
		countdown = nth;
	else if (pwrite(fail_nth, text, sprintf(text, "%lu", nth), 0) < 0)
		test_must(-errno, "fail-nth");
}

/* Returns whether it came to the failure. */
static bool disarm(void)
{
	char text[32] = {};
	bool came = failed;

	/* Reading it may be what fails, and then the call before had made them all. */
	if (fail_nth >= 0) {
		came = pread(fail_nth, text, sizeof(text) - 1, 0) > 0 && !atoi(text);
		while (pwrite(fail_nth, "0", 1, 0) < 0)
			;
	}
	countdown = 0;
	return came;
}

struct world {
	struct stmk_region *region;
	struct stmk_tx *tx, *rival;
	stmk_ref counters[COUNTERS];
	unsigned int flags, overtaken;
};

FIXTURE(each) {
	struct world world;
};

FIXTURE_VARIANT(each) {
	bool lasting;
	bool kernel;
	unsigned int flags;
};

FIXTURE_VARIANT_ADD(each, malloc_once) { .lasting = false };
FIXTURE_VARIANT_ADD(each, malloc_for_good) { .lasting = true };
FIXTURE_VARIANT_ADD(each, malloc_plain) { .flags = STMK_O_PLAIN };
/* Where the kernel has no fault injection, this is the first again. */
FIXTURE_VARIANT_ADD(each, kernel) { .kernel = true };

FIXTURE_SETUP(each)
{
	lasting = variant->lasting;
	self->world.flags = variant->flags | (test_is_local() ? STMK_O_LOCAL : 0);
	if (!variant->kernel || test_is_local() || access(FAULTS "failslab", F_OK))
		return;
	guest_write(FAULTS "failslab/ignore-gfp-wait", "0");
	guest_write(FAULTS "failslab/verbose", "0");
	guest_write(FAULTS "fail_page_alloc/ignore-gfp-wait", "0");
	guest_write(FAULTS "fail_page_alloc/ignore-gfp-highmem", "0");
	guest_write(FAULTS "fail_page_alloc/min-order", "0");
	guest_write(FAULTS "fail_page_alloc/verbose", "0");
	guest_write(FAULTS "fail_usercopy/verbose", "0");
	fail_nth = open("/proc/thread-self/fail-nth", O_RDWR);
	ASSERT_GE(fail_nth, 0);
	/* It remarks on each page fault that fails. */
	guest_quiet();
}

FIXTURE_TEARDOWN(each)
{
	if (fail_nth >= 0)
		guest_loud();
}

static const struct stmk_options options = { .size = sizeof(options), .max_bytes = 4 << 20 };

static void create_world(struct world *w)
{
	test_must(stmk_open(NULL, w->flags, &options, &w->region), "stmk_open");
	counters_new(w->region, w->counters, COUNTERS, 0);
	w->tx = test_tx_open(w->region);
	w->rival = test_tx_open(w->region);
}

/* Each scene adds 1 to the first two counters if it gives 0, and nothing otherwise. */
static int step_both(struct stmk_tx *tx, void *arg)
{
	const struct world *w = arg;

	return counter_step(tx, w->counters[0], 1) ?: stmk_add(tx, w->counters[1], 0, 1);
}

static int commit_both(struct stmk_tx *tx, struct world *w)
{
	step_both(tx, w);
	return stmk_commit(tx);
}

static int open_and_close(struct world *w)
{
	const char *name = test_is_local() ? NULL : NAME;
	struct stmk_region *region;
	struct stmk_tx *tx;
	int err = stmk_open(name, w->flags | STMK_O_CREAT | STMK_O_EXCL | STMK_O_TEMPORARY,
			    &options, &region);

	if (err)
		return err;
	err = stmk_tx_open(region, &tx);
	if (!err)
		stmk_tx_close(tx);
	stmk_close(region);
	return err ?: stmk_run(w->region, STMK_AUTO, step_both, w);
}

static void do_nothing(void *arg __attribute__((unused)))
{
}

static int a_bit_of_everything(struct stmk_tx *tx, void *arg)
{
	static const char data[20000];
	struct world *w = arg;
	stmk_ref ref;

	stmk_on_commit(tx, do_nothing, NULL);
	for (int i = 2; i < 40; i++)
		stmk_write(tx, w->counters[i], data, i == 2 ? sizeof(data) : 8 * i);
	stmk_alloc(tx, 100, &ref);
	stmk_bind(tx, "name", ref);
	stmk_free(tx, w->counters[40]);
	return stmk_nested(tx, step_both, w);
}

static int large_commit(struct world *w)
{
	return stmk_run(w->region, STMK_AUTO, a_bit_of_everything, w);
}

static int read_many(struct world *w, unsigned int mode)
{
	int err = stmk_begin(w->tx, mode);

	for (int i = 2; i < COUNTERS && !err; i++)
		err = counter_read(w->tx, w->counters[i]) ? stmk_error(w->tx) ?: -EDOM : 0;
	return err;
}

static int overtake(struct world *w)
{
	int err = stmk_begin(w->rival, STMK_RESTART);

	counter_write(w->rival, w->counters[2], 1);
	counter_write(w->rival, w->counters[3], 1);
	return err ?: stmk_commit(w->rival);
}

static int commit_in_the_past(struct world *w)
{
	return read_many(w, STMK_REORDER) ?: overtake(w) ?: commit_both(w->tx, w);
}

/* Whatever of its reads the kernel loses, a reader goes on with a consistent view. */
static int read_the_past(struct world *w)
{
	int err = read_many(w, STMK_READ_ONLY) ?: overtake(w) ?: stmk_gc(w->region);

	if (!err && counter_read(w->tx, w->counters[3]))
		err = stmk_error(w->tx) ?: -EDOM;
	return err ?: stmk_begin(w->rival, STMK_RESTART) ?: commit_both(w->rival, w);
}

static int wait_for_a_change(struct world *w)
{
	int err = read_many(w, STMK_RESTART) ?: stmk_wait_fd(w->tx);

	err = err < 0 ? err : overtake(w);
	return err ?: stmk_begin(w->tx, STMK_RESTART) ?: commit_both(w->tx, w);
}

static int roll_back(struct stmk_tx *tx, void *arg)
{
	struct world *w = arg;
	int err = 0;

	for (int i = COUNTERS - 1; i > 2; i--)
		counter_read(tx, w->counters[i]);
	if (!stmk_error(tx) && !w->overtaken++)
		err = overtake(w);
	return err ?: step_both(tx, w);
}

static int partial_rollback(struct world *w)
{
	w->overtaken = 0;
	return stmk_run(w->region, STMK_ROLLBACK, roll_back, w);
}

/* If the value could not be forwarded, the two conflict. */
static int take_a_forwarded_value(struct world *w)
{
	int err = stmk_begin(w->rival, STMK_FORWARD) ?: stmk_begin(w->tx, STMK_FORWARD);

	err = err ?: counter_step(w->rival, w->counters[2], 1);
	err = err ?: stmk_publish(w->rival, w->counters[2]);
	if (!err && counter_read(w->tx, w->counters[2]) != 1)
		err = stmk_error(w->tx) ?: -EAGAIN;
	return err ?: stmk_commit(w->rival) ?: commit_both(w->tx, w);
}

/* What stmkctl asks. */
static int inspect(struct world *w)
{
	static const unsigned int lists[] = { STMK_IOC_GRAPH, STMK_IOC_WHO, STMK_IOC_CONFLICTS };
	static const unsigned int scans[] = { STMK_IOC_REFS, STMK_IOC_GENERATIONS, STMK_IOC_RAISE };
	static struct stmk_conflict_record records[16];
	int err = read_many(w, STMK_READ_ONLY) ?: overtake(w);

	for (int i = 0; i < 3 && !err; i++) {
		struct stmk_list_args list = { (uintptr_t)records, 16, 0 };
		struct stmk_scan_args scan = { (uintptr_t)records, 0, 16, 0 };

		err = stmk_region_call(w->region, NULL, lists[i], &list);
		memset(records, 0, sizeof(records));
		err = err ?: stmk_region_call(w->region, NULL, scans[i], &scan);
	}
	return err ?: stmk_run(w->region, STMK_AUTO, step_both, w);
}

static bool is_clean_failure(int err)
{
	/* A commit in the past that lacks memory counts as a spare abort. */
	return err == -ENOMEM || err == -EAGAIN || (fail_nth >= 0 && err == -EFAULT);
}

static void fail_each(struct __test_metadata *_metadata, struct world *w,
		      int (*scene)(struct world *))
{
	struct stmk_stats stats;
	unsigned long nth = 0;
	bool came;
	int err;

	do {
		create_world(w);
		arm(++nth);
		err = scene(w);
		came = disarm();
		ASSERT_TRUE(!err || ((came || fail_nth >= 0) && is_clean_failure(err)))
			TH_LOG("allocation %lu: %s", nth, strerror(-err));
		stmk_abort(w->tx);
		stmk_abort(w->rival);
		ASSERT_EQ(!err, counter_get(w->region, w->counters[0]));
		ASSERT_EQ(!err, counter_get(w->region, w->counters[1]));
		ASSERT_EQ(COUNTERS, test_region_objects(w->region));

		/* The region and the handles work on. */
		ASSERT_EQ(0, stmk_begin(w->tx, STMK_RESTART) ?: commit_both(w->tx, w));
		ASSERT_EQ(0, stmk_begin(w->rival, STMK_RESTART) ?: commit_both(w->rival, w));
		ASSERT_EQ(0, stmk_run(w->region, STMK_AUTO, step_both, w));
		ASSERT_EQ(0, stmk_gc(w->region) ?: stmk_stat(w->region, &stats, sizeof(stats)));
		ASSERT_EQ(0, stats.old_versions + stats.graph_nodes);
		stmk_tx_close(w->tx);
		stmk_tx_close(w->rival);
		stmk_close(w->region);
	} while (came);
	TH_LOG("%lu allocations", nth - 1);
	EXPECT_GT(nth, 1);
}

TEST_F(each, open_and_close)
{
	fail_each(_metadata, &self->world, open_and_close);
}

TEST_F(each, large_commit)
{
	fail_each(_metadata, &self->world, large_commit);
}

TEST_F(each, commit_in_the_past)
{
	fail_each(_metadata, &self->world, commit_in_the_past);
}

TEST_F(each, read_the_past)
{
	fail_each(_metadata, &self->world, read_the_past);
}

TEST_F(each, wait_for_a_change)
{
	fail_each(_metadata, &self->world, wait_for_a_change);
}

TEST_F(each, partial_rollback)
{
	fail_each(_metadata, &self->world, partial_rollback);
}

TEST_F(each, take_a_forwarded_value)
{
	fail_each(_metadata, &self->world, take_a_forwarded_value);
}

TEST_F(each, inspect)
{
	fail_each(_metadata, &self->world, inspect);
}

TEST_HARNESS_MAIN
