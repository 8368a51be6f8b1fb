// SPDX-License-Identifier: GPL-2.0
/* What a process can see, whose slots it can use, and what needs permission. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stmk.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <kselftest_harness.h>

#include "guest.h"
#include "raw.h"

#define MIB	(1 << 20)
#define NAME	"isolation"
#define ALICE	7011
#define BOB	7012
#define SECRET	0x5ec2e75ec2e75ec2ULL

FIXTURE(isolation) {
	struct raw_region region;
	struct raw_slot slot;
	uint64_t x, y;
};

FIXTURE_SETUP(isolation)
{
	guest_become(ALICE);
	ASSERT_EQ(0, raw_open(&self->region, NAME, STMK_OPEN_CREATE | STMK_OPEN_TEMPORARY,
			      4 * MIB));
	ASSERT_EQ(0, raw_slot_open(&self->region, &self->slot));
	ASSERT_EQ(0, raw_create(&self->slot, "x", 1, &self->x));
	ASSERT_EQ(0, raw_create(&self->slot, "y", 1, &self->y));
}

FIXTURE_TEARDOWN(isolation)
{
	stmk_unlink(NAME);
}

/* Leaves the secret in pages and slabs that the kernel is about to hand out again. */
static int spread_secret(void)
{
	static uint64_t secret[MIB / sizeof(uint64_t)];
	struct raw_slot slots[8];
	struct raw_region region;
	uint64_t ref;
	int err;

	for (size_t i = 0; i < ARRAY_SIZE(secret); i++)
		secret[i] = SECRET;
	err = raw_open(&region, NULL, 0, 0);
	for (int i = 0; i < ARRAY_SIZE(slots) && !err; i++) {
		err = raw_slot_open(&region, &slots[i]) ?:
		      raw_create(&slots[i], secret, sizeof(secret), &ref) ?:
		      raw_create(&slots[i], secret, 2048, &ref);
		if (!err)
			memcpy(slots[i].page, secret, slots[i].bytes);
	}
	for (int i = 0; i < ARRAY_SIZE(slots) && !err; i++)
		raw_slot_close(&slots[i]);
	close(region.fd);
	return err;
}

/* Counts the secret, and what looks like a kernel address. A small negative number does not. */
static size_t leaks_in(const void *memory, size_t size)
{
	const uint64_t *word = memory;
	size_t count = 0;

	for (; size >= sizeof(*word); size -= sizeof(*word), word++)
		count += *word == SECRET || (*word >> 48 == 0xffff && *word < -(1ULL << 24));
	return count;
}

TEST_F(isolation, nothing_of_the_kernel_or_of_another_region_shows)
{
	static uint64_t out[64 * 1024];
	static const char zeros[40000];
	struct stmk_list_args list = { .records = (uintptr_t)out, .count = 1000 };
	struct stmk_stat_args stat = { .counts = (uintptr_t)out, .size = 4096 };
	const struct stmk_header *header;
	struct raw_slot reader, writer;
	uint64_t ref;

	ASSERT_EQ(0, spread_secret());
	ASSERT_EQ(0, raw_slot_open(&self->region, &reader));
	ASSERT_EQ(0, raw_slot_open(&self->region, &writer));
	/* An overtaken reader, so that the store has nodes, edges and visible readers too. */
	ASSERT_EQ(0, raw_begin(&reader, STMK_TX_REORDER) ?: raw_read(&reader, self->x, out, 1));
	ASSERT_EQ(0, raw_begin(&writer, STMK_TX_RESTART));
	ASSERT_EQ(0, raw_commit(&writer, STMK_OP_WRITE, self->x, "z", 1));
	for (uint32_t size = 1; size <= sizeof(zeros); size += 1 + size / 4) {
		ASSERT_EQ(0, raw_create(&writer, zeros, size, &ref));
		ASSERT_EQ(0, raw_begin(&self->slot, STMK_TX_RESTART));
		ASSERT_EQ(0, raw_read(&self->slot, ref, out, sizeof(out)));
		ASSERT_EQ(0, memcmp(out, zeros, sizeof(zeros)));
		ASSERT_EQ(0, raw_commit(&self->slot, STMK_OP_WRITE, self->y, "z", 1));
	}

	ASSERT_EQ(0, raw_ioctl(self->region.fd, STMK_IOC_STAT, &stat));
	EXPECT_EQ(0, leaks_in(out, sizeof(out)));
	ASSERT_EQ(0, raw_ioctl(self->region.fd, STMK_IOC_GRAPH, &list));
	EXPECT_GT(list.count, 2);
	EXPECT_EQ(0, leaks_in(out, sizeof(out)));
	EXPECT_EQ(0, leaks_in(reader.page, reader.bytes));
	EXPECT_EQ(0, leaks_in(writer.page, writer.bytes));
	header = raw_map_store(&self->region);
	EXPECT_EQ(0, leaks_in(header, header->table + header->table_bytes));
	EXPECT_EQ(0, leaks_in((const char *)header + header->heap, header->heap_bytes));
}

