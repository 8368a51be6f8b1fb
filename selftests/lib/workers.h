/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Parallel workers: forked processes on /dev/stm, threads if test_is_local().
 *
 * A worker reports by its return value and by workers_shared() memory alone, and
 * uses none of the harness's assertions. If the system refuses a process, a thread
 * or memory, the test ends with a message.
 */
#ifndef WORKERS_H
#define WORKERS_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

struct workers;

/* @id counts from 0. Returns 0 for success. */
typedef int worker_fn(unsigned int id, void *arg);

/* Starts @count workers, none of which runs @fn before all exist. */
struct workers *workers_start(unsigned int count, worker_fn *fn, void *arg);
/*
 * Waits for all and frees @workers. Returns the first result that is not 0, or 0;
 * @results, unless NULL, takes each one. A process that ended without returning
 * has 128 plus its signal, or -ECHILD if it exited.
 */
int workers_wait(struct workers *workers, int *results);
/* Starts them and waits. */
int workers_run(unsigned int count, worker_fn *fn, void *arg);

/* These work only if the workers are processes. */
pid_t workers_pid(const struct workers *workers, unsigned int id);
/* Kills worker @id with SIGKILL and starts it again, unless it has ended by itself. */
void workers_restart(struct workers *workers, unsigned int id);
/* Kills all with SIGKILL, and then acts as workers_wait(), but gives 0 for one that it killed. */
int workers_kill(struct workers *workers);
/* Waits until worker @id has stopped, and gives whether it did so rather than end. */
bool workers_await_stop(const struct workers *workers, unsigned int id);

/* Zeroed memory that workers started later share. It lasts as long as the test. */
void *workers_shared(size_t size);

#endif /* WORKERS_H */
