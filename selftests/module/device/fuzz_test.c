// SPDX-License-Identifier: GPL-2.0
/*
 * Seeded random ioctls, mappings and forks, by processes that share a region, while a
 * thread of each scribbles on that process's own slots and replaces them. The debug
 * kernel is the judge. STMK_FUZZ_SECONDS makes it run that long.
 */
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stmk.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <kselftest_harness.h>

#include "calls.h"
#include "guest.h"
#include "pace.h"
#include "raw.h"
#include "test_region.h"
#include "workers.h"

#define NAME		"fuzz"
#define PROCESSES	2
#define ROUND_BYTES	6000
#define READ_WRITE	(PROT_READ | PROT_WRITE)

static struct raw_region members[2];	/* read-only, and not */
/* Each stays mapped at one address, to something, so that the scribbler needs no lock. */
static struct raw_slot slots[CALLS_SLOTS];
static char *arena;			/* for mappings of any kind */
static size_t page, arena_pages;
static bool round_over;

static void *map_slot(unsigned int slot, int fd)
{
	return mmap(slots[slot].page, members[1].args.slot_bytes, READ_WRITE,
		    MAP_SHARED | (slots[slot].page ? MAP_FIXED : 0) | (fd < 0 ? MAP_ANONYMOUS : 0),
		    fd, fd < 0 ? 0 : STMK_OFFSET_SLOT);
}

static void find_number(struct raw_slot *slot)
{
	struct stmk_slot_args args = { .address = (uintptr_t)slot->page };

	for (int i = 0; i < 2; i++) {
		if (raw_ioctl(members[i].fd, STMK_IOC_SLOT, &args))
			continue;
		slot->fd = members[i].fd;
		slot->id = args.slot;
	}
}

static struct stmk_slot_page *open_slot(unsigned int slot, bool writable)
{
	if (map_slot(slot, members[writable].fd) == MAP_FAILED)
		calls_fail("a slot can be mapped");
	find_number(&slots[slot]);
	return slots[slot].page;
}

static void close_slot(unsigned int slot)
{
	map_slot(slot, -1);
}

static int do_ioctl(unsigned int slot, unsigned int cmd, void *args)
{
	if (slot == CALLS_REGION)
		return raw_ioctl(members[calls_byte() < 200].fd, cmd, args);
	/* A number that has gone stale may be the honest slot's by now. */
	find_number(&slots[slot]);
	if (slot && slots[slot].id == slots[0].id)
		return -EBADF;
	return raw_call(&slots[slot], cmd, args);
}

static uint64_t bad_address(void)
{
	const uint64_t addresses[] = { 0, 1, -8ULL, 1ULL << 63, (uintptr_t)arena - 4 };

	return addresses[calls_byte() % ARRAY_SIZE(addresses)];
}

/* Any number and any bytes, but no address that is ours, and no time to come. */
static void any_ioctl(void)
{
	unsigned int nr = calls_byte() % 64, size = 8 * (calls_byte() % 9);
	unsigned int cmd = _IOC(calls_byte() % 4, STMK_IOC_MAGIC, nr, size);
	uint64_t args[8];

	for (int i = 0; i < ARRAY_SIZE(args); i++)
		args[i] = calls_byte() % 4 ? 0 : calls_byte();
	/* A slot's calls have their own steps, and here get no further than its number. */
	args[0] |= nr >= _IOC_NR(STMK_IOC_BEGIN) ? 1U << 20 : 0;
	raw_ioctl(members[calls_byte() % 2].fd, cmd, calls_byte() % 8 ? args : NULL);
}

/* Reads what is mapped at @at, if anything, by way of the kernel so that no signal comes. */
static void touch(const char *at)
{
	access(at, F_OK);
}

static void do_fork(void)
{
	pid_t child = fork();

	if (!child) {
		touch(arena + calls_byte() % arena_pages * page);
		_exit(raw_begin(&slots[1], STMK_TX_RESTART) == -EBADF ? 0 : 1);
	}
	if (guest_wait(child))
		calls_fail("a child cannot use its parent's slot");
}

static void use_names(void)
{
	char name[] = { 'a' + calls_byte() % 2, 0 };
	struct stmk_link_args link = { (uintptr_t)name, 1, 0 };
	struct stmk_region_record records[3];
	struct stmk_list_args list = { (uintptr_t)records, calls_byte() % 4, 0 };
	unsigned int what = calls_byte() % 4;
	struct raw_region region;

	if (what == 0) {
		stmk_unlink(name);
	} else if (what == 1) {
		region.fd = open(STMK_DEVICE, O_RDWR);
		raw_ioctl(region.fd, STMK_IOC_LIST, &list);
		close(region.fd);
	} else if (!raw_open(&region, what == 2 ? name : NULL, calls_byte() % 16,
			     STMK_REGION_MIN)) {
		raw_ioctl(region.fd, STMK_IOC_LINK, &link);
		close(region.fd);
	}
}

