// SPDX-License-Identifier: GPL-2.0
/*
 * usage: speed STMKCTL TRANSACTIONS...
 *
 * Records runs of so many transactions on a local region, and times `stmkctl check` on each.
 */
#include <err.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include <stmk.h>

#include "test_recording.h"
#include "test_region.h"

#define ACCOUNTS	1000
#define HANDLES		8

static stmk_ref accounts[ACCOUNTS];

static void must(int result)
{
	if (result)
		errx(1, "%s", stmk_strerror(result));
}

static int open_accounts(struct stmk_tx *tx, void *arg __attribute((unused)))
{
	for (int i = 0; i < ACCOUNTS; i++)
		stmk_alloc(tx, sizeof(int64_t), &accounts[i]);
	return 0;
}

/* Half of them read four accounts. The rest read two, and change two more. */
static void start(struct stmk_tx *tx, uint64_t *random)
{
	bool writes = test_below(random, 2);

	must(stmk_begin(tx, writes ? STMK_REORDER : STMK_READ_ONLY));
	for (int i = 0; i < 4; i++) {
		stmk_ref ref = accounts[test_below(random, ACCOUNTS)];
		int64_t *balance = writes && i >= 2 ? stmk_modify(tx, ref, sizeof(*balance)) : NULL;

		if (balance)
			*balance += i == 2 ? 1 : -1;
		else
			stmk_read(tx, ref, sizeof(*balance));
	}
}

static void record(unsigned long count)
{
	struct stmk_tx *handles[HANDLES];
	struct stmk_region *region;
	uint64_t random = 1;

	must(stmk_open(NULL, STMK_O_CREAT | STMK_O_LOCAL, NULL, &region));
	must(stmk_run(region, STMK_RESTART, open_accounts, NULL));
	for (int i = 0; i < HANDLES; i++)
		must(stmk_tx_open(region, &handles[i]));
	for (unsigned long i = 0; i < count; i++) {
		if (i >= HANDLES)
			stmk_commit(handles[i % HANDLES]);
		start(handles[i % HANDLES], &random);
	}
	for (int i = 0; i < HANDLES; i++)
		stmk_tx_close(handles[i]);
	stmk_close(region);
}

static double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec + time.tv_nsec / 1e9;
}

static double seconds(struct timeval time)
{
	return time.tv_sec + time.tv_usec / 1e6;
}

static void time_check(char *stmkctl, const char *dir, unsigned long count)
{
	char *const argv[] = { stmkctl, "check", (char *)dir, NULL };
	posix_spawn_file_actions_t quiet;
	double began = now();
	struct rusage usage;
	int status;
	pid_t pid;

	posix_spawn_file_actions_init(&quiet);
	posix_spawn_file_actions_addopen(&quiet, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
	if (posix_spawn(&pid, stmkctl, &quiet, NULL, argv, environ) ||
	    wait4(pid, &status, 0, &usage) < 0 || status)
		errx(1, "%s was not judged opaque, and is kept", dir);
	posix_spawn_file_actions_destroy(&quiet);
	printf("%12lu %10.1f %8.1f %9ld\n", count, now() - began,
	       seconds(usage.ru_utime) + seconds(usage.ru_stime), usage.ru_maxrss >> 10);
}

int main(int argc, char **argv)
{
	printf("%12s %10s %8s %9s\n", "transactions", "elapsed s", "CPU s", "peak MiB");
	for (int i = 2; i < argc; i++) {
		unsigned long count = strtoul(argv[i], NULL, 10);
		const char *dir = test_record_start();

		record(count);
		time_check(argv[1], dir, count);
		test_record_stop();
	}
	return 0;
}