TEST_F(isolation, a_page_that_was_given_back_reads_as_zeros)
{
	static char ones[MIB];
	const char *store = raw_map_store(&self->region);
	struct stmk_read_args peek = { .flags = STMK_READ_PEEK };
	uint64_t ref;

	memset(ones, 1, sizeof(ones));
	ASSERT_EQ(0, raw_create(&self->slot, ones, sizeof(ones), &ref));
	peek.ref = ref;
	ASSERT_EQ(0, raw_call(&self->slot, STMK_IOC_READ, &peek));
	store += peek.offset + sizeof(struct stmk_version);
	ASSERT_EQ(0, memcmp(store, ones, sizeof(ones)));

	ASSERT_EQ(0, raw_begin(&self->slot, STMK_TX_RESTART));
	ASSERT_EQ(0, raw_commit(&self->slot, STMK_OP_FREE, ref, NULL, 0));
	ASSERT_EQ(0, raw_ioctl(self->region.fd, STMK_IOC_COLLECT, NULL));
	ASSERT_EQ(0, spread_secret());
	memset(ones, 0, sizeof(ones));
	EXPECT_EQ(0, memcmp(store, ones, sizeof(ones)));
}

TEST_F(isolation, the_store_cannot_be_written)
{
	void *store = (void *)raw_map_store(&self->region);
	int fd = self->region.fd, memory, pipes[2];
	size_t page = getpagesize();

	EXPECT_EQ(MAP_FAILED, mmap(NULL, page, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0));
	EXPECT_EQ(MAP_FAILED, mmap(NULL, page, PROT_READ | PROT_WRITE, MAP_PRIVATE, fd, 0));
	EXPECT_EQ(-1, mprotect(store, page, PROT_READ | PROT_WRITE));
	EXPECT_EQ(-1, madvise(store, page, MADV_REMOVE));
	EXPECT_EQ(-1, pwrite(fd, "a", 1, 0));
	ASSERT_EQ(0, pipe(pipes));
	ASSERT_EQ(1, write(pipes[1], "a", 1));
	EXPECT_EQ(-1, read(pipes[0], store, 1));
	/* As a debugger would. */
	guest_become(0);
	memory = open("/proc/self/mem", O_RDWR);
	ASSERT_GE(memory, 0);
	EXPECT_EQ(-1, pwrite(memory, "a", 1, (uintptr_t)store));
}

/* How many of the calls on a slot are not refused with -EBADF. */
static int calls_allowed(const struct raw_slot *slot)
{
	int count = 0;

	for (unsigned int nr = _IOC_NR(STMK_IOC_BEGIN); nr <= _IOC_NR(STMK_IOC_SYNC); nr++) {
		uint64_t args[8] = {};

		count += raw_call(slot, _IOC(_IOC_WRITE, STMK_IOC_MAGIC, nr, 8), args) != -EBADF;
	}
	return count + (raw_begin(slot, STMK_TX_SNAPSHOT) != -EBADF);
}

TEST_F(isolation, nobody_can_use_anothers_slot)
{
	struct stmk_slot_args where = { .address = (uintptr_t)self->slot.page };
	struct raw_slot stolen = self->slot;
	struct raw_region other;
	pid_t child;

	ASSERT_EQ(0, raw_open(&other, NAME, 0, 0));
	stolen.fd = other.fd;
	EXPECT_EQ(0, calls_allowed(&stolen));
	EXPECT_EQ(-EBADF, raw_ioctl(other.fd, STMK_IOC_SLOT, &where));

	/* A child has the descriptor, but not the mapping. */
	EXPECT_EQ(-1, madvise(stolen.page, stolen.bytes, MADV_DOFORK));
	child = fork();
	if (!child)
		_exit(calls_allowed(&self->slot) ?: *(volatile char *)stolen.page);
	EXPECT_EQ(128 + SIGSEGV, guest_wait(child));
	EXPECT_GT(calls_allowed(&self->slot), 0);
}

