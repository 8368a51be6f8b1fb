/* SPDX-License-Identifier: GPL-2.0 */
/* A worker that runs one transaction, in which it is expected to sleep. */
#ifndef SLEEPER_H
#define SLEEPER_H

#include <stdbool.h>
#include <stmk.h>

/**
 * struct sleeper - in shared memory
 * @region:   where it runs
 * @mode:     and how
 * @body:     gets the sleeper as its argument; NULL retries until @ref is not 0
 * @ref:      for the body
 * @other:    likewise
 * @deadline: 0 for none
 * @attempts: how often the body has started
 * @seen:     the value with which the default body ended
 * @tid:      the worker
 * @worker:   likewise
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
/* Waits until it is asleep after exactly @attempts, and gives whether that came about. */
bool sleeper_settles(const struct sleeper *sleeper, unsigned int attempts);
/* Waits for it, and gives what stmk_run_until() gave. */
int sleeper_finish(struct sleeper *sleeper);

#endif /* SLEEPER_H */
