/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Waiting for another task, with the region's lock dropped meanwhile. */
#ifndef STMK_ENGINE_WAIT_EVENT_H
#define STMK_ENGINE_WAIT_EVENT_H

#include "engine/state.h"

void stmk_event_init(struct stmk_event *event);
void stmk_event_signal(struct stmk_event *event);
int stmk_event_wait(struct stmk_slot *slot, struct stmk_event *event, u64 deadline,
		    bool interruptible);
void stmk_event_set_sleep(struct stmk_slot *slot, u32 how);
bool stmk_spin_for_change(struct stmk_engine *engine, const u32 *word, u64 until);

#endif
