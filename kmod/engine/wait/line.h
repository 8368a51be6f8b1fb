/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * Sleepers that wait for the same condition, such as an item in one queue, stand in a line.
 * The line watches the condition's objects for all of them, and is in one of three states.
 *
 * Watching: the last to join found the condition false, and its objects have not changed.
 * Calling:  they have changed, so the first in line is to be woken.
 * Called:   that sleeper has the turn. When its next transaction ends, or if that takes
 *	     too long, the line is calling again.
 *
 * The kernel cannot tell what a sleeper does with its turn. So the calls go on until someone
 * joins, which shows that the condition is false again, or until the line is empty. That is
 * why no wake-up is lost if a sleeper dies, stops, or leaves the item where it is.
 */
#ifndef STMK_ENGINE_WAIT_LINE_H
#define STMK_ENGINE_WAIT_LINE_H

#include "engine/state.h"

/* How long a line waits for the sleeper that has the turn. */
#define STMK_TURN_NS	(50 * NSEC_PER_MSEC)

/* These two need no lock. */
int stmk_places_fetch(struct stmk_places *places, struct stmk_slot *slot,
		      const struct stmk_turn __user *turns, u32 count);
void stmk_places_free(struct stmk_places *places);

void stmk_line_join(struct stmk_place *place);
void stmk_line_step_out(struct stmk_place *place);
void stmk_line_pass_turn(struct stmk_place *place);
void stmk_line_changed(struct stmk_engine *engine, struct stmk_line *line);
struct stmk_slot *stmk_line_call(struct stmk_engine *engine);
bool stmk_line_expire(struct stmk_engine *engine, u64 now);

#endif
