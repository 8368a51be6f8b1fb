// SPDX-License-Identifier: MIT
/*
 * A rate limiter for a server with pre-forked workers, which here invent their requests.
 *
 * A request must be within its user's budget, its tenant's and the global one. One
 * transaction charges all three or none, so a refusal costs nothing, and neither does a
 * worker's death: the master just forks another.
 */
#include <err.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include <stmk_map.h>

#define SECOND	1000000000ULL
#define WORKERS	4
#define TENANTS	3
#define USERS	4	/* of each tenant */
#define REFUSED	1

/*
 * Requests allowed each second: in all, for a tenant, for a user. A second's worth may come at
 * once.
 */
static const unsigned int rates[] = { 200, 80, 25 };

struct budget {
	uint64_t full_at;	/* the time when all that was spent has come back */
	uint64_t granted;
};

struct request {
	char path[32];		/* "all/tenant1/user2", whose prefixes name the budgets */
	uint64_t time;
};

static struct stmk_region *region;
static stmk_ref budgets;

static void check(int error, const char *what)
{
	if (error)
		errx(1, "%s: %s", what, stmk_strerror(error));
}

static uint64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * SECOND + time.tv_nsec;
}

static int admit(struct stmk_tx *tx, void *arg)
{
	const struct request *request = arg;
	unsigned int level = 0;

	for (size_t length = 1; request->path[length - 1]; length++) {
		struct budget *budget;
		void *value;
		int error;

		if (request->path[length] && request->path[length] != '/')
			continue;
		error = stmk_map_modify(tx, budgets, request->path, length, &value,
					sizeof(*budget));
		if (error)
			return error;
		budget = value;
		if (budget->full_at < request->time)
			budget->full_at = request->time;
		budget->full_at += SECOND / rates[level++];
		budget->granted++;
		/* Returning anything but 0 aborts, which undoes the charges so far too. */
		if (budget->full_at > request->time + SECOND)
			return REFUSED;
	}
	return 0;
}

static void start_worker(uint64_t end)
{
	pid_t pid = fork();
	struct request request;

	if (pid < 0)
		err(1, "fork");
	if (pid) {
		dprintf(STDERR_FILENO, "started worker %d\n", pid);
		return;
	}
	srandom(getpid());
	for (request.time = now(); request.time < end; request.time = now()) {
		int verdict;

		sprintf(request.path, "all/tenant%d/user%d", (int)(random() % TENANTS),
			(int)(random() % USERS));
		verdict = stmk_run(region, STMK_AUTO, admit, &request);
		if (verdict != REFUSED)
			check(verdict, "admitting");
		/* Here a server would answer the request, or turn it away. */
		usleep(500);
	}
	exit(0);
}

static int print_budget(struct stmk_tx *tx, const struct stmk_item *item, void *out)
{
	const struct budget *budget = item->value;

	(void)tx;
	fprintf(out, "%-20.*s %8llu\n", (int)item->key_size, (const char *)item->key,
		(unsigned long long)budget->granted);
	return 0;
}

static int report(struct stmk_tx *tx, void *out)
{
	return stmk_map_scan(tx, budgets, NULL, print_budget, out);
}

int main(int argc, char **argv)
{
	char *rest = "";
	long seconds = argc > 1 ? strtol(argv[1], &rest, 10) : 2;
	int status, failed = 0;
	uint64_t end;

	if (argc > 2 || *rest || seconds < 1 || seconds > 86400)
		errx(2, "usage: ratelimit [SECONDS], from 1 to 86400");
	/* With no name, the region is shared by fork() alone, and goes with its last user. */
	check(stmk_open(NULL, STMK_O_CREAT, NULL, &region), "opening a region");
	check(stmk_map_open(region, "budgets", &budgets), "budgets");

	end = now() + seconds * SECOND;
	for (int i = 0; i < WORKERS; i++)
		start_worker(end);
	while (wait(&status) > 0) {
		if (WIFSIGNALED(status))
			start_worker(end);
		else
			failed |= WEXITSTATUS(status);
	}
	printf("%-20s %8s\n", "budget", "granted");
	check(stmk_run(region, STMK_SNAPSHOT, report, stdout), "reporting");
	return failed;
}
