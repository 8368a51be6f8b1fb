/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * In a look the kernel closes the gate, drains every log into the graph, decides what
 * it came for, and opens the gate again. No reader can take a step meanwhile, so this
 * is the only time at which the kernel knows all that every transaction has read.
 */
#ifndef STMK_ENGINE_ORDER_LOOK_H
#define STMK_ENGINE_ORDER_LOOK_H

#include "engine/state.h"

/**
 * struct stmk_look - one closing of the gate
 * @engine:        the region
 * @windows:       the windows of all live transactions
 * @blind_from:    the start of the window that blind writes open, or STMK_NEVER
 * @floor:         the earliest stamp in any window
 * @old_cut:       the region's last cut before this look
 * @readers_fence: readers are to fence for themselves afterwards
 * @strict:        a budget ran out, so nothing will be reordered across this look
 * @claimed:       a transaction that lacked room for its reads is running again
 * @reads:         how many reads it has put into the readers' table
 */
struct stmk_look {
	struct stmk_engine *engine;
	struct stmk_windows windows;
	u64 blind_from;
	u64 floor;
	u64 old_cut;
	bool readers_fence;
	bool strict;
	bool claimed;
	u64 reads;
};

#define STMK_LOOK_REORDER	BIT(0)	/* it may reorder, so no snapshot may start meanwhile */
#define STMK_LOOK_STRICT	BIT(1)	/* give up all that is kept only for reordering */
#define STMK_LOOK_PRUNE		BIT(2)	/* prune the graph even if it has hardly grown */

void stmk_look_begin(struct stmk_look *look, struct stmk_engine *engine, unsigned int flags);
void stmk_look_end(struct stmk_look *look);
void stmk_look_note_costly(struct stmk_engine *engine, u64 blind_from);

#endif
