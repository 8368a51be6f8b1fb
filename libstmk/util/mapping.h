/* SPDX-License-Identifier: MIT */
/* Mapping memory in a process that may have limits, a security policy, or mlockall(). */
#ifndef STMK_MAPPING_H
#define STMK_MAPPING_H

#include <errno.h>
#include <stdbool.h>
#include <sys/mman.h>
#include <unistd.h>

/* From Linux 5.18 and 6.13. The C library's headers may be older. */
#ifndef MADV_DONTNEED_LOCKED
#define MADV_DONTNEED_LOCKED	24
#endif
#ifndef MADV_GUARD_INSTALL
#define MADV_GUARD_INSTALL	102
#endif

/*
 * Gives the error for a mapping that has just failed. The kernel says EAGAIN at
 * RLIMIT_MEMLOCK, which a caller would take for a conflict, and valgrind says EINVAL
 * when it has no addresses left. Both mean that there is no room.
 */
static inline int stmk_mapping_error(void)
{
	return errno == EAGAIN || errno == EINVAL ? -ENOMEM : -errno;
}

/*
 * Reserves addresses without taking memory, even under mlockall(). @flags must have MAP_SHARED or
 * MAP_PRIVATE.
 */
static inline void *stmk_mapping_reserve(size_t bytes, int flags)
{
	return mmap(NULL, bytes, PROT_NONE, flags | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
}

/*
 * Makes reserved pages writable, such that each takes memory only once it is touched.
 * The page before @start must be reserved too, and stays inaccessible.
 */
static inline int stmk_mapping_open_sparse(char *start, size_t bytes)
{
	size_t page = getpagesize();
	bool locked;

	start -= page;
	bytes += page;
	/* There is nothing to drop yet. This fails only if mlockall() has locked the pages. */
	locked = madvise(start, bytes, MADV_DONTNEED) && errno == EINVAL;
	if (locked)
		munlock(start, bytes);
	/* A later mlockall() fills each mapping from its start, and gives up at a guard marker. */
	if (madvise(start, page, MADV_GUARD_INSTALL)) {
		start += page;
		bytes -= page;
	}
	if (locked)
		mlock2(start, bytes, MLOCK_ONFAULT);
	return mprotect(start, bytes, PROT_READ | PROT_WRITE) ? stmk_mapping_error() : 0;
}

#endif