static void do_other(void)
{
	static const int advice[] = {
		MADV_DONTNEED, MADV_REMOVE, MADV_DOFORK, MADV_DONTFORK, MADV_WILLNEED, MADV_FREE,
		MADV_DODUMP, MADV_WIPEONFORK, MADV_PAGEOUT, MADV_POPULATE_READ, MADV_POPULATE_WRITE,
		MADV_HUGEPAGE, MADV_RANDOM,
	};
	const struct raw_region *member = &members[calls_byte() % 2];
	size_t step = member->args.slot_bytes, whole = calls_byte() % 2;
	size_t size = whole ? step : calls_byte() % (step / page + 1) * page;
	char *at = arena + calls_byte() % 3 * step + (whole ? 0 : calls_byte() % 4 * page);
	char *to = arena + calls_byte() % 3 * step;
	int prot = calls_byte() % 4;

	switch (calls_byte() % 12) {
	case 0:
		mmap(at, size, prot, MAP_SHARED | MAP_FIXED, member->fd, STMK_OFFSET_SLOT);
		break;
	case 1:
	case 2:
		mmap(at, size, whole ? PROT_READ : prot,
		     MAP_FIXED | (calls_byte() % 8 ? MAP_SHARED : MAP_PRIVATE) |
		     (calls_byte() % 2 ? MAP_POPULATE : MAP_LOCKED), member->fd,
		     calls_byte() % (member->args.store_bytes / page + 2) * page);
		break;
	case 3:
		mremap(at, size, size + calls_byte() % 2 * page, MREMAP_MAYMOVE | MREMAP_FIXED |
		       (calls_byte() % 4 ? 0 : MREMAP_DONTUNMAP), to);
		break;
	case 4:
		munmap(at, size);
		break;
	case 5:
		mprotect(at, size, prot);
		break;
	case 6:
		madvise(at, size, advice[calls_byte() % ARRAY_SIZE(advice)]);
		break;
	case 7:
		madvise(slots[1].page, size, advice[calls_byte() % ARRAY_SIZE(advice)]);
		break;
	case 8:
		any_ioctl();
		break;
	case 9:
		use_names();
		break;
	case 10:
		if (calls_byte() % 4 == 0)
			do_fork();
		break;
	}
	touch(at);
}

static void *scribble(void *random)
{
	while (!pace_get(round_over)) {
		unsigned int slot = 1 + test_below(random, CALLS_SLOTS - 1);
		struct stmk_slot_page *own = slots[slot].page;
		/* Put back at once, so that most transactions survive it. */
		volatile uint32_t *word = test_below(random, 2) ?
			(uint32_t *)own + test_below(random, 32) :
			(uint32_t *)&own->log[STMK_LOG_INDEX(own->head - test_below(random, 8))] +
			test_below(random, 4);
		uint32_t old = *word, flip = 1U << test_below(random, 32);

		for (int i = 0; i < 100; i++)
			*word = i % 2 ? old : old ^ flip;
		/* Leave the callers most of the CPUs. */
		if (!test_below(random, 100))
			sched_yield();
		if (!test_below(random, 5000))
			map_slot(slot, members[1].fd);
	}
	return NULL;
}

static int run_round(unsigned int id, void *seed)
{
	struct calls_host host = {
		.open = open_slot,
		.close = close_slot,
		.ioctl = do_ioctl,
		.other = do_other,
		.bad_address = bad_address,
		.eventfd = eventfd(0, EFD_NONBLOCK),
	};
	uint64_t random = *(uint64_t *)seed + id;
	uint8_t bytes[ROUND_BYTES];
	pthread_t scribbler;

	for (int i = 0; i < ROUND_BYTES; i++)
		bytes[i] = test_random(&random);
	for (int slot = 0; slot < CALLS_SLOTS; slot++)
		slots[slot] = (struct raw_slot){ members[1].fd, UINT32_MAX, map_slot(slot, -1), 0 };
	if (pthread_create(&scribbler, NULL, scribble, &random))
		return -EAGAIN;
	/* Last, and behind a page that stays unusable, so that nothing else comes to lie in it. */
	arena_pages = 5 * members[1].args.slot_bytes / page;
	arena = mmap(NULL, (1 + arena_pages) * page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	arena += page;

	calls_start(&host, bytes, sizeof(bytes));
	while (calls_step())
		;
	pace_set(round_over, true);
	return -pthread_join(scribbler, NULL);
}

static uint64_t seconds(void)
{
	return atol(getenv("STMK_FUZZ_SECONDS") ?: "0");
}

FIXTURE(fuzz) {};

FIXTURE_SETUP(fuzz)
{
	page = getpagesize();
}

FIXTURE_TEARDOWN_PARENT(fuzz)
{
	stmk_unlink(NAME);
	stmk_unlink("a");
	stmk_unlink("b");
}

TEST_F_TIMEOUT(fuzz, the_kernel_is_unhurt_and_the_region_empties, 180 + 2 * seconds())
{
	uint64_t random = test_seed(), until = pace_now() + 1000 * PACE_MS * seconds();
	unsigned long round, commits = 0;

	for (round = 0; round < 3 || pace_now() < until; round++) {
		struct stmk_options options = {
			.size = sizeof(options),
			.max_bytes = STMK_REGION_MIN << round % 4 * 2,
			.order = round % 3,
		};
		uint64_t seed = test_random(&random);
		struct stmk_region *region;
		struct stmk_stats stats;

		ASSERT_EQ(0, stmk_open(NAME, STMK_O_CREAT | STMK_O_EXCL, &options, &region));
		ASSERT_EQ(0, raw_open(&members[0], NAME, STMK_OPEN_RDONLY, 0));
		ASSERT_EQ(0, raw_open(&members[1], NAME, 0, 0));
		ASSERT_EQ(0, stmk_unlink(NAME));
		ASSERT_EQ(0, workers_run(PROCESSES, run_round, &seed));

		ASSERT_EQ(0, stmk_gc(region) ?: stmk_stat(region, &stats, sizeof(stats)));
		ASSERT_EQ(0, stats.handles + stats.old_versions + stats.graph_nodes);
		commits += stats.commits;
		close(members[0].fd);
		close(members[1].fd);
		stmk_close(region);
	}
	TH_LOG("%lu rounds, %lu commits", round, commits);
	EXPECT_GT(commits, round);
}

TEST_HARNESS_MAIN
