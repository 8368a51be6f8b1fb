/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * Waking sleepers. One commit may wake thousands, so what is to be done is kept in the
 * region's lists, and is worked off in short steps. The alarm ends the turns that take
 * too long, and finishes the lists if the task that filled them is held up.
 */
#ifndef STMK_ENGINE_WAIT_WAKE_H
#define STMK_ENGINE_WAIT_WAKE_H

#include "engine/transaction/stage.h"

void stmk_wake_init(struct stmk_waiting *waits);
void stmk_wake_slot(struct stmk_slot *slot, bool notify);
bool stmk_wake_some(struct stmk_engine *engine);
bool __stmk_wake_after_commit(const struct stmk_commit *commit);
void stmk_wake_find_timekeeper(struct stmk_engine *engine);

/* These two drop the lock between their steps. */
void stmk_wake_rest(struct stmk_engine *engine);
void stmk_wake_alarm(struct stmk_engine *engine);

/*
 * Call after the clock has advanced, so that a sleeper that wakes at once sees the commit.
 * Returns whether there is more for stmk_wake_rest() to do.
 */
static inline bool stmk_wake_after_commit(const struct stmk_commit *commit)
{
	const struct stmk_engine *engine = commit->slot->engine;

	return unlikely(engine->waits.watches || !list_empty(&engine->slots.to_wake)) &&
	       __stmk_wake_after_commit(commit);
}

#endif
