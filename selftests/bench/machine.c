// SPDX-License-Identifier: GPL-2.0
/* The conditions of a run, in a line. */
#include <lmdb.h>
#include <sched.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>

#include "bench.h"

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
	return text("%d CPUs, %s, Linux %s, GCC %s, LMDB %d.%d.%d, SQLite %s; %u runs of %s%s",
		    CPU_COUNT(&cpus), cpu, system.release, __VERSION__, major, minor, patch,
		    sqlite3_libversion(), options.repeats, run,
		    options.shrink > 1 ? ", on small data" : "");
}
