/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Keeping track of laggards' followers. graph.h says what a laggard is. */
#ifndef STMK_ENGINE_ORDER_LAGGARD_H
#define STMK_ENGINE_ORDER_LAGGARD_H

#include "engine/graph/walk.h"
#include "engine/state.h"

bool stmk_laggard_recall(const struct stmk_slot *slot, struct stmk_walk *walk);
void stmk_laggard_walk(struct stmk_slot *slot, struct stmk_walk *walk);
void stmk_laggards_inherit(struct stmk_engine *engine, u64 through, u64 first);

#endif
