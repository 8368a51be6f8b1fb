// SPDX-License-Identifier: GPL-2.0
/* Transactions on the plain ioctls, as a program with no library runs them, and the mappings. */
#include <errno.h>
#include <fcntl.h>
#include <linux/stmk.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/uio.h>
#include <kselftest_harness.h>

#include "workers.h"

#define WORKERS		4
#define ROUNDS		1000
#define ADDRESS(p)	((uintptr_t)(p))

struct member {
	struct stmk_open_args info;
	int fd;
	__u32 slot;
	void *page;
	__u64 x, y;
};

static int call(const struct member *m, unsigned long request, void *arg)
{
	return ioctl(m->fd, request, arg) ? -errno : 0;
}

/* The mapping is never looked into. */
static int open_slot(struct member *m)
{
	struct stmk_slot_args args = {};
	int err;

	m->page = mmap(NULL, m->info.slot_bytes, PROT_NONE, MAP_SHARED, m->fd, STMK_OFFSET_SLOT);
	args.address = ADDRESS(m->page);
	err = m->page == MAP_FAILED ? -errno : call(m, STMK_IOC_SLOT, &args);
	m->slot = args.slot;
	return err;
}

static int begin(const struct member *m, __u32 mode)
{
	return call(m, STMK_IOC_BEGIN, &(struct stmk_begin_args){ .slot = m->slot, .mode = mode });
}

static int load(const struct member *m, __u64 ref, __s64 *value)
{
	struct stmk_read_args args = {
		.slot = m->slot, .ref = ref, .data = ADDRESS(value), .capacity = sizeof(*value),
	};

	return call(m, STMK_IOC_READ, &args) ?: args.size ? 0 : -ESTALE;
}

static int commit(const struct member *m, const struct stmk_write *writes, __u32 count)
{
	struct stmk_commit_args args = {
		.slot = m->slot, .nr_writes = count, .writes = ADDRESS(writes),
	};

	return call(m, STMK_IOC_COMMIT, &args);
}

static int give_up(const struct member *m)
{
	return call(m, STMK_IOC_ABORT, &(struct stmk_abort_args){ .slot = m->slot });
}

static __s64 value_of(const struct member *m, __u64 ref)
{
	__s64 value = 0;
	int err = begin(m, STMK_TX_SNAPSHOT) ?: load(m, ref, &value);

	return give_up(m) ?: err ?: value;
}

static struct stmk_counts counts_of(const struct member *m)
{
	struct stmk_counts counts = {};

	call(m, STMK_IOC_STAT, &(struct stmk_stat_args){ ADDRESS(&counts), sizeof(counts), 0 });
	return counts;
}

FIXTURE(plain) {
	struct member m, rival;
};

FIXTURE_SETUP(plain)
{
	struct member *m = &self->m;
	__u64 refs[2], zero = 0;
	struct stmk_reserve_args reserve = { .refs = { ADDRESS(refs), 2, 0 } };
	int device = open(STMK_DEVICE, O_RDWR);

	m->info.flags = STMK_OPEN_CREATE;
	m->fd = ioctl(device, STMK_IOC_OPEN, &m->info);
	ASSERT_LE(0, m->fd);
	close(device);
	ASSERT_EQ(0, open_slot(m));
	reserve.slot = m->slot;
	ASSERT_EQ(0, call(m, STMK_IOC_RESERVE, &reserve));
	ASSERT_EQ(2, reserve.refs.count);
	for (int i = 0; i < 2; i++) {
		struct stmk_write create = { refs[i], ADDRESS(&zero), 8, STMK_OP_CREATE };

		ASSERT_EQ(0, begin(m, STMK_TX_RESTART) ?: commit(m, &create, 1));
	}
	m->x = refs[0];
	m->y = refs[1];
	self->rival = *m;
	ASSERT_EQ(0, open_slot(&self->rival));
}

FIXTURE_TEARDOWN(plain)
{
	close(self->m.fd);
}

/* Moves 1 from x to y, whose sum is always 0. The modes that only read check that alone. */
static int transfer(const struct member *m, __u32 mode)
{
	bool writes = mode != STMK_TX_SNAPSHOT && mode != STMK_TX_READ_ONLY;
	__s64 x = 0, y = 0;
	struct stmk_write both[] = {
		{ m->x, ADDRESS(&x), sizeof(x), STMK_OP_WRITE }, { m->y, 1, 0, STMK_OP_ADD },
	};
	int err = begin(m, mode) ?: load(m, m->x, &x) ?: load(m, m->y, &y) ?: x-- + y ? -EDOM : 0;

	if (!err)
		return commit(m, both, writes ? 2 : 0);
	give_up(m);
	return err == -EAGAIN && !writes ? -EBUSY : err;
}

