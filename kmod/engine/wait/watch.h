/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The table of watches, in which a commit finds who waits for the objects that it wrote.
 * It lies outside the store and the graph, so a watch needs neither room there nor a look.
 */
#ifndef STMK_ENGINE_WAIT_WATCH_H
#define STMK_ENGINE_WAIT_WATCH_H

#include "engine/state.h"

/* No object has this ref. Every commit fires the watches on it. */
#define STMK_WATCH_ANY	0

void stmk_watch_init(struct stmk_watch *watch, struct stmk_slot *slot, struct stmk_line *line);
void stmk_watch_add(struct stmk_engine *engine, struct stmk_watch *watch, u64 ref);
void stmk_watch_remove(struct stmk_watch *watch);
struct stmk_watch *stmk_watch_newest(struct stmk_engine *engine, u64 ref);
void stmk_watch_fire(struct stmk_engine *engine, u64 ref);
struct stmk_watch *stmk_watch_take_fired(struct stmk_engine *engine);

#endif
