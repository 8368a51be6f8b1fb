// SPDX-License-Identifier: GPL-2.0
/* Describes in one line the machine, the versions and the options of a run. */
#include <lmdb.h>
#include <sched.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>

#include "bench.h"

/* This is about the memory that the accounts take as objects, with their refs and table entries. */
#define CHASE_BYTES	(5 << 20)
#define CHASE_LOADS	1000000

static void cpu_name(char *name, size_t size)
{
	FILE *file = fopen("/proc/cpuinfo", "r");
	char line[256], *value;

	while (file && fgets(line, sizeof(line), file)) {
		value = strstr(line, ": ");
		if (value && !strncmp(line, "model name", 10)) {
			snprintf(name, size, "%.*s", (int)strcspn(value + 2, "\"\n"), value + 2);
			break;
		}
	}
	if (file)
		fclose(file);
}

/*
 * Measures the time of one load from a working set of CHASE_BYTES. The ratios between systems
 * depend much on it, and it varies, since a virtual machine shares its caches.
 */
static double load_ns(void)
{
	struct line {
		struct line *next;
		char rest[64 - sizeof(void *)];
	} *lines = allocate(CHASE_BYTES, 1), *at;
	uint32_t count = CHASE_BYTES / sizeof(*lines), i, j;
	uint64_t random = 1, ns;

	/* Link the cache lines into a ring in random order, which defeats the prefetcher. */
	lines->next = lines;
	for (i = 1; i < count; i++) {
		j = random_below(&random, i);
		lines[i].next = lines[j].next;
		lines[j].next = &lines[i];
	}
	ns = now_ns();
	for (at = lines, i = 0; i < CHASE_LOADS; i++)
		at = __atomic_load_n(&at->next, __ATOMIC_RELAXED);
	ns = now_ns() - ns;
	free(lines);
	return (double)ns / CHASE_LOADS;
}

char *describe_conditions(void)
{
	int major, minor, patch;
	struct utsname system;
	char cpu[128], run[64];
	cpu_set_t cpus = {};

	uname(&system);
	snprintf(cpu, sizeof(cpu), "%s", system.machine);
	cpu_name(cpu, sizeof(cpu));
	sched_getaffinity(0, sizeof(cpus), &cpus);
	mdb_version(&major, &minor, &patch);
	if (options.steps)
		snprintf(run, sizeof(run), "%lu steps", options.steps);
	else
		snprintf(run, sizeof(run), "%g s", options.duration);
	system.release[strspn(system.release, "0123456789.")] = 0;
	return text("%d CPUs, %s, %.0f ns for a load in %d MiB, Linux %s, GCC %s, LMDB %d.%d.%d, "
		    "SQLite %s; %u runs of %s%s",
		    CPU_COUNT(&cpus), cpu, load_ns(), CHASE_BYTES >> 20, system.release,
		    __VERSION__, major, minor, patch, sqlite3_libversion(), options.repeats, run,
		    options.shrink > 1 ? ", on small data" : "");
}
