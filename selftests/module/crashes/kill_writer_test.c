// SPDX-License-Identifier: GPL-2.0
/* Writers that are killed at any point leave whole commits, and nothing else. */
#include <errno.h>
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "modes.h"
#include "pace.h"
#include "test_region.h"
#include "workers.h"

#define KILLS	1000
#define LINKS	32
#define PAGES	64
#define PAGE	4096

static const unsigned int modes[] = { MODES_WRITING };

/* A link is null or has a node, filled with its size's low byte. @total sums the sizes. */
struct heap {
	struct stmk_region *region;
	stmk_ref links[LINKS], total;
	uint64_t random[ARRAY_SIZE(modes)];
	bool running[ARRAY_SIZE(modes)];
	unsigned long nodes;
};

struct change {
	const struct heap *heap;
	size_t link, size;
};

static int replace_node(struct stmk_tx *tx, void *arg)
{
	const struct change *change = arg;
	stmk_ref link = change->heap->links[change->link], old = counter_read(tx, link), new = 0;
	int64_t growth = change->size;
	void *data;

	if (old) {
		growth -= stmk_size(tx, old);
		stmk_free(tx, old);
	}
	data = change->size ? stmk_alloc(tx, change->size, &new) : NULL;
	if (data)
		memset(data, change->size, change->size);
	counter_write(tx, link, new);
	return stmk_add(tx, change->heap->total, 0, growth);
}

static int churn(unsigned int id, void *arg)
{
	struct heap *heap = arg;
	struct change change = { .heap = heap };
	uint64_t *random = &heap->random[id];
	int err;

	do {
		change.link = test_below(random, LINKS);
		change.size = test_below(random, 2 << test_below(random, 16));
		err = stmk_run(heap->region, modes[id], replace_node, &change);
		pace_set(heap->running[id], true);
		/* The killer must get a CPU, or it would take a time slice for each kill. */
		if (!test_below(random, 16))
			pace_sleep(1);
	} while (!err);
	return err;
}

static int audit(struct stmk_tx *tx, void *arg)
{
	struct heap *heap = arg;
	const unsigned char *data;
	size_t size, total = 0;

	heap->nodes = 0;
	for (int i = 0; i < LINKS; i++) {
		stmk_ref node = counter_read(tx, heap->links[i]);

		if (!node)
			continue;
		data = stmk_read_whole(tx, node, &size);
		if (!data || data[0] != size % 256 || memcmp(data, data + 1, size - 1))
			return -EDOM;
		total += size;
		heap->nodes++;
	}
	return counter_read(tx, heap->total) == total ? 0 : -ERANGE;
}

static int empty_all(unsigned int id __attribute__((unused)), void *heap)
{
	struct change change = { .heap = heap };
	int err = 0;

	for (; change.link < LINKS && !err; change.link++)
		err = stmk_run(change.heap->region, STMK_AUTO, replace_node, &change);
	return err;
}

TEST(a_thousand_kills_lose_no_byte)
{
	struct heap *heap = workers_shared(sizeof(*heap));
	struct stmk_stats before, after;
	uint64_t random = test_seed();
	struct workers *workers;

	heap->region = test_region_open(NULL);
	counters_new(heap->region, heap->links, LINKS, STMK_NULL);
	heap->total = counter_new(heap->region, 0);
	before = test_region_settle(heap->region);
	for (size_t id = 0; id < ARRAY_SIZE(modes); id++)
		heap->random[id] = test_random(&random);

	workers = workers_start(ARRAY_SIZE(modes), churn, heap);
	for (unsigned long kill = 0; kill < test_scale(KILLS); kill++) {
		unsigned int id = kill % ARRAY_SIZE(modes);

		/* Now and then it dies before its first commit. */
		if (test_below(&random, 8))
			ASSERT_TRUE(pace_await(pace_get(heap->running[id])));
		pace_sleep(test_below(&random, PACE_MS));
		workers_restart(workers, id);
		pace_set(heap->running[id], false);
		if (kill % 10 == 0)
			ASSERT_EQ(0, stmk_run(heap->region, STMK_SNAPSHOT, audit, heap));
	}
	ASSERT_EQ(0, workers_kill(workers));
	ASSERT_EQ(0, stmk_run(heap->region, STMK_SNAPSHOT, audit, heap));
	EXPECT_EQ(before.objects + heap->nodes, test_region_objects(heap->region));

	ASSERT_EQ(0, workers_run(1, empty_all, heap));
	after = test_region_settle(heap->region);
	EXPECT_EQ(1, after.handles);
	EXPECT_EQ(0, after.old_versions);
	EXPECT_EQ(before.bytes_used, after.bytes_used);
	/* The links and the total may have come to lie on a page each. */
	EXPECT_GE(before.bytes_resident + (LINKS + 1) * getpagesize(), after.bytes_resident);
	stmk_close(heap->region);
}

struct pages {
	struct stmk_region *region;
	unsigned int mode;
	stmk_ref refs[PAGES], whole;
	bool committing, stuck;
	int faults;
};

FIXTURE(commit) {
	struct pages *pages;
};

MODE_VARIANTS(commit);
ADD_WRITERS(commit);

