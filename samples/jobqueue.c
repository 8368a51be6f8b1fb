// SPDX-License-Identifier: MIT
/*
 * A job queue that outlives its workers. A job is a number to factor.
 *
 * A job is always in exactly one place: waiting, in the hands of a named worker, or finished.
 * Each move from one place to the next is one transaction. The work itself is done outside any
 * transaction, so workers run side by side. A worker that is killed and started again under the
 * same name finds the job that it had in hand, and does it again. So no job is lost, and no
 * result is stored twice.
 */
#include <ctype.h>
#include <err.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <stmk_hash.h>
#include <stmk_queue.h>

#define BACKLOG 100	/* with this many jobs waiting, a submitter sleeps */

static const char usage[] =
	"usage: jobqueue REGION submit NUMBER...\n"
	"       jobqueue REGION work NAME        work until killed\n"
	"       jobqueue REGION collect COUNT    wait for results, and print them\n"
	"       jobqueue REGION status\n"
	"       jobqueue REGION remove\n";

struct job {
	uint64_t id;
	uint64_t number;
	char result[160];
};

static struct stmk_region *region;
static stmk_ref waiting, finished;	/* queues of struct job */
static stmk_ref in_hand;		/* worker's name -> struct job */
static stmk_ref last_id;
static const char *name;

static void check(int error, const char *what)
{
	if (error)
		errx(1, "%s: %s", what, stmk_strerror(error));
}

static int submit(struct stmk_tx *tx, void *arg)
{
	uint64_t *id = stmk_modify(tx, last_id, sizeof(*id));
	struct job *job = arg;

	if (!id)
		return stmk_error(tx);
	job->id = ++*id;
	return stmk_queue_push(tx, waiting, job, sizeof(*job));
}

/* Resumes the job that this worker has in hand, or takes a new one. Sleeps if none is waiting. */
static int take(struct stmk_tx *tx, void *job)
{
	struct stmk_item item;
	int error = stmk_hash_get(tx, in_hand, name, strlen(name), &item);

	if (error == -ENOENT)
		error = stmk_queue_pop(tx, waiting, &item) ?:
			stmk_hash_insert(tx, in_hand, name, strlen(name), item.value,
					 item.value_size);
	if (!error)
		memcpy(job, item.value, sizeof(struct job));
	return error;
}

static int finish(struct stmk_tx *tx, void *arg)
{
	const struct job *job = arg;
	struct stmk_item item;
	int error = stmk_hash_get(tx, in_hand, name, strlen(name), &item);

	/*
	 * If a worker was wrongly taken for dead and started again, two processes have done this
	 * job. Only the first to get here finds it still in hand, and stores the result.
	 */
	if (error == -ENOENT || (!error && ((const struct job *)item.value)->id != job->id))
		return 0;
	return error ?: stmk_hash_delete(tx, in_hand, name, strlen(name)) ?:
	       stmk_queue_push(tx, finished, job, sizeof(*job));
}

static void factor(struct job *job)
{
	unsigned long long rest = job->number;
	char *end = job->result + sprintf(job->result, "%llu:", rest);

	for (unsigned long long divisor = 2; divisor <= rest / divisor; divisor++) {
		for (; rest % divisor == 0; rest /= divisor)
			end += sprintf(end, " %llu", divisor);
	}
	if (rest > 1)
		sprintf(end, " %llu", rest);
}

static int collect(struct stmk_tx *tx, void *job)
{
	struct stmk_item item;
	int error = stmk_queue_pop(tx, finished, &item);

	if (!error)
		memcpy(job, item.value, sizeof(struct job));
	return error;
}

static int count_job(struct stmk_tx *tx, const struct stmk_item *item, void *count)
{
	(void)tx;
	(void)item;
	++*(uint64_t *)count;
	return 0;
}

static int status(struct stmk_tx *tx, void *arg)
{
	uint64_t *count = arg;

	return stmk_queue_length(tx, waiting, &count[0]) ?:
	       stmk_hash_scan(tx, in_hand, count_job, &count[1]) ?:
	       stmk_queue_length(tx, finished, &count[2]);
}

static void attach(const char *region_name)
{
	check(stmk_open(region_name, STMK_O_CREAT, NULL, &region), region_name);
	check(stmk_queue_open(region, "waiting", BACKLOG, &waiting), "waiting");
	check(stmk_queue_open(region, "finished", STMK_QUEUE_UNBOUNDED, &finished), "finished");
	check(stmk_hash_open(region, "claims", &in_hand), "claims");
	check(stmk_root(region, "last id", sizeof(uint64_t), &last_id), "last id");
}

static unsigned long long parse(const char *text)
{
	unsigned long long value;
	char *end;

	errno = 0;
	value = strtoull(text, &end, 10);
	if (!isdigit((unsigned char)*text) || *end || errno)
		errx(2, "%s is not a number below 2^64", text);
	return value;
}

int main(int argc, char **argv)
{
	struct job job = { 0 };

	if (argc > 3 && !strcmp(argv[2], "submit")) {
		/* Check all the numbers first, so that a typing error submits nothing. */
		for (int i = 3; i < argc; i++)
			parse(argv[i]);
		attach(argv[1]);
		for (int i = 3; i < argc; i++) {
			job.number = parse(argv[i]);
			check(stmk_run(region, STMK_AUTO, submit, &job), "submitting");
		}
	} else if (argc == 4 && !strcmp(argv[2], "work")) {
		attach(argv[1]);
		for (name = argv[3];;) {
			check(stmk_run(region, STMK_AUTO, take, &job), "claiming");
			factor(&job);
			check(stmk_run(region, STMK_AUTO, finish, &job), "finishing");
		}
	} else if (argc == 4 && !strcmp(argv[2], "collect")) {
		unsigned long long left = parse(argv[3]);

		for (attach(argv[1]); left; left--) {
			check(stmk_run(region, STMK_AUTO, collect, &job), "collecting");
			if (puts(job.result) < 0 || fflush(stdout))
				err(1, "standard output");
		}
	} else if (argc == 3 && !strcmp(argv[2], "status")) {
		uint64_t count[3] = { 0 };

		attach(argv[1]);
		check(stmk_run(region, STMK_SNAPSHOT, status, count), "status");
		printf("%llu waiting, %llu claimed, %llu finished\n", (unsigned long long)count[0],
		       (unsigned long long)count[1], (unsigned long long)count[2]);
	} else if (argc == 3 && !strcmp(argv[2], "remove")) {
		check(stmk_unlink(argv[1]), argv[1]);
	} else {
		fputs(usage, stderr);
		return 2;
	}
	return 0;
}
