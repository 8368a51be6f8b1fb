/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* What the collector keeps in a region. */
#ifndef STMK_ENGINE_COLLECT_STATE_H
#define STMK_ENGINE_COLLECT_STATE_H

#include "engine/graph/graph.h"

/* A laggard's window, with a bit for each writer in it that follows the laggard. */
struct stmk_followers {
	struct stmk_window window;
	u32 bits;	/* the index of the first word; STMK_NO_BITS if they are not known */
};

#define STMK_NO_BITS	U32_MAX

/**
 * struct stmk_plan - which old versions the live transactions needed at one look
 * @clock:      the clock then. Whatever was overwritten later is kept.
 * @blind_from: a commit in the past may need anything that was overwritten since this stamp
 * @stamps:     in order. The version that was the latest at each of them is kept.
 * @followers:  the laggards that no single stamp describes
 * @bits:       the bitmaps of @followers
 * @reads:      some transaction needs just the versions that it has read
 * @signature:  a hash of the above, to tell whether a new plan could free more
 */
struct stmk_plan {
	u64 clock;
	u64 blind_from;
	STMK_DECLARE_VEC(u64, stamps);
	STMK_DECLARE_VEC(struct stmk_followers, followers);
	STMK_DECLARE_VEC(unsigned long, bits);
	bool reads;
	u64 signature;
};

/**
 * struct stmk_collector - the state of collection
 * @plan:       what the sweep keeps
 * @next:       the sweep's place in the list of objects that have old versions
 * @kept:       how many objects before @next still have some; they are moved to the front
 * @end:        where the sweep stops; 0 when there is no sweep
 * @freed:      how many old versions this sweep has freed
 * @held:       how many the last sweep had to keep
 * @held_bytes: the bytes in those
 * @sweeps:     how many sweeps have finished
 * @idle_clock: the clock when the background last came
 * @deferred:   the background has been asked to come
 */
struct stmk_collector {
	struct stmk_plan plan;
	u32 next;
	u32 kept;
	u32 end;
	u64 freed;
	u64 held;
	u64 held_bytes;
	u64 sweeps;
	u64 idle_clock;
	bool deferred;
};

#endif
