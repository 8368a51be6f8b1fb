// SPDX-License-Identifier: MIT
/* The parts of the shim that are not worth inlining. */
#include <linux/futex.h>
#include <sys/eventfd.h>
#include <sys/random.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "util/cancel.h"
#include "util/fd.h"
#include "util/mapping.h"
#include "host.h"

/* The kernel's mutex spins while its owner runs, and commits are short. */
#define LOCK_SPINS	2000

void (*stmk_local_lock_hook)(bool held);

unsigned long stmk_shim_find(const unsigned long *map, unsigned long size, unsigned long from,
			     bool set)
{
	unsigned long word;

	while (from < size) {
		word = map[from / BITS_PER_LONG];
		word = (set ? word : ~word) >> from % BITS_PER_LONG;
		if (word)
			return min(from + __builtin_ctzl(word), size);
		from += BITS_PER_LONG - from % BITS_PER_LONG;
	}
	return size;
}

unsigned long stmk_shim_find_area(const unsigned long *map, unsigned long size, unsigned long from,
				  unsigned long count)
{
	unsigned long taken;

	for (;; from = taken) {
		from = find_next_zero_bit(map, size, from);
		if (count > size - from)
			return size;
		taken = find_next_bit(map, from + count, from);
		if (taken == from + count)
			return from;
	}
}

void stmk_shim_fill(unsigned long *map, unsigned long from, unsigned long count, bool set)
{
	for (; count; count--, from++) {
		if (set)
			__set_bit(from, map);
		else
			__clear_bit(from, map);
	}
}

static void swap_elements(char *a, char *b, size_t size)
{
	u32 word;

	for (; size >= sizeof(word); size -= sizeof(word), a += sizeof(word), b += sizeof(word)) {
		memcpy(&word, a, sizeof(word));
		memcpy(a, b, sizeof(word));
		memcpy(b, &word, sizeof(word));
	}
	while (size--)
		swap(a[size], b[size]);
}

/* Moves element @i down a heap of @count elements until no child of it is greater. */
static void sift_down(char *base, size_t i, size_t count, size_t size,
		      int (*compare)(const void *, const void *))
{
	size_t child;

	for (; (child = 2 * i + 1) < count; i = child) {
		if (child + 1 < count &&
		    compare(base + child * size, base + (child + 1) * size) < 0)
			child++;
		if (compare(base + i * size, base + child * size) >= 0)
			break;
		swap_elements(base + i * size, base + child * size, size);
	}
}

/*
 * A heapsort, as in the kernel. glibc's qsort() makes the sysinfo system call once an array is
 * large, so a sandbox that has passed its tests could kill the process under load.
 */
void stmk_shim_sort(void *base, size_t count, size_t size,
		    int (*compare)(const void *, const void *))
{
	size_t i;

	for (i = count / 2; i--;)
		sift_down(base, i, count, size, compare);
	while (count > 1) {
		swap_elements(base, base + --count * size, size);
		sift_down(base, 0, count, size, compare);
	}
}

__attribute__((weak)) void stmk_shim_warn(const char *condition)
{
}

__attribute__((weak)) bool stmk_shim_should_fail(size_t bytes)
{
	return false;
}

void *stmk_shim_alloc(size_t count, size_t size, bool zero)
{
	void *object;

	if (stmk_shim_should_fail(count * size))
		return NULL;
	/* Like kzalloc(), this suits a structure that is aligned to cache lines. */
	if (zero && count == 1 && size % SMP_CACHE_BYTES == 0) {
		object = aligned_alloc(SMP_CACHE_BYTES, size);
		return object ? memset(object, 0, size) : NULL;
	}
	return zero ? calloc(count, size) : reallocarray(NULL, count, size);
}

void *stmk_shim_alloc_pages(size_t size)
{
	void *pages = stmk_shim_should_fail(size) ? NULL : aligned_alloc(PAGE_SIZE, size);

	return pages ? memset(pages, 0, size) : NULL;
}

/* Like the module's, a slot is neither dumped nor inherited. fence_by_faults() needs it shared. */
void *stmk_shim_map_slot(size_t size)
{
	size_t guard = getpagesize();
	char *start;

	if (stmk_shim_should_fail(size))
		return NULL;
	start = stmk_mapping_reserve(guard + size, MAP_SHARED);
	if (start == MAP_FAILED)
		return NULL;
	madvise(start, guard + size, MADV_DONTDUMP);
	madvise(start, guard + size, MADV_DONTFORK);
	if (!stmk_mapping_open_sparse(start + guard, size))
		return start + guard;
	munmap(start, guard + size);
	return NULL;
}

void stmk_shim_unmap_slot(void *slot, size_t size)
{
	if (slot)
		munmap(slot - getpagesize(), getpagesize() + size);
}

void stmk_shim_lock_contended(struct stmk_mutex *lock)
{
	int i;

	for (i = 0; i < LOCK_SPINS; i++) {
		cpu_relax();
		if (READ_ONCE(lock->state) == MUTEX_FREE && stmk_mutex_trylock(lock))
			return;
	}
	while (__atomic_exchange_n(&lock->state, MUTEX_AWAITED, __ATOMIC_ACQUIRE) != MUTEX_FREE)
		syscall(SYS_futex, &lock->state, FUTEX_WAIT_PRIVATE, MUTEX_AWAITED, NULL);
}

void stmk_shim_unlock_contended(struct stmk_mutex *lock)
{
	syscall(SYS_futex, &lock->state, FUTEX_WAKE_PRIVATE, 1);
}

/* A descriptor of our own, plus one, stands for the kernel's reference. */
struct eventfd_ctx *stmk_shim_eventfd_get(int fd)
{
	long copy = stmk_fd_copy(fd);

	return copy < 0 ? ERR_PTR(copy) : (struct eventfd_ctx *)(copy + 1);
}

void stmk_shim_eventfd_put(struct eventfd_ctx *ctx)
{
	STMK_NO_CANCEL();

	close((long)ctx - 1);
}

void stmk_eventfd_signal(struct eventfd_ctx *ctx)
{
	STMK_NO_CANCEL();

	eventfd_write((long)ctx - 1, 1);
}

u64 stmk_shim_random(void)
{
	STMK_NO_CANCEL();
	u64 value;

	if (getrandom(&value, sizeof(value), GRND_NONBLOCK) != sizeof(value))
		value = stmk_now() * 0x9e3779b97f4a7c15ULL + getpid();
	return value;
}
