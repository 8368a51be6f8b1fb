/* SPDX-License-Identifier: MIT */
/* The bodies that are running on a handle, one inside another. */
#ifndef STMK_CORE_NEST_H
#define STMK_CORE_NEST_H

#include <stmk.h>

/* The innermost running body, and the frame that called it. See caller.c. */
struct stmk_mark {
	uintptr_t frame;
	stmk_body *body;
};

/**
 * struct stmk_nest - the bodies that are running on a handle
 * @depth:         how many there are
 * @alternatives:  how many of them are the first alternative of a stmk_or_else()
 * @mark:          the innermost, unless @depth is 0
 * @wait_deadline: the earliest deadline of a nested stmk_run_until() whose body retried
 */
struct stmk_nest {
	unsigned int depth;
	unsigned int alternatives;
	struct stmk_mark mark;
	uint64_t wait_deadline;
};

int stmk_nested_until(struct stmk_tx *tx, stmk_body *body, void *arg, uint64_t deadline);

#endif
