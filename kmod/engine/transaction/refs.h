/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The refs that a slot has reserved, for objects that its commits may create. */
#ifndef STMK_ENGINE_TRANSACTION_REFS_H
#define STMK_ENGINE_TRANSACTION_REFS_H

#include "engine/state.h"

/* These two take the lock themselves. */
int stmk_refs_reserve(struct stmk_slot *slot, struct stmk_refs *refs);
int stmk_refs_claim(struct stmk_slot *slot, struct stmk_refs *refs);

void stmk_refs_release(struct stmk_slot *slot, u32 keep);

#endif
