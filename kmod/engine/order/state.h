/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* What the order layer keeps in a region and in a slot. */
#ifndef STMK_ENGINE_ORDER_STATE_H
#define STMK_ENGINE_ORDER_STATE_H

#include "engine/transaction/state.h"

/**
 * struct stmk_order - what one look leaves for the next
 * @kind:        STMK_REGION_*: which order the serial order has to respect
 * @open:        a window reaches past the last look, so every transaction needs a node
 * @blind_since: the start stamp for which @blind_from was found
 * @blind_from:  where the window that blind writes open starts; STMK_NEVER if not known
 * @costly_from: old versions kept for the blind window that starts here are over their
 *		 budget, so the next look should close it; 0 if they are not
 * @pruned:      how many nodes the last pruning left
 * @shedding:    some frozen transaction may still have reads in the table
 * @footprints:  the slots whose footprints keep versions
 * @trail:       during a look, the copy of a snapshot's trail
 * @new_cuts:    during a look, a bit for each stamp since the last at which a snapshot began
 */
struct stmk_order {
	u32 kind;
	bool open;
	u64 blind_since;
	u64 blind_from;
	u64 costly_from;
	u32 pruned;
	bool shedding;
	struct list_head footprints;
	u32 trail[STMK_TRAIL_LEN];
	DECLARE_BITMAP(new_cuts, STMK_JOURNAL_COMMITS + 1);
};

/**
 * struct stmk_history - what earlier looks found in a slot
 * @last:      the node of its last finished transaction, for STMK_REGION_HANDLE
 * @snapshots: how many of the snapshots' stamps in its page have been seen
 */
struct stmk_history {
	u32 last;
	u32 snapshots;
};

/**
 * struct stmk_scan - what the current look has found in a slot's log
 * @finished:  the position at which the finished transactions' entries end
 * @end:       the position at which the live transaction's entries end
 * @old:       the node that was live at the last look and has finished since, or 0
 * @new_reads: how many reads the live transaction's node was given
 * @began:     the live transaction began after the last look
 */
struct stmk_scan {
	u32 finished;
	u32 end;
	u32 old;
	u32 new_reads;
	bool began;
};

/**
 * struct stmk_yielding - how a slot's transactions give way; see yield.h
 * @asked:    names the last one that a call has wanted room from
 * @asked_at: when that was first wanted
 * @terms:    those of the tracked transaction
 * @times:    how many times the tracked one has given way, counting its earlier attempts
 * @freeze:   the next look is to freeze the one in @asked
 * @revoke:   or to revoke it
 * @crowded:  when the tracked one was frozen, others held room that it could have used
 */
struct stmk_yielding {
	u64 asked;
	u64 asked_at;
	u32 terms;
	u32 times;
	bool freeze;
	bool revoke;
	bool crowded;
};

/* The words in one part of a footprint. Parts are allocated as they are needed. */
#define STMK_FOOTPRINT_PART	512
#define STMK_FOOTPRINT_PARTS	(STMK_FOOTPRINT_WORDS / STMK_FOOTPRINT_PART)

/**
 * struct stmk_footprint - a bitmap of the objects that a transaction has read
 * @link:     in the region's list, if it @keeps
 * @stamps:   it keeps its objects' versions that were the latest at any of these
 * @snapshot: the slot's word for the revoked snapshot that it belongs to, or 0
 * @parts:    NULL for a part that has no bit set, or is lost
 * @lost:     a bit for each part that there was no memory for
 * @shift:    for STMK_FOOTPRINT_BIT()
 * @begun:    @shift has been chosen
 * @keeps:    the transaction has been revoked, so nothing else keeps versions for it
 */
struct stmk_footprint {
	struct list_head link;
	struct stmk_window stamps;
	u64 snapshot;
	u64 *parts[STMK_FOOTPRINT_PARTS];
	u8 lost;
	u8 shift;
	bool begun;
	bool keeps;
};

#endif
