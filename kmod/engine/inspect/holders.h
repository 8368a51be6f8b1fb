/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Counting the room that a process holds in a region, apart from the data. */
#ifndef STMK_ENGINE_INSPECT_HOLDERS_H
#define STMK_ENGINE_INSPECT_HOLDERS_H

#include "engine/state.h"

/**
 * struct stmk_holding - what one slot holds, or several of one process
 * @record:       as for the caller, but without the total
 * @window_bytes: the finished transactions' part of the graph, if it is kept for these.
 *		  All that have a window share it, so it is not summed.
 * @slot:         the slot's number
 */
struct stmk_holding {
	struct stmk_holder_record record;
	u64 window_bytes;
	u32 slot;
};

void stmk_holding_describe(struct stmk_holding *holding, const struct stmk_slot *slot,
			   const struct stmk_node *node);
void stmk_holding_add(struct stmk_holding *sum, const struct stmk_holding *more);
struct stmk_holder_record stmk_holding_total(const struct stmk_holding *sum);

#endif
