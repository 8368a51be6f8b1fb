/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Counting aborts by their cause, with a sample of the objects that they were about. */
#ifndef STMK_ENGINE_TRANSACTION_CONFLICT_H
#define STMK_ENGINE_TRANSACTION_CONFLICT_H

#include "engine/state.h"

void stmk_conflict_count(struct stmk_slot *slot, u32 cause, u64 ref);
void stmk_conflict_gather(struct stmk_slot *slot);

#endif
