/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The steps of a transaction's life that involve several layers. */
#ifndef STMK_ENGINE_CALLS_LIFE_H
#define STMK_ENGINE_CALLS_LIFE_H

#include "engine/state.h"

int stmk_life_begin(struct stmk_slot *slot, u32 mode, u64 *stamp);
void stmk_life_end(struct stmk_slot *slot);

#endif