TEST_F(isolation, a_slot_cannot_be_split_moved_or_doubled)
{
	size_t bytes = self->slot.bytes, page = getpagesize();
	void *to = mmap(NULL, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	void *at = self->slot.page;

	EXPECT_EQ(-1, munmap(at, page));
	EXPECT_EQ(-1, mprotect(at, page, PROT_READ));
	EXPECT_EQ(MAP_FAILED, mremap(at, bytes, bytes, MREMAP_MAYMOVE | MREMAP_FIXED, to));
	EXPECT_EQ(MAP_FAILED, mremap(at, bytes, bytes + page, MREMAP_MAYMOVE));
	EXPECT_EQ(MAP_FAILED, mremap(at, 0, bytes, MREMAP_MAYMOVE));
	EXPECT_EQ(0, raw_begin(&self->slot, STMK_TX_SNAPSHOT));
	EXPECT_NE(0, self->slot.page->snapshot);
}

/* It would commit, and then sleep for its source before the journal had been emptied. */
TEST_F(isolation, a_forged_mode_gets_no_commit_past_its_source)
{
	struct stmk_write write = { self->x, (uintptr_t)"X", 1, STMK_OP_WRITE };
	struct stmk_publish_args publish = { .nr_writes = 1, .writes = (uintptr_t)&write };
	struct stmk_commit_args commit = {
		.nr_writes = 1, .writes = publish.writes, .deadline = 1,
	};
	struct raw_slot taker;
	char byte;

	ASSERT_EQ(0, raw_slot_open(&self->region, &taker));
	ASSERT_EQ(0, raw_begin(&self->slot, STMK_TX_FORWARD));
	ASSERT_EQ(0, raw_call(&self->slot, STMK_IOC_PUBLISH, &publish));
	ASSERT_EQ(0, raw_begin(&taker, STMK_TX_FORWARD));
	ASSERT_EQ(0, raw_read(&taker, self->x, &byte, 1));
	ASSERT_EQ('X', byte);
	taker.page->log[0].ref = STMK_LOG_BEGIN | STMK_TX_RESTART;
	write.ref = self->y;
	EXPECT_EQ(-ETIMEDOUT, raw_call(&taker, STMK_IOC_COMMIT, &commit));
	ASSERT_EQ(0, raw_begin(&taker, STMK_TX_SNAPSHOT));
	ASSERT_EQ(0, raw_read(&taker, self->y, &byte, 1));
	EXPECT_EQ('y', byte);
}

TEST_F(isolation, a_huge_timer_slack_does_not_prolong_a_wait_for_a_lease)
{
	struct stmk_priority_args priority = {
		.lease_ns = 100000000, .deadline = STMK_NO_DEADLINE,
	};
	struct raw_slot rival;
	char byte;

	ASSERT_EQ(0, raw_slot_open(&self->region, &rival) ?: raw_begin(&rival, STMK_TX_RESTART));
	ASSERT_EQ(0, prctl(PR_SET_TIMERSLACK, LONG_MAX / 2));
	ASSERT_EQ(0, raw_call(&self->slot, STMK_IOC_PRIORITY, &priority));
	ASSERT_EQ(0, raw_read(&self->slot, self->x, &byte, 1));
	EXPECT_EQ(0, raw_commit(&rival, STMK_OP_WRITE, self->x, "X", 1));
}

TEST_F(isolation, opening_and_unlinking_need_permission)
{
	struct raw_region other;

	guest_become(BOB);
	EXPECT_EQ(-EACCES, raw_open(&other, NAME, 0, 0));
	EXPECT_EQ(-EACCES, raw_open(&other, NAME, STMK_OPEN_CREATE, 0));
	EXPECT_EQ(-EPERM, stmk_unlink(NAME));
	ASSERT_EQ(0, raw_open(&other, NAME, STMK_OPEN_RDONLY, 0));
	EXPECT_EQ(-1, fchmod(other.fd, 0666));

	guest_become(ALICE);
	ASSERT_EQ(0, fchmod(self->region.fd, 0600));
	guest_become(BOB);
	EXPECT_EQ(-EACCES, raw_open(&other, NAME, STMK_OPEN_RDONLY, 0));
	guest_become(0);
	EXPECT_EQ(0, raw_open(&other, NAME, 0, 0));
	EXPECT_EQ(0, stmk_unlink(NAME));
}

TEST_HARNESS_MAIN
