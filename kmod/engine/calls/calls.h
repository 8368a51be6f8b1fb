/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The ioctls, once their arguments have been checked. Each takes the lock, and
 * calls the layers in turn: this is where a lower layer's need for a higher one is met.
 */
#ifndef STMK_ENGINE_CALLS_CALLS_H
#define STMK_ENGINE_CALLS_CALLS_H

#include "engine/state.h"

int stmk_call_resize(struct stmk_engine *engine, u64 max_bytes);
int stmk_call_begin(struct stmk_slot *slot, u32 mode, u64 *stamp);
int stmk_call_read(struct stmk_slot *slot, struct stmk_read_args *args);
int stmk_call_reserve(struct stmk_slot *slot, struct stmk_refs *refs);
int stmk_call_commit(struct stmk_slot *slot, struct stmk_commit_args *args);
void stmk_call_abort(struct stmk_slot *slot);
int stmk_call_settle(struct stmk_slot *slot, u64 deadline);
void stmk_call_sync(struct stmk_slot *slot, u32 flags);
int stmk_call_wait(struct stmk_slot *slot, const struct stmk_wait_turns_args *args);
int stmk_call_priority(struct stmk_slot *slot, struct stmk_priority_args *args);

#endif