static int work(unsigned int id, void *arg)
{
	static const __u32 modes[WORKERS] = {
		STMK_TX_RESTART, STMK_TX_REORDER, STMK_TX_READ_ONLY, STMK_TX_SNAPSHOT,
	};
	struct member m = *(struct member *)arg;
	int err = open_slot(&m);

	for (int done = 0; done < ROUNDS && (!err || err == -EAGAIN); done += !err)
		err = transfer(&m, modes[id]);
	return err;
}

TEST_F(plain, processes_transfer_in_every_mode)
{
	ASSERT_EQ(0, workers_run(WORKERS, work, &self->m));
	EXPECT_EQ(-2 * ROUNDS, value_of(&self->m, self->m.x));
	EXPECT_EQ(2 * ROUNDS, value_of(&self->m, self->m.y));
	ASSERT_EQ(0, call(&self->m, STMK_IOC_COLLECT, NULL));
	EXPECT_EQ(0, counts_of(&self->m).old_versions);
	EXPECT_EQ(2 + 2 * ROUNDS, counts_of(&self->m).commits);
}

TEST_F(plain, a_lost_update_is_refused)
{
	struct member *m = &self->m;
	__s64 x;
	struct stmk_write write = { m->x, ADDRESS(&x), sizeof(x), STMK_OP_WRITE };

	for (__u32 mode = STMK_TX_RESTART; mode <= STMK_TX_FORWARD; mode++) {
		ASSERT_EQ(0, begin(m, mode));
		ASSERT_EQ(0, load(m, m->x, &x));
		ASSERT_EQ(0, transfer(&self->rival, STMK_TX_RESTART));
		EXPECT_EQ(-EAGAIN, commit(m, &write, 1));
	}
	EXPECT_EQ(-4, value_of(m, m->x));
}

TEST_F(plain, a_wait_goes_on_until_an_abort_with_no_transaction)
{
	struct member *m = &self->m;
	struct stmk_wait_args wait = { .slot = m->slot };
	struct stmk_wait_args by_fd = { m->slot, STMK_WAIT_EVENTFD, 0, eventfd(0, 0), 0 };
	struct pollfd ready = { by_fd.eventfd, POLLIN, 0 };
	__s64 x;

	ASSERT_EQ(0, begin(m, STMK_TX_RESTART) ?: load(m, m->x, &x));
	EXPECT_EQ(-ETIMEDOUT, call(m, STMK_IOC_WAIT, &wait));
	EXPECT_EQ(0, value_of(m, m->y));
	EXPECT_EQ(-ETIMEDOUT, call(m, STMK_IOC_WAIT, &wait));
	EXPECT_EQ(0, call(m, STMK_IOC_WAIT, &by_fd));
	EXPECT_EQ(0, poll(&ready, 1, 0));
	ASSERT_EQ(0, transfer(&self->rival, STMK_TX_RESTART));
	EXPECT_EQ(1, poll(&ready, 1, 0));
	EXPECT_EQ(0, call(m, STMK_IOC_WAIT, &wait));

	ASSERT_EQ(0, begin(m, STMK_TX_RESTART) ?: load(m, m->x, &x));
	EXPECT_EQ(-ETIMEDOUT, call(m, STMK_IOC_WAIT, &wait));
	EXPECT_EQ(0, give_up(m));
	EXPECT_EQ(0, call(m, STMK_IOC_WAIT, &wait));
}

