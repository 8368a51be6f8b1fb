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
 * @new_cuts:    during a look, a bit for each stamp since the last at which a snapshot began
 */
struct stmk_order {
	u32 kind;
	bool open;
	u64 blind_since;
	u64 blind_from;
	u64 costly_from;
	u32 pruned;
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

#endif
