/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Passing values between live transactions. depend.h says what is tracked, and why. */
#ifndef STMK_ENGINE_FORWARD_FORWARD_H
#define STMK_ENGINE_FORWARD_FORWARD_H

#include "engine/transaction/stage.h"

/* This takes the lock itself. */
int stmk_forward_publish(struct stmk_slot *slot, const struct stmk_publish_args *args);

/* These drop the lock while they wait for other transactions. */
int stmk_forward_read(struct stmk_slot *slot, struct stmk_read_args *args, u32 *cell);
int stmk_forward_take_turn(struct stmk_commit *commit);
int stmk_forward_after_commit(struct stmk_commit *commit, int err);
int stmk_forward_settle(struct stmk_slot *slot, u64 deadline);

bool stmk_forward_is_unsettled(const struct stmk_slot *slot);
bool stmk_forward_count_if_doomed(struct stmk_slot *slot);
void stmk_forward_end(struct stmk_slot *slot, u64 stamp);
bool stmk_forward_withdraw_untaken(struct stmk_engine *engine);
void stmk_forward_destroy(struct stmk_engine *engine);

#endif
