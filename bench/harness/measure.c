// SPDX-License-Identifier: GPL-2.0
/* One run: workers start, warm up, and have their counts sampled twice as they go on. */
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "bench.h"
#include "results.h"

/* The warm-up takes this share of the duration, or a whole duration above FEW_WORKERS. */
#define WARM_UP		0.25
#define FEW_WORKERS	4
/* A run that times the holds of the lock takes this share of the duration, and has no warm-up. */
#define HOLDS_SHARE	0.5
#define POLL_S		0.0001

struct run {
	struct worker workers[WORKERS_MAX];
	unsigned int nr_workers;
	unsigned int ready;
	bool go;
	bool stop;
	bool threads;
	bool for_holds;
	pthread_t thread[WORKERS_MAX];
};

struct sample {
	uint64_t time;
	uint64_t done[NR_KINDS];
};

static struct run *run;

static void pause_for(double seconds)
{
	struct timespec left = { seconds, (seconds - (long)seconds) * 1e9 };

	while (nanosleep(&left, &left) && errno == EINTR)
		;
}

/*
 * Pins worker @id to a CPU of its own, if there are enough. Otherwise a short run could be over
 * before the scheduler has spread the workers out.
 */
static void pin(unsigned int id)
{
	cpu_set_t set;
	int cpu;

	if (sched_getaffinity(0, sizeof(set), &set) || run->nr_workers == 1 ||
	    run->nr_workers > (unsigned int)CPU_COUNT(&set))
		return;
	for (cpu = 0; !CPU_ISSET(cpu, &set) || id--; cpu++)
		;
	CPU_ZERO(&set);
	CPU_SET(cpu, &set);
	sched_setaffinity(0, sizeof(set), &set);
}

static void take_steps(struct worker *worker)
{
	void (*step)(struct worker *worker) = worker->subject->workload->ops->step;
	unsigned long left = options.steps ?: ~0UL;

	do {
		step(worker);
	} while (--left && !__atomic_load_n(&run->stop, __ATOMIC_RELAXED));
}

/* A profiler can be told to count only within this function. */
static __attribute__((noipa, flatten)) void timed_steps(struct worker *worker)
{
	take_steps(worker);
}

static void watched_steps(struct worker *worker)
{
	/* Forget the holds that setting the worker up took. */
	holds_take_longest();
	take_steps(worker);
	worker->tally.longest_hold = holds_take_longest();
}

static void *worker_main(void *arg)
{
	struct worker *worker = arg;
	const struct workload_ops *ops = worker->subject->workload->ops;

	pin(worker->id);
	if (ops->attach)
		ops->attach(worker);
	__atomic_add_fetch(&run->ready, 1, __ATOMIC_RELEASE);
	while (!__atomic_load_n(&run->go, __ATOMIC_ACQUIRE))
		pause_for(POLL_S);
	if (run->for_holds)
		watched_steps(worker);
	else
		timed_steps(worker);
	if (ops->detach)
		ops->detach(worker);
	model_leave();
	return NULL;
}

static void start(struct worker *worker)
{
	pid_t parent = getpid(), pid;

	if (run->threads) {
		errno = pthread_create(&run->thread[worker->id], NULL, worker_main, worker);
		if (errno)
			die("pthread_create: %m");
		return;
	}
	pid = fork();
	if (pid < 0)
		die("fork: %m");
	if (pid)
		return;
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() == parent)
		worker_main(worker);
	_exit(0);
}

/*
 * Reaps workers in whatever order they end. Waiting for a particular one could hang, since it
 * may need a lock that a failed worker still holds.
 */
static void reap(int flags)
{
	int status;

	while (waitpid(-1, &status, flags) > 0)
		if (status)
			die("a worker ended with status %#x", status);
}

static void join(void)
{
	unsigned int i;

	for (i = 0; run->threads && i < run->nr_workers; i++)
		pthread_join(run->thread[i], NULL);
	reap(0);
}

static struct sample sample(void)
{
	struct sample now = { .time = now_ns() };
	unsigned int i, kind;

	for (i = 0; i < run->nr_workers; i++)
		for (kind = 0; kind < NR_KINDS; kind++)
			now.done[kind] += __atomic_load_n(&run->workers[i].tally.done[kind],
							  __ATOMIC_RELAXED);
	return now;
}

/*
 * With one worker, a single step may take a large part of the run, and a sample in the middle of
 * it would distort the rate. So wait until a step has just ended.
 */