TEST_F(plain, each_bad_write_has_its_error_and_spoils_the_commit)
{
	struct member *m = &self->m;
	__u64 value = 9, data = ADDRESS(&value), theirs;
	struct stmk_reserve_args reserve = { self->rival.slot, 0, { ADDRESS(&theirs), 1, 0 } };
	int reserved = call(m, STMK_IOC_RESERVE, &reserve);
	const struct { struct stmk_write write; int err; } cases[] = {
		{ { m->x + (1ULL << 40), data, 8, STMK_OP_WRITE }, -ESTALE },
		{ { m->x + (1ULL << 40), 0, 0, STMK_OP_FREE }, -ESTALE },
		{ { m->x, data, 8, STMK_OP_CREATE }, -ESTALE },
		{ { theirs, data, 8, STMK_OP_CREATE }, -ESTALE },
		{ { m->x, data, 0, STMK_OP_WRITE }, -EINVAL },
		{ { m->x, data, STMK_OBJECT_MAX + 1, STMK_OP_WRITE }, -EMSGSIZE },
		{ { m->x, 1, 1, STMK_OP_ADD }, -EMSGSIZE },
		{ { m->x, 8, 8, STMK_OP_WRITE }, -EFAULT },
		{ { m->x, 8, 1 << 20, STMK_OP_WRITE }, -EFAULT },
		{ { m->x, data, 8, 0 }, -EINVAL },
		{ { m->y, data, 8, STMK_OP_WRITE }, -EINVAL },
		{ { STMK_NAME_REF(0), 0, 0, STMK_OP_FREE }, -EINVAL },
	};
	struct stmk_counts before = counts_of(m);

	ASSERT_EQ(0, reserved);
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct stmk_write both[] = { { m->y, data, 8, STMK_OP_WRITE }, cases[i].write };

		ASSERT_EQ(0, begin(m, STMK_TX_RESTART));
		EXPECT_EQ(cases[i].err, commit(m, both, 2)) TH_LOG("case %zu", i);
	}
	EXPECT_EQ(0, value_of(m, m->y));
	EXPECT_EQ(before.commits, counts_of(m).commits);
	EXPECT_EQ(before.bytes_used, counts_of(m).bytes_used);
}

static int use_parents_slot(unsigned int id __attribute__((unused)), void *m)
{
	return begin(m, STMK_TX_RESTART);
}

TEST_F(plain, calls_out_of_turn)
{
	struct member *m = &self->m;
	__s64 x;

	EXPECT_EQ(-EINVAL, load(m, m->x, &x));
	EXPECT_EQ(-EINVAL, commit(m, NULL, 0));
	EXPECT_EQ(-EINVAL, begin(m, 0));
	EXPECT_EQ(-EBADF, workers_run(1, use_parents_slot, m));
	ASSERT_EQ(0, begin(m, STMK_TX_SNAPSHOT));
	EXPECT_EQ(-EBUSY, begin(m, STMK_TX_RESTART));
	EXPECT_EQ(-EROFS, commit(m, &(struct stmk_write){ m->x, 1, 0, STMK_OP_ADD }, 1));
	ASSERT_EQ(0, munmap(m->page, m->info.slot_bytes));
	EXPECT_EQ(-EBADF, begin(m, STMK_TX_RESTART));
}

static int scribble(unsigned int id __attribute__((unused)), void *address)
{
	/* The kernel would log the fault of a process with no handler. */
	signal(SIGSEGV, _exit);
	*(volatile char *)address = 1;
	return 0;
}

TEST_F(plain, the_store_cannot_be_made_writable)
{
	struct member *m = &self->m;
	size_t page = getpagesize();
	char *store = mmap(NULL, page, PROT_READ, MAP_SHARED, m->fd, STMK_OFFSET_STORE), before;
	struct iovec from = { "x", 1 }, to = { store + 8, 1 };
	int memory = open("/proc/self/mem", O_RDWR);

	ASSERT_NE(MAP_FAILED, store);
	ASSERT_LE(0, memory);
	before = store[8];
	EXPECT_EQ(-1, mprotect(store, page, PROT_READ | PROT_WRITE));
	EXPECT_EQ(EACCES, errno);
	EXPECT_EQ(MAP_FAILED, mmap(NULL, page, PROT_READ | PROT_WRITE, MAP_SHARED, m->fd, 0));
	EXPECT_EQ(EACCES, errno);
	EXPECT_EQ(MAP_FAILED, mmap(NULL, page, PROT_READ | PROT_WRITE, MAP_PRIVATE, m->fd, 0));
	EXPECT_EQ(-1, pwrite(m->fd, "x", 1, 8));
	EXPECT_EQ(-1, pwrite(memory, "x", 1, ADDRESS(store + 8)));
	EXPECT_EQ(-1, process_vm_writev(getpid(), &from, 1, &to, 1, 0));
	EXPECT_EQ(-1, madvise(store, page, MADV_REMOVE));
	EXPECT_EQ(-ECHILD, workers_run(1, scribble, store + 8));
	EXPECT_EQ(before, store[8]);
	EXPECT_EQ(0, transfer(m, STMK_TX_RESTART));
}

TEST_HARNESS_MAIN
