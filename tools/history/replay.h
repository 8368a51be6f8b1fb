/* SPDX-License-Identifier: MIT */
/* Runs a script's steps against the engine, through the public interface alone. */
#ifndef HISTORY_REPLAY_H
#define HISTORY_REPLAY_H

#include "script.h"

struct stmk_region;

struct replay_options {
	bool local;		/* STMK_O_LOCAL in place of /dev/stm */
	enum mode mode;		/* for transactions that state none */
	/* Unless NULL, called before the first step, with the ref of each object. */
	void (*prepared)(const uint64_t *refs, void *arg);
	/* Unless NULL, called after each step, with the region as that left it. */
	void (*after_step)(struct stmk_region *region, uint32_t step, void *arg);
	void *arg;
};

/* The kind of an event that did not run, because its transaction had already been refused. */
#define EVENT_SKIPPED 0xff

/*
 * Runs @script in a new region, and fills @happened with one event for each of the script's.
 * Returns the number of answers that differ from the script's, or -1 with @error filled.
 */
int replay(const struct script *script, const struct replay_options *options,
	   struct event *happened, struct input_error *error);
/* Whether @happened goes against an answer that @expected states. */
bool replay_differs(const struct event *expected, const struct event *happened);

#endif