static struct sample sample_between_steps(void)
{
	struct sample before = sample(), now = before;

	while (run->nr_workers == 1 && !memcmp(now.done, before.done, sizeof(now.done))) {
		reap(WNOHANG);
		pause_for(POLL_S);
		now = sample();
	}
	return now;
}

static void time_workers(struct sample *first, struct sample *last)
{
	while (__atomic_load_n(&run->ready, __ATOMIC_ACQUIRE) < run->nr_workers) {
		reap(WNOHANG);
		pause_for(POLL_S);
	}
	*first = sample();
	__atomic_store_n(&run->go, true, __ATOMIC_RELEASE);
	if (options.steps) {
		join();
		*last = sample();
		return;
	}
	if (run->for_holds) {
		pause_for(options.duration * HOLDS_SHARE);
	} else {
		pause_for(options.duration * (run->nr_workers > FEW_WORKERS ? 1 : WARM_UP));
		*first = sample_between_steps();
		pause_for(options.duration);
	}
	*last = sample_between_steps();
	__atomic_store_n(&run->stop, true, __ATOMIC_RELAXED);
	join();
}

static void add_tally(struct tally *sum, const struct tally *tally)
{
	sum->done[MAIN] += tally->done[MAIN];
	sum->done[BESIDE] += tally->done[BESIDE];
	sum->attempts += tally->attempts;
	sum->checksum += tally->checksum;
	if (tally->longest_hold > sum->longest_hold)
		sum->longest_hold = tally->longest_hold;
}

static double rate(const struct sample *first, const struct sample *last, enum kind kind)
{
	return (last->done[kind] - first->done[kind]) * 1e9 / (last->time - first->time);
}

/* Runs the workers, checks the data, and returns the sum of their tallies. */
static struct tally run_workers(struct subject *subject, unsigned int nr_workers, bool for_holds,
				struct sample *first, struct sample *last)
{
	const struct workload_ops *ops = subject->workload->ops;
	struct tally sum = {};
	static uint64_t seed;
	unsigned int i;

	run = share(sizeof(*run));
	run->nr_workers = nr_workers;
	run->for_holds = for_holds;
	run->threads = subject->system->threads ||
		       (subject->system->is_stmk && options.setting == SETTING_MODEL);
	model_select(subject->system);
	for (i = 0; i < nr_workers; i++) {
		seed += 0x9e3779b97f4a7c15ULL;
		run->workers[i] = (struct worker){ .subject = subject, .random = seed, .id = i };
		start(&run->workers[i]);
	}
	time_workers(first, last);
	for (i = 0; i < nr_workers; i++)
		add_tally(&sum, &run->workers[i].tally);
	unshare_memory(run, sizeof(*run));

	add_tally(&subject->total, &sum);
	if (ops->check)
		ops->check(subject);
	return sum;
}

static void measure_speed(struct subject *subject, unsigned int nr_workers)
{
	uint64_t rollbacks = region_stats(subject->region).rollbacks;
	struct sample first, last;
	struct tally sum = run_workers(subject, nr_workers, false, &first, &last);

	result_add(subject, nr_workers, "rate", rate(&first, &last, MAIN));
	if (sum.done[BESIDE])
		result_add(subject, nr_workers, "beside", rate(&first, &last, BESIDE));
	if (!sum.attempts)
		return;
	rollbacks = region_stats(subject->region).rollbacks - rollbacks;
	result_add(subject, nr_workers, "restarts",
		   100.0 * (sum.attempts - sum.done[MAIN]) / sum.done[MAIN]);
	result_add(subject, nr_workers, "rollbacks", 100.0 * rollbacks / sum.done[MAIN]);
}

void measure(struct subject *subject, unsigned int nr_workers)
{
	const struct workload_ops *ops = subject->workload->ops;

	if (ops->step)
		measure_speed(subject, nr_workers);
	if (ops->report)
		ops->report(subject, nr_workers);
}

/* Only the model can time holds, since the module has no hook in its lock. */
void measure_holds(struct subject *subject, unsigned int nr_workers)
{
	struct sample first, last;
	struct tally sum;

	if (options.setting != SETTING_MODEL || !subject->system->is_stmk ||
	    !subject->workload->ops->step)
		return;
	holds_watch();
	sum = run_workers(subject, nr_workers, true, &first, &last);
	holds_unwatch();
	result_add(subject, nr_workers, "longest-hold-us", sum.longest_hold / 1000.0);
}
