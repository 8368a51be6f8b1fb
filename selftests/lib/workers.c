// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "test_region.h"
#include "workers.h"

struct worker {
	struct workers *team;
	pthread_t thread;
	pid_t pid;		/* 0 once reaped */
	sem_t go;
	int result;
};

/* In shared memory, so that results come back from processes. */
struct workers {
	worker_fn *fn;
	void *arg;
	bool threads;
	unsigned int count;
	struct worker worker[];
};

static void check(int errnum, const char *what)
{
	if (!errnum)
		return;
	fprintf(stderr, "# workers: %s: %s\n", what, strerror(errnum));
	exit(EXIT_FAILURE);
}

void *workers_shared(size_t size)
{
	void *mem = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	check(mem == MAP_FAILED ? errno : 0, "mmap");
	return mem;
}

static size_t team_size(unsigned int count)
{
	return sizeof(struct workers) + count * sizeof(struct worker);
}

static void *work(void *arg)
{
	struct worker *worker = arg;
	struct workers *team = worker->team;

	while (sem_wait(&worker->go))
		check(errno == EINTR ? 0 : errno, "sem_wait");
	worker->result = team->fn(worker - team->worker, team->arg);
	return NULL;
}

static void spawn(struct worker *worker)
{
	pid_t parent = getpid(), pid;

	worker->result = -ECHILD;
	check(sem_init(&worker->go, 1, 0) ? errno : 0, "sem_init");
	if (worker->team->threads) {
		check(pthread_create(&worker->thread, NULL, work, worker), "pthread_create");
		return;
	}

	fflush(NULL);
	pid = fork();
	check(pid < 0 ? errno : 0, "fork");
	if (pid) {
		worker->pid = pid;
		return;
	}
	/* A test that fails or times out must leave no worker behind. */
	if (!prctl(PR_SET_PDEATHSIG, SIGKILL) && getppid() == parent)
		work(worker);
	fflush(NULL);
	_exit(EXIT_SUCCESS);
}

static void reap(struct worker *worker)
{
	int status;

	if (worker->team->threads) {
		check(pthread_join(worker->thread, NULL), "pthread_join");
		return;
	}
	if (!worker->pid)
		return;
	while (waitpid(worker->pid, &status, 0) < 0)
		check(errno == EINTR ? 0 : errno, "waitpid");
	worker->pid = 0;
	if (WIFSIGNALED(status) && worker->result == -ECHILD)
		worker->result = 128 + WTERMSIG(status);
}

struct workers *workers_start(unsigned int count, worker_fn *fn, void *arg)
{
	struct workers *team = workers_shared(team_size(count));

	team->fn = fn;
	team->arg = arg;
	team->threads = test_is_local();
	team->count = count;
	for (unsigned int id = 0; id < count; id++) {
		team->worker[id].team = team;
		spawn(&team->worker[id]);
	}
	for (unsigned int id = 0; id < count; id++)
		sem_post(&team->worker[id].go);
	return team;
}

int workers_wait(struct workers *workers, int *results)
{
	int first = 0;

	for (unsigned int id = 0; id < workers->count; id++) {
		struct worker *worker = &workers->worker[id];

		reap(worker);
		if (results)
			results[id] = worker->result;
		if (!first)
			first = worker->result;
	}
	munmap(workers, team_size(workers->count));
	return first;
}

int workers_run(unsigned int count, worker_fn *fn, void *arg)
{
	return workers_wait(workers_start(count, fn, arg), NULL);
}

pid_t workers_pid(const struct workers *workers, unsigned int id)
{
	/* kill() would take 0 for the whole process group. */
	check(workers->worker[id].pid ? 0 : ESRCH, "no such process among them");
	return workers->worker[id].pid;
}

void workers_restart(struct workers *workers, unsigned int id)
{
	struct worker *worker = &workers->worker[id];

	check(workers->threads ? ENOTSUP : 0, "a thread cannot be killed");
	if (!worker->pid)
		return;
	kill(worker->pid, SIGKILL);
	reap(worker);
	if (worker->result != 128 + SIGKILL)
		return;
	spawn(worker);
	sem_post(&worker->go);
}

int workers_kill(struct workers *workers)
{
	for (unsigned int id = 0; id < workers->count; id++)
		if (workers->worker[id].pid)
			kill(workers->worker[id].pid, SIGKILL);
	for (unsigned int id = 0; id < workers->count; id++) {
		reap(&workers->worker[id]);
		if (workers->worker[id].result == 128 + SIGKILL)
			workers->worker[id].result = 0;
	}
	return workers_wait(workers, NULL);
}

bool workers_await_stop(const struct workers *workers, unsigned int id)
{
	siginfo_t info;

	while (waitid(P_PID, workers_pid(workers, id), &info, WSTOPPED | WEXITED | WNOWAIT))
		check(errno == EINTR ? 0 : errno, "waitid");
	return info.si_code == CLD_STOPPED;
}
