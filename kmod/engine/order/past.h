/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Reading in the past. */
#ifndef STMK_ENGINE_ORDER_PAST_H
#define STMK_ENGINE_ORDER_PAST_H

#include "engine/state.h"

int stmk_past_read(struct stmk_slot *slot, u64 ref, u32 *cell);
int stmk_past_read_by_graph(struct stmk_slot *slot, u64 ref, u32 *cell);

#endif
