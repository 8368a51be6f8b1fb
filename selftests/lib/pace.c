// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "pace.h"
#include "test_region.h"

#define SECOND (1000 * PACE_MS)

uint64_t pace_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * SECOND + now.tv_nsec;
}

void pace_sleep(uint64_t ns)
{
	struct timespec left = { ns / SECOND, ns % SECOND };

	while (nanosleep(&left, &left))
		test_must(errno == EINTR ? 0 : -errno, "nanosleep");
}

/* Returns the letter of the task's state, or 0 if the task has gone. */
static int read_status(pid_t tid, unsigned long *switches)
{
	char line[256], state = 0;
	const char *count;
	FILE *file;

	*switches = 0;
	snprintf(line, sizeof(line), "/proc/%d/task/%d/status", tid, tid);
	file = fopen(line, "re");
	if (!file)
		return 0;
	while (fgets(line, sizeof(line), file)) {
		if (!strncmp(line, "State:\t", 7))
			state = line[7];
		count = strstr(line, "ctxt_switches:");
		if (count)
			*switches += strtoul(strchr(count, ':') + 1, NULL, 10);
	}
	fclose(file);
	return state;
}

/*
 * The state 'S' does not prove that a task sleeps: it may have been preempted between setting
 * its state and calling schedule(). Only a task that really sleeps has a wchan.
 */
static bool has_wchan(pid_t tid)
{
	char path[64];
	FILE *file;
	int first;

	snprintf(path, sizeof(path), "/proc/%d/task/%d/wchan", tid, tid);
	file = fopen(path, "re");
	if (!file)
		return false;
	first = fgetc(file);
	fclose(file);
	return first != EOF && first != '0';
}

bool pace_is_asleep(pid_t tid)
{
	unsigned long before, after;

	return read_status(tid, &before) == 'S' && has_wchan(tid) &&
	       read_status(tid, &after) == 'S' && before == after;
}

unsigned long pace_switches(pid_t tid)
{
	unsigned long switches;

	test_must(read_status(tid, &switches) ? 0 : -ESRCH, __func__);
	return switches;
}
