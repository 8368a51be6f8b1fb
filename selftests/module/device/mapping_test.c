// SPDX-License-Identifier: GPL-2.0
/* The store's and the slots' mappings, as fork(), mlockall() and a debugger meet them. */
#include <errno.h>
#include <fcntl.h>
#include <sys/ptrace.h>
#include <kselftest_harness.h>

#include "guest.h"
#include "raw.h"
#include "test_region.h"
#include "workers.h"

#define MIB		(1 << 20)
#define STORE_BYTES	(512 * MIB)
#define OBJECT_BYTES	(MIB / 2)
/* The most that a process's page tables may grow by for reasons of its own, in kB. */
#define SLACK_KB	(16 * getpagesize() / 1024)

FIXTURE(mapping) {
	struct raw_region region;
	struct raw_slot slot;
	const char *store, *object;
	uint64_t ref;
	int memory;
};

#define fixture_t FIXTURE_DATA(mapping)

static char data[OBJECT_BYTES], seen[OBJECT_BYTES], zeros[OBJECT_BYTES];

FIXTURE_SETUP(mapping)
{
	struct stmk_read_args peek = { .flags = STMK_READ_PEEK };

	/* No two pages of the object are alike. */
	for (size_t i = 0; i < sizeof(data); i++)
		data[i] = 1 + i % 251;
	ASSERT_EQ(0, raw_open(&self->region, NULL, 0, STORE_BYTES));
	ASSERT_EQ(0, raw_slot_open(&self->region, &self->slot));
	ASSERT_EQ(0, raw_create(&self->slot, data, sizeof(data), &self->ref));
	peek.ref = self->ref;
	ASSERT_EQ(0, raw_call(&self->slot, STMK_IOC_READ, &peek));
	self->store = raw_map_store(&self->region);
	ASSERT_NE(NULL, self->store);
	self->object = self->store + peek.offset + sizeof(struct stmk_version);
	self->memory = open("/proc/self/mem", O_RDWR);
	ASSERT_LE(0, self->memory);
}

FIXTURE_TEARDOWN(mapping)
{
}

static uint64_t status_kb(const char *key)
{
	return guest_number("/proc/self/status", key);
}

static uint64_t page_tables_of_a_child_kb(void)
{
	uint64_t *kb = workers_shared(sizeof(*kb));
	pid_t child = fork();

	if (!child) {
		*kb = status_kb("VmPTE:");
		_exit(0);
	}
	test_must(-guest_wait(child), __func__);
	return *kb;
}

/* Frees the object, and gives its pages back. */
static int discard(fixture_t *self)
{
	return raw_begin(&self->slot, STMK_TX_RESTART) ?:
	       raw_commit(&self->slot, STMK_OP_FREE, self->ref, NULL, 0) ?:
	       raw_ioctl(self->region.fd, STMK_IOC_COLLECT, NULL);
}

TEST_F(mapping, fork_copies_none_of_the_stores_page_tables)
{
	uint64_t before = page_tables_of_a_child_kb(), ours = status_kb("VmPTE:");

	for (size_t at = 0; at < STORE_BYTES; at += MIB)
		(void)*(const volatile char *)(self->store + at);
	ASSERT_GT(status_kb("VmPTE:"), ours + STORE_BYTES / getpagesize() * 7 / 1024);
	EXPECT_LE(page_tables_of_a_child_kb(), before + SLACK_KB);
}

static int use_the_inherited_store(fixture_t *self)
{
	if (memcmp(self->object, data, sizeof(data)))
		return 1;
	if (!mprotect((void *)self->store, getpagesize(), PROT_READ | PROT_WRITE))
		return 2;
	raise(SIGSTOP);
	return memcmp(self->object, zeros, sizeof(zeros)) ? 3 : 0;
}

TEST_F(mapping, a_child_reads_the_inherited_store_and_loses_its_freed_pages)
{
	pid_t child;
	int status;

	ASSERT_EQ(0, memcmp(self->object, data, sizeof(data)));
	child = fork();
	if (!child)
		_exit(use_the_inherited_store(self));
	ASSERT_EQ(child, waitpid(child, &status, WUNTRACED));
	ASSERT_TRUE(WIFSTOPPED(status));
	EXPECT_EQ(0, discard(self));
	kill(child, SIGCONT);
	EXPECT_EQ(0, guest_wait(child));
}

