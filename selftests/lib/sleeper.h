/* SPDX-License-Identifier: GPL-2.0 */
/* A worker that runs one transaction, in which it is expected to sleep. */
#ifndef SLEEPER_H
#define SLEEPER_H

#include <stdbool.h>
#include <stmk.h>

/**
 * struct sleeper - the plan and the progress of a sleeper, in shared memory
 * @region:   where it runs
 * @mode:     its transaction's mode
 * @body:     gets the sleeper as its argument; NULL retries until @ref is not 0
 * @ref:      an object for the body to use
 * @other:    a second one
 * @deadline: 0 for none
 * @attempts: how often the body has started
 * @seen:     the value with which the default body ended
 * @tid:      the worker's thread id
 * @worker:   the worker, for the calls of workers.h
 */
struct sleeper {
	struct stmk_region *region;
	unsigned int mode;
	stmk_body *body;
	stmk_ref ref, other;
	uint64_t deadline;

	unsigned int attempts;
	int64_t seen;
	pid_t tid;
	struct workers *worker;
};

/* The default body. */
int sleeper_until_set(struct stmk_tx *tx, void *sleeper);
/* Starts a copy of @plan, and returns once it is asleep. */
struct sleeper *sleeper_start(struct sleeper plan);
/* Waits until the sleeper is asleep after exactly @attempts, and returns whether that happened. */
bool sleeper_settles(const struct sleeper *sleeper, unsigned int attempts);
/* Waits for the sleeper to end, and returns its result from stmk_run_until(). */
int sleeper_finish(struct sleeper *sleeper);

#endif /* SLEEPER_H */
