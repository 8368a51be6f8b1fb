/* SPDX-License-Identifier: GPL-2.0 */
/* Failing, memory, time, work, random numbers and lists. */
#ifndef BENCH_UTIL_H
#define BENCH_UTIL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ARRAY_SIZE(array)	(sizeof(array) / sizeof((array)[0]))

/* The workload and system that are running, for die() to name in its message. */
extern char doing[128];

__attribute__((noreturn, format(printf, 1, 2))) void die(const char *format, ...);

#define expect(condition) ((condition) ? (void)0 : \
	die("wrong result: %s:%d: %s", __FILE__, __LINE__, #condition))

/* These return zeroed memory, or end the program. share()'s stays shared across fork(). */
void *allocate(size_t count, size_t size);
void *share(size_t size);
void unshare_memory(void *memory, size_t size);
__attribute__((format(printf, 1, 2))) char *text(const char *format, ...);

/* Returns a new file name in a folder under /dev/shm. scratch_clear() removes the folder. */
char *scratch_path(void);
void scratch_clear(void);

uint64_t now_ns(void);
void work_calibrate(void);
/*
 * Computes for @ns of CPU time. It does not watch the clock, since a worker that is switched out
 * would then get its work done for free.
 */
void work(unsigned int ns);

/* Copies the next item of a list with commas to @item. Returns false at the end. */
bool list_next(const char **list, char *item, size_t size);
bool list_has(const char *list, const char *item);

static inline uint32_t random_below(uint64_t *state, uint32_t limit)
{
	*state = *state * 6364136223846793005ULL + 1442695040888963407ULL;
	return (*state >> 32) * limit >> 32;
}

#endif /* BENCH_UTIL_H */