static int make_pages(struct stmk_tx *tx, void *arg)
{
	struct pages *pages = arg;

	for (int i = 0; i < PAGES; i++)
		stmk_alloc(tx, PAGE, &pages->refs[i]);
	return !stmk_alloc(tx, PAGES * PAGE, &pages->whole);
}

FIXTURE_SETUP(commit)
{
	self->pages = workers_shared(sizeof(*self->pages));
	self->pages->region = test_region_open_as(variant->flags, NULL);
	self->pages->mode = variant->mode;
	ASSERT_EQ(0, stmk_run(self->pages->region, STMK_AUTO, make_pages, self->pages));
}

FIXTURE_TEARDOWN(commit)
{
	stmk_close(self->pages->region);
}

static int paint_pages(struct stmk_tx *tx, void *arg)
{
	struct pages *pages = arg;

	pace_set(pages->committing, false);
	for (int i = 0; i < PAGES; i++) {
		char *data = stmk_modify(tx, pages->refs[i], PAGE);

		if (data)
			memset(data, data[0] + 1, PAGE);
	}
	pace_set(pages->committing, true);
	return 0;
}

static int paint_for_ever(unsigned int id __attribute__((unused)), void *arg)
{
	struct pages *pages = arg;
	int err;

	while (!(err = stmk_run(pages->region, pages->mode, paint_pages, pages)))
		;
	return err;
}

static int compare_pages(struct stmk_tx *tx, void *arg)
{
	const struct pages *pages = arg;
	const char *first = stmk_read(tx, pages->refs[0], PAGE), *data;

	if (!first || memcmp(first, first + 1, PAGE - 1))
		return -EDOM;
	for (int i = 1; i < PAGES; i++) {
		data = stmk_read(tx, pages->refs[i], PAGE);
		if (!data || memcmp(first, data, PAGE))
			return -EDOM;
	}
	return 0;
}

TEST_F(commit, of_64_pages_is_all_or_nothing)
{
	struct pages *pages = self->pages;
	uint64_t used = test_region_settle(pages->region).bytes_used, random = test_seed();

	/* Only the kills that find it past its body count. */
	for (unsigned long hits = 0; hits < test_scale(100); hits += pages->committing) {
		struct workers *painter;

		pages->committing = false;
		painter = workers_start(1, paint_for_ever, pages);
		ASSERT_TRUE(pace_await(pace_get(pages->committing)));
		pace_sleep(test_below(&random, PACE_MS));
		ASSERT_EQ(0, workers_kill(painter));
		ASSERT_EQ(0, stmk_run(pages->region, STMK_SNAPSHOT, compare_pages, pages));
	}
	EXPECT_EQ(used, test_region_settle(pages->region).bytes_used);
}

static void *report_fault(void *arg)
{
	struct pages *pages = arg;
	struct uffd_msg message;

	if (read(pages->faults, &message, sizeof(message)) == sizeof(message))
		pace_set(pages->stuck, true);
	return NULL;
}

/* The middle of its private copy never comes back, so the commit stalls half-way through it. */
static int paint_with_a_hole(struct stmk_tx *tx, void *arg)
{
	struct pages *pages = arg;
	char *data = stmk_modify(tx, pages->whole, PAGES * PAGE);
	uintptr_t hole = ((uintptr_t)data + PAGES * PAGE / 2) & -(uintptr_t)getpagesize();
	struct uffdio_register range = {
		.range = { hole, getpagesize() }, .mode = UFFDIO_REGISTER_MODE_MISSING,
	};

	memset(data, 1, PAGES * PAGE);
	paint_pages(tx, pages);
	if (madvise((void *)hole, getpagesize(), MADV_DONTNEED) ||
	    ioctl(pages->faults, UFFDIO_REGISTER, &range))
		return -errno;
	return 0;
}

static int stall(unsigned int id __attribute__((unused)), void *arg)
{
	struct uffdio_api api = { .api = UFFD_API };
	struct pages *pages = arg;
	pthread_t thread;

	pages->faults = syscall(SYS_userfaultfd, O_CLOEXEC);
	if (pages->faults < 0 || ioctl(pages->faults, UFFDIO_API, &api))
		return -errno;
	return -pthread_create(&thread, NULL, report_fault, pages) ?:
	       stmk_run(pages->region, pages->mode, paint_with_a_hole, pages) ?: -EDOM;
}

TEST_F(commit, killed_half_way_through_its_copying_leaves_nothing)
{
	struct pages *pages = self->pages;
	struct stmk_stats before = test_region_settle(pages->region), after;
	struct workers *painter = workers_start(1, stall, pages);

	ASSERT_TRUE(pace_await(pace_get(pages->stuck)));
	/* It holds up nobody meanwhile. */
	counter_free(pages->region, counter_new(pages->region, 0));
	EXPECT_LT(before.bytes_used + PAGES * PAGE, test_region_settle(pages->region).bytes_used);
	ASSERT_EQ(0, workers_kill(painter));

	after = test_region_settle(pages->region);
	EXPECT_EQ(before.commits + 2, after.commits);
	EXPECT_EQ(before.bytes_used, after.bytes_used);
	EXPECT_EQ(0, counter_get(pages->region, pages->whole));
	EXPECT_EQ(0, counter_get(pages->region, pages->refs[0]));
}

TEST_HARNESS_MAIN
