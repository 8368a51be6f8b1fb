/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Making room in a slot's log, by dropping entries that cannot matter or else by a look. */
#ifndef STMK_ENGINE_COLLECT_ROOM_H
#define STMK_ENGINE_COLLECT_ROOM_H

#include "engine/state.h"

void stmk_room_make(struct stmk_slot *slot);
bool stmk_room_for_entry(struct stmk_slot *slot, u32 *end);

#endif
