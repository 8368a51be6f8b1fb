/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * When to collect. A look makes a plan, and a sweep then frees what the plan does not
 * keep. Each commit takes the sweep a short step on, so that none is stalled for long.
 */
#ifndef STMK_ENGINE_COLLECT_COLLECT_H
#define STMK_ENGINE_COLLECT_COLLECT_H

#include "engine/order/look.h"

/* These two take the lock themselves. */
void stmk_collect_all(struct stmk_engine *engine, unsigned int look_flags);
void stmk_collect_idle(struct stmk_engine *engine);

/* These may drop it for a while. */
void stmk_collect(struct stmk_engine *engine, unsigned int look_flags);
void stmk_collect_if_changed(struct stmk_engine *engine);
void stmk_collect_after_commit(struct stmk_engine *engine, u32 nr_writes);
void stmk_collect_trim(struct stmk_engine *engine, unsigned long keep);

void stmk_collect_look(struct stmk_engine *engine);
bool stmk_collect_before_headroom(const struct stmk_engine *engine);
void stmk_collect_defer(struct stmk_engine *engine);
void stmk_collect_destroy(struct stmk_engine *engine);

#endif
