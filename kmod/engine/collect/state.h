/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* What the collector keeps in a region. */
#ifndef STMK_ENGINE_COLLECT_STATE_H
#define STMK_ENGINE_COLLECT_STATE_H

#include "engine/graph/graph.h"
#include "engine/memory/old.h"

/* A laggard's window, with a bit for each writer in it that follows the laggard. */
struct stmk_followers {
	struct stmk_window window;
	u64 keeper;
	u32 bits;	/* the index of the first word; STMK_NO_BITS if they are not known */
};

#define STMK_NO_BITS	U32_MAX

/*
 * A keeper is one reason to keep versions, such as a snapshot's stamp. It is known by a hash,
 * which is the same from one plan to the next for as long as it keeps the same versions. Two
 * hashes that collide can only delay a collection. These two values are no hash.
 */
#define STMK_KEEPER_NONE	0
#define STMK_KEEPER_FRESH	1	/* it was overwritten after the plan was made */

/**
 * struct stmk_plan - which old versions the live transactions needed at one look
 * @clock:      the clock then. Whatever was overwritten later is kept.
 * @blind_from: a commit in the past may need anything that was overwritten since this stamp
 * @keeps_from: only a footprint can keep a version that was overwritten before this stamp
 * @stamps:     in order. The version that was the latest at each of them is kept.
 * @followers:  the laggards that no single stamp describes
 * @bits:       the bitmaps of @followers
 * @reads:      some transaction needs just the versions that it has read
 * @graph:      the keeper of the frees whose commits have nodes
 * @keepers:    the sum of all its keepers
 * @holders:    a hash of the transactions that it was made for
 */
struct stmk_plan {
	u64 clock;
	u64 blind_from;
	u64 keeps_from;
	STMK_DECLARE_VEC(u64, stamps);
	STMK_DECLARE_VEC(struct stmk_followers, followers);
	STMK_DECLARE_VEC(unsigned long, bits);
	bool reads;
	u64 graph;
	u64 keepers;
	u64 holders;
};

/**
 * struct stmk_shelf - the objects that have versions which one keeper keeps
 * @objects: no sweep needs to visit them for those versions while the keeper lasts
 * @keeper:  or STMK_KEEPER_NONE if the shelf is free
 * @round:   counts the times that it was cleared
 * @lasts:   the plan that is being made has the keeper too
 */
struct stmk_shelf {
	struct stmk_pile objects;
	u64 keeper;
	u8 round;
	bool lasts;
};

/* The first shelf is for all keepers that find none free. Any change of plan clears it. */
#define STMK_SHELVES	16

/**
 * struct stmk_sweep - the sweep that is under way, or the last one
 * @objects: those that it has yet to finish with; there is no sweep if there are none
 * @next:    its place in their top chunk
 * @retries: how many indexes at the front of that chunk are for the next sweep
 * @under:   the cell of the version under which it goes on, or 0 at the start of an object
 * @retry:   there was no memory to shelve that object
 * @freed:   how many old versions it has freed
 * @repeats: how many it has kept that the next sweep may well have to pass again
 */
struct stmk_sweep {
	struct stmk_pile objects;
	u32 next;
	u32 retries;
	u32 under;
	bool retry;
	u64 freed;
	u64 repeats;
};

/**
 * struct stmk_collector - the state of collection
 * @sweep:      see above
 * @deferred:   the background has been asked to come
 * @repeats:    as in the last sweep that has finished
 * @held_bytes: the memory in the versions that were left after it
 * @sweeps:     how many sweeps have finished
 * @idle_clock: the clock when the background last came
 * @looks:      the gate's count of looks after the last one that pruned and planned
 * @max_held_pages: the room that old versions may have beyond max_bytes
 * @plan:       what the sweep keeps
 * @shelves:    what earlier sweeps have kept
 */
struct stmk_collector {
	struct stmk_sweep sweep;
	bool deferred;
	u64 repeats;
	u64 held_bytes;
	u64 sweeps;
	u64 idle_clock;
	u32 looks;
	unsigned long max_held_pages;
	struct stmk_plan plan;
	struct stmk_shelf shelves[STMK_SHELVES];
};

#endif
