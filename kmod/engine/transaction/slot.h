/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The memory of slots, and a region's table of them. */
#ifndef STMK_ENGINE_TRANSACTION_SLOT_H
#define STMK_ENGINE_TRANSACTION_SLOT_H

#include "engine/state.h"

/* How many closed slots may wait for the next look. */
#define STMK_CLOSED_MAX	64

struct stmk_slot *stmk_slot_alloc(struct stmk_engine *engine, bool writable, u32 pid);
void stmk_slot_free(struct stmk_slot *slot);
int stmk_slot_free_id(struct stmk_engine *engine);
void stmk_slot_attach(struct stmk_slot *slot, u32 id);
void stmk_slot_retire(struct stmk_slot *slot);
void stmk_slot_remove(struct stmk_slot *slot);
void stmk_slot_note_behind(struct stmk_slot *slot, u64 began, u64 now);

#endif
