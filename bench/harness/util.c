// SPDX-License-Identifier: GPL-2.0
#include <dirent.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "util.h"

char doing[128];

static char scratch[64];
static pid_t scratch_owner;
static double turns_per_ns;

void die(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	fprintf(stderr, "bench: %s%s", doing, doing[0] ? ": " : "");
	vfprintf(stderr, format, args);
	fputc('\n', stderr);
	va_end(args);
	scratch_clear();
	/* exit() is not safe while threads run. Worker processes are killed when we end. */
	_exit(1);
}

void *allocate(size_t count, size_t size)
{
	void *memory = calloc(count ?: 1, size);

	if (!memory)
		die("out of memory");
	return memory;
}

void *share(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	if (memory == MAP_FAILED)
		die("mmap: %m");
	return memory;
}

void unshare_memory(void *memory, size_t size)
{
	munmap(memory, size);
}

char *text(const char *format, ...)
{
	va_list args;
	char *result;

	va_start(args, format);
	if (vasprintf(&result, format, args) < 0)
		die("out of memory");
	va_end(args);
	return result;
}

char *scratch_path(void)
{
	static unsigned int count;

	if (!scratch_owner) {
		snprintf(scratch, sizeof(scratch), "/dev/shm/stmk-bench-XXXXXX");
		if (!mkdtemp(scratch))
			die("%s: %m", scratch);
		scratch_owner = getpid();
	}
	return text("%s/%u", scratch, count++);
}

void scratch_clear(void)
{
	DIR *dir = scratch_owner == getpid() ? opendir(scratch) : NULL;
	struct dirent *entry;

	if (!dir)
		return;
	while ((entry = readdir(dir)))
		unlinkat(dirfd(dir), entry->d_name, 0);
	closedir(dir);
	rmdir(scratch);
	scratch_owner = 0;
}

uint64_t now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000ULL + now.tv_nsec;
}

/* A chain of multiplications, whose speed hardly depends on what else the core does. */
static __attribute__((noinline)) void turn(unsigned long turns)
{
	uint64_t value = 3;

	while (turns--) {
		value *= value;
		asm volatile("" : "+r"(value));
	}
}

void work_calibrate(void)
{
	const unsigned long turns = 200000;
	uint64_t best = UINT64_MAX, took;
	int i;

	for (i = 0; i < 50; i++) {
		took = now_ns();
		turn(turns);
		took = now_ns() - took;
		if (took && took < best)
			best = took;
	}
	turns_per_ns = (double)turns / best;
}

void work(unsigned int ns)
{
	turn(ns * turns_per_ns);
}

bool list_next(const char **list, char *item, size_t size)
{
	size_t len;

	if (!*list)
		return false;
	len = strcspn(*list, ",");
	snprintf(item, size, "%.*s", (int)len, *list);
	*list = (*list)[len] ? *list + len + 1 : NULL;
	return true;
}

bool list_has(const char *list, const char *wanted)
{
	char item[64];

	while (list_next(&list, item, sizeof(item)))
		if (!strcmp(item, wanted))
			return true;
	return false;
}