/* Reads as gdb does. Gives the count of bytes, or -1. */
static ssize_t peek(fixture_t *self, const void *address, size_t size)
{
	memset(seen, 0xff, size);
	return pread64(self->memory, seen, size, (uintptr_t)address);
}

TEST_F(mapping, a_debugger_reads_an_object_and_zeros_once_it_is_freed)
{
	ASSERT_EQ(sizeof(data), peek(self, self->object, sizeof(data)));
	EXPECT_EQ(0, memcmp(seen, data, sizeof(data)));
	ASSERT_EQ(0, discard(self));
	ASSERT_EQ(sizeof(data), peek(self, self->object, sizeof(data)));
	EXPECT_EQ(0, memcmp(seen, zeros, sizeof(zeros)));
}

TEST_F(mapping, a_debugger_reads_a_part_of_the_store_up_to_its_end)
{
	size_t page = getpagesize(), skipped = page - (uintptr_t)self->object % page;
	char *part = mmap(NULL, 2 * page, PROT_READ, MAP_SHARED, self->region.fd,
			  self->object + skipped - self->store);

	ASSERT_NE(MAP_FAILED, part);
	ASSERT_EQ(0, munmap(part + page, page));
	ASSERT_EQ(page - 3, peek(self, part + 3, page));
	EXPECT_EQ(0, memcmp(seen, data + skipped + 3, page - 3));
}

TEST_F(mapping, ptrace_reads_an_object_and_cannot_write_it)
{
	pid_t child = fork();
	long word;

	if (!child)
		_exit(ptrace(PTRACE_TRACEME, 0, NULL, NULL) ?: raise(SIGSTOP));
	ASSERT_EQ(child, waitpid(child, NULL, 0));
	word = ptrace(PTRACE_PEEKDATA, child, self->object, NULL);
	EXPECT_EQ(0, memcmp(&word, data, sizeof(word)));
	EXPECT_EQ(-1, ptrace(PTRACE_POKEDATA, child, self->object, NULL));
	EXPECT_EQ(-1, pwrite64(self->memory, zeros, sizeof(word), (uintptr_t)self->object));
	EXPECT_EQ(0, memcmp(self->object, data, sizeof(data)));
	kill(child, SIGKILL);
	EXPECT_EQ(128 + SIGKILL, guest_wait(child));
}

TEST_F(mapping, a_debugger_reads_a_slot_and_cannot_write_it)
{
	size_t bytes = self->slot.bytes;
	char *page = (char *)self->slot.page;

	ASSERT_LE(bytes, sizeof(seen));
	memcpy(page + bytes - 8, data, 8);
	ASSERT_EQ(bytes - 1, peek(self, page + 1, bytes - 1));
	EXPECT_EQ(0, memcmp(seen + bytes - 9, data, 8));
	EXPECT_EQ(-1, pwrite64(self->memory, zeros, 8, (uintptr_t)page + bytes - 8));
	EXPECT_EQ(0, memcmp(page + bytes - 8, data, 8));
}

TEST_F(mapping, mlockall_neither_fills_nor_pins_the_store)
{
	uint64_t before = status_kb("VmPTE:"), locked;
	struct raw_slot slot;

	ASSERT_EQ(0, mlockall(MCL_CURRENT | MCL_FUTURE));
	locked = status_kb("VmLck:");
	EXPECT_LT(locked, STORE_BYTES / 4 / 1024);
	ASSERT_NE(NULL, raw_map_store(&self->region));
	ASSERT_EQ(0, raw_slot_open(&self->region, &slot));
	EXPECT_EQ(locked, status_kb("VmLck:"));
	EXPECT_LE(status_kb("VmPTE:"), before + SLACK_KB);

	EXPECT_EQ(0, memcmp(self->object, data, sizeof(data)));
	ASSERT_EQ(0, discard(self));
	EXPECT_EQ(0, memcmp(self->object, zeros, sizeof(zeros)));
}

TEST_F(mapping, the_store_cannot_be_executed)
{
	EXPECT_EQ(-1, mprotect((void *)self->store, getpagesize(), PROT_READ | PROT_EXEC));
	EXPECT_EQ(EACCES, errno);
}

TEST_HARNESS_MAIN
