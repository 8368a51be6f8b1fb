// SPDX-License-Identifier: MIT
#include <linux/stmk.h>

#include "util/barrier.h"
#include "util/checker.h"
#include "util/sanitizer.h"

/* Valgrind's requests are a few inline instructions, and need nothing at run time. */
#if __has_include("valgrind/memcheck.h")
#include <valgrind/memcheck.h>
#else
#define VALGRIND_MAKE_MEM_DEFINED(start, size)	((void)(start), (void)(size), 0)
#define VALGRIND_STACK_REGISTER(bottom, top)	((void)(bottom), (void)(top), 0)
#define VALGRIND_STACK_DEREGISTER(id)		((void)(id))
#endif

/* No object has this ref. It stands for the commits of all forwarding transactions. */
#define FORWARDERS	0

/*
 * ThreadSanitizer names each happens-before edge by an address. An object has none that
 * is the same in each version and each opening of its region, so it borrows one of these.
 * Two objects that share one can hide a race, but cannot cause a false report.
 */
static char edges[1 << 16];

static void *edge(uint64_t region, uint64_t ref)
{
	uint64_t start = (region + (ref >> 32)) * 0x9e3779b97f4a7c15ULL >> 32;

	return &edges[(start + ref) % sizeof(edges)];
}

static void acquire(uint64_t region, uint64_t ref)
{
	if (__tsan_acquire)
		__tsan_acquire(edge(region, ref));
}

static void release(uint64_t region, uint64_t ref)
{
	if (__tsan_release)
		__tsan_release(edge(region, ref));
}

bool stmk_checker_needs_reads(void)
{
	return __tsan_acquire || __msan_unpoison;
}

bool stmk_checker_is_present(void)
{
	/* Only memcheck answers this request, so valgrind's profilers see the usual paths. */
	return stmk_checker_needs_reads() || VALGRIND_MAKE_MEM_DEFINED(edges, 1);
}

void stmk_checker_define(const void *start, size_t size)
{
	if (__msan_unpoison)
		__msan_unpoison(start, size);
	else
		(void)VALGRIND_MAKE_MEM_DEFINED(start, size);
}

void stmk_checker_pause(void)
{
	if (__tsan_ignore_thread_begin)
		__tsan_ignore_thread_begin();
	if (__msan_scoped_disable_interceptor_checks)
		__msan_scoped_disable_interceptor_checks();
}

void stmk_checker_resume(void)
{
	if (__tsan_ignore_thread_end)
		__tsan_ignore_thread_end();
	if (__msan_scoped_enable_interceptor_checks)
		__msan_scoped_enable_interceptor_checks();
}

static void hand_over(uint64_t region, uint64_t address, uint32_t count)
{
	const struct stmk_write *write = (const void *)(uintptr_t)address;

	for (; count; count--, write++) {
		release(region, write->ref);
		/* An object may have padding that was never set, and the engine compares it too. */
		if (write->op == STMK_OP_WRITE || write->op == STMK_OP_CREATE)
			stmk_checker_define((const void *)(uintptr_t)write->data, write->size);
	}
}

void stmk_checker_before_call(uint64_t region, unsigned int cmd, const void *arg)
{
	const struct stmk_publish_args *publish = arg;
	const struct stmk_commit_args *commit = arg;

	/* MemorySanitizer checks an ioctl's argument, but did not see the library fill it. */
	stmk_checker_define(arg, _IOC_SIZE(cmd));
	/* Readers may see the writes before the call returns, so the edges must start now. */
	if (cmd == STMK_IOC_COMMIT)
		hand_over(region, commit->writes, commit->nr_writes);
	else if (cmd == STMK_IOC_PUBLISH)
		hand_over(region, publish->writes, publish->nr_writes);
}

void stmk_checker_after_call(uint64_t region, unsigned int cmd, const void *arg)
{
	const struct stmk_read_args *read = arg;
	const struct stmk_stat_args *stat = arg;

	/* Valgrind learns the size of the argument from @cmd, but not what that points to. */
	if (cmd == STMK_IOC_READ)
		stmk_checker_define((const void *)(uintptr_t)read->data,
				    caa_min(read->size, read->capacity));
	else if (cmd == STMK_IOC_STAT)
		stmk_checker_define((const void *)(uintptr_t)stat->counts, stat->size);
	else if (cmd == STMK_IOC_SETTLE)
		stmk_checker_sources_committed(region);
}

void stmk_checker_read(uint64_t region, uint64_t ref, const void *data, size_t size)
{
	acquire(region, ref);
	stmk_checker_define(data, size);
}

/*
 * A forwarding transaction may go on working after it has offered a value. Those that took the
 * value commit after it, so the checker must see all of that work as coming first.
 */
void stmk_checker_source_commits(uint64_t region)
{
	release(region, FORWARDERS);
}

void stmk_checker_sources_committed(uint64_t region)
{
	acquire(region, FORWARDERS);
}

unsigned int stmk_checker_add_stack(const char *bottom, const char *top)
{
	return VALGRIND_STACK_REGISTER(bottom, top);
}

void stmk_checker_remove_stack(unsigned int id)
{
	VALGRIND_STACK_DEREGISTER(id);
}
